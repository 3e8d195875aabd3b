"""Which runs belong to a paper, and the sections that set them beside it."""

from collections.abc import Sequence
from types import ModuleType

from disco_mn.papers import (
    disco_figures,
    frontier_figures,
    mesh_figures,
    mtree_figures,
    nsfnet_figures,
)
from disco_mn.presentation.parts import Section
from disco_mn.results.caveats import caveats
from disco_mn.results.conditions import audit_failures
from disco_mn.results.record import Record
from disco_mn.results.series import cohorts

_OWN_CHARTS = (disco_figures, frontier_figures, mesh_figures, mtree_figures)


def comparisons(results: Sequence[Record]) -> list[Section]:
    return [
        section
        for paper in (*_OWN_CHARTS, nsfnet_figures)
        for section in _beside(paper, list(filter(paper.is_ours, results)))
    ]


def is_charted(run: Record) -> bool:
    """Say whether a comparison has charts for this run, so that its measure's are not needed."""
    return not audit_failures(run) and any(paper.is_ours(run) for paper in _OWN_CHARTS)


def _beside(paper: ModuleType, runs: Sequence[Record]) -> list[Section]:
    """Set beside a paper those of its runs that passed their audit."""
    found = []
    for words, cohort in cohorts([r for r in runs if not audit_failures(r)], paper.AXES).items():
        for section in paper.sections(cohort):
            section.title += f" ({words})" * bool(words)
            found.append(section)
    if found:
        found[0].notes += caveats(runs)
    return found
