"""From a folder of results to its report."""

import os
import warnings
from pathlib import Path

import matplotlib

from disco_mn.experiments.record import load_results
from disco_mn.experiments.tidy import write_tables
from disco_mn.files import replacing, slug, write_text
from disco_mn.report import disco, measures, mtree, nsfnet, page, plots
from disco_mn.report.parts import Section


def write_report(folder: str | os.PathLike[str]) -> Path:
    """Write figures/, the CSV tables and report.html into a folder of results; return the page."""
    return build(Path(folder))[0]


def build(folder: Path) -> tuple[Path, list[Section]]:
    """Returns the page, and the sections that compare the results with a paper's; or else all."""
    results = sorted(load_results(folder).values(), key=lambda r: r["environment"]["started"])
    write_tables(folder)
    with matplotlib.rc_context(plots.STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The page has the name in full.
        comparisons = [
            *disco.sections(results),
            *mtree.sections(results),
            *nsfnet.sections(results),
        ]
        others = [r for r in results if not disco.is_ours(r) and not mtree.is_ours(r)]
        sections = [*comparisons, *measures.sections(others)]
        drawn = [(s, _save(s, folder / "figures", number)) for number, s in enumerate(sections, 1)]
    path = folder / "report.html"
    write_text(path, page.render(f"disco-mn: {folder.resolve().name}", drawn, results))
    return path, comparisons or sections


def _save(section: Section, folder: Path, number: int) -> dict[str, Path]:
    pictures = {}
    for name, figure in section.figures.items():
        pictures[name] = folder / f"{number:02}-{slug(section.title)}-{name}.png"
        for path in (pictures[name], pictures[name].with_suffix(".pdf")):
            with replacing(path) as scratch:
                figure.savefig(scratch)
    return pictures
