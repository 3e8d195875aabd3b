"""From a folder of results to its report."""

import os
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType

from disco_mn.experiments.conditions import audit_failures
from disco_mn.experiments.record import Result
from disco_mn.experiments.stored import load_results
from disco_mn.experiments.tidy import write_tables
from disco_mn.files import replacing, require_ours, slug, write_text
from disco_mn.progress import Progress
from disco_mn.report import disco, measures, mesh, mtree, nsfnet, page
from disco_mn.report.caveats import caveats
from disco_mn.report.lettering import lettering
from disco_mn.report.parts import Section
from disco_mn.report.series import cohorts


def write_report(folder: str | os.PathLike[str]) -> Path:
    """Write figures/, the CSV tables and report.html into a folder of results; return the page."""
    return build(Path(folder), Progress())[0]


def build(folder: Path, progress: Progress) -> tuple[Path, list[Section]]:
    """Returns the page, and the sections that compare the results with a paper's; or else all."""
    stored = load_results(folder, progress)
    path = folder / "report.html"
    require_ours(path, rb".*<title>disco-mn: ", "a report")
    write_tables(folder, stored)
    results = sorted(stored.values(), key=lambda r: r["environment"]["started"])
    comparisons, drawn = [], []
    with lettering(progress):
        for paper in (disco, mesh, mtree, nsfnet):
            comparisons += _beside(paper, list(filter(paper.is_ours, results)))
        others = [
            r
            for r in results
            if audit_failures(r) or not any(p.is_ours(r) for p in (disco, mesh, mtree))
        ]
        sections = [*comparisons, *measures.sections(others)]
    if failed := sum(bool(audit_failures(result)) for result in results):
        progress.notice(f"{failed} of {len(results)} runs failed their audit; runs.csv says why")
    for number, section in enumerate(sections, 1):
        with lettering(progress, section.notes):
            drawn.append((section, _save(section, folder / "figures", number)))
    write_text(path, page.render(f"disco-mn: {folder.resolve().name}", drawn, results))
    return path, comparisons or sections


def _beside(paper: ModuleType, runs: Sequence[Result]) -> list[Section]:
    """Only runs that passed their audit are set beside a paper."""
    found = []
    for words, cohort in cohorts([r for r in runs if not audit_failures(r)], paper.AXES).items():
        for section in paper.sections(cohort):
            section.title += f" ({words})" * bool(words)
            found.append(section)
    if found:
        found[0].notes += caveats(runs)
    return found


def _save(section: Section, folder: Path, number: int) -> dict[str, bytes]:
    pictures = {}
    for name, figure in section.figures.items():
        png = folder / f"{number:02}-{slug(section.title)}-{name}.png"
        for path in (png, png.with_suffix(".pdf")):
            with replacing(path) as scratch:
                figure.savefig(scratch)
        pictures[name] = png.read_bytes()
    return pictures
