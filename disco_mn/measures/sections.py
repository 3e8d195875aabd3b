"""Results of any measures, grouped into the sections of a report."""

from collections.abc import Sequence

from disco_mn.measures.registry import find_measure
from disco_mn.presentation.parts import Section, grouped
from disco_mn.protocols.registry import describe_protocol
from disco_mn.results.caveats import caveats
from disco_mn.results.record import Record, backend_of, experiment_of


def sections(results: Sequence[Record]) -> list[Section]:
    """Make one for each experiment, topology, backend and measure. Seeds are pooled within it."""
    found = []
    for (name, topology, how, kind), runs in grouped(results, _heading).items():
        protocols = {run["protocol"]: describe_protocol(run["protocol"]) for run in runs}
        title = f"{name or kind.capitalize()} on {topology}, {how}"
        found.append(Section(title, caveats(runs), terms=protocols))
        find_measure(kind).compare(found[-1], runs)
    return found


def _heading(run: Record) -> tuple[str, str, str, str]:
    return experiment_of(run), run["topology"]["name"], backend_of(run).participle, run["kind"]
