"""From a folder to its report, in which every run is either a figure or a named failure."""

import os
from collections.abc import Collection
from pathlib import Path

from disco_mn.experiments.folder import load_folder, write_tables
from disco_mn.files import require_ours, slug, write_text
from disco_mn.measures.sections import sections
from disco_mn.papers.comparisons import comparisons, is_charted
from disco_mn.presentation import export, html, plots
from disco_mn.presentation.fonts import drawing_style
from disco_mn.presentation.parts import Alarm, Section, Table, grouped
from disco_mn.progress import Progress
from disco_mn.report import page
from disco_mn.results.conditions import audit_failures
from disco_mn.results.record import Unfinished


def write_report(folder: str | os.PathLike[str]) -> Path:
    """Write figures, tables and report.html into a folder of results, and return the page."""
    return build(Path(folder), Progress())[0]


def build(folder: Path, progress: Progress) -> tuple[Path, list[Section]]:
    """Write the report. Return its page, and its comparisons with papers or else all sections."""
    stored, unfinished = contents = load_folder(folder, progress)
    path = folder / "report.html"
    require_ours(path, rb".*<title>disco-mn: ", "a report")
    write_tables(folder, contents)
    results = sorted(stored.values(), key=lambda r: r["environment"]["started"])
    beside, own = comparisons(results), sections([r for r in results if not is_charted(r)])
    if failed := sum(bool(audit_failures(result)) for result in results):
        progress.notice(f"{failed} of {len(results)} runs failed their audit; runs.csv says why")
    missing = [_without_results(unfinished.values(), len(results))] if unfinished else []
    for section in missing:
        progress.notice(section.notes[0])
    shown = [
        html.fragment(section, _save_figures(section, folder / "figures", number, progress))
        for number, section in enumerate([*beside, *own], 1)
    ]
    # A comparison shows only what its paper did, so its runs are also listed in full.
    listed = sections([result for result in results if is_charted(result)])
    for number, section in enumerate([*beside, *own, *listed], 1):
        _save_tables(section, folder / "tables", number)
    for section in missing:
        _save_tables(section, folder / "tables", 0)
    parts = page.Parts(
        first=list(map(html.fragment, missing)),
        main=shown,
        appendix=list(map(html.fragment, listed)),
        terms={term: text for s in (*own, *beside, *listed) for term, text in s.terms.items()},
    )
    write_text(path, page.render(f"disco-mn: {folder.resolve().name}", parts, results))
    return path, [*missing, *(beside or own)]


def _without_results(runs: Collection[Unfinished], finished: int) -> Section:
    def named(run: Unfinished) -> tuple[str, str]:
        point = run["experiment"]
        given = ", ".join(f"{key} {value}" for key, value in point["parameters"].items())
        where = f"{point['name']}: {point['label']} on {run['topology']}"
        return where + f" ({given})" * bool(given), run["cause"]

    rows = [
        (f"{name}, seed {', '.join(str(run['seed']) for run in same)}", cause)
        for (name, cause), same in grouped(runs, named).items()
    ]
    alarm = Alarm(
        f"{len(runs):,} of {len(runs) + finished:,} runs have no result, so no figure includes "
        "them. runs.csv lists them too; run the experiment again to retry them."
    )
    table = Table("", ("Run", "Cause"), rows, text_columns=2)
    return Section("Runs that failed or did not finish", [alarm], [table])


def _save_tables(section: Section, folder: Path, number: int) -> None:
    """Write each of a section's tables as CSV and as LaTeX, with the doubts that go with it."""
    alarms = [note for note in section.notes if isinstance(note, Alarm)]
    for at, table in enumerate(section.tables, 1):
        stem = "-".join(
            filter(None, (f"{number:02}", slug(section.title), str(at), slug(table.title)))
        )
        write_text(folder / f"{stem}.csv", export.as_csv(table))
        write_text(folder / f"{stem}.tex", export.as_latex(table, section.title, alarms))


def _save_figures(section: Section, folder: Path, number: int, progress: Progress) -> list[str]:
    """Write a section's figures as PNG and PDF, and return them as elements for the page."""
    images = []
    with drawing_style(progress, section.notes):
        for name, charts in section.figures.items():
            figure, stem = plots.draw(charts), f"{number:02}-{slug(section.title)}-{slug(name)}"
            for ending in ("pdf", "png"):
                plots.save(figure, folder / f"{stem}.{ending}")
            images.append(html.image(name, figure, (folder / f"{stem}.png").read_bytes()))
    return images
