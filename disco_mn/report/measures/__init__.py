"""The tables and figures that suit each kind of result. Each module here fills a section."""

from collections.abc import Callable, Sequence

from disco_mn.experiments.record import BACKEND_WORDS, Result
from disco_mn.report.caveats import caveats
from disco_mn.report.measures import faults, membership, mobility, store, stretch, throughput
from disco_mn.report.parts import Section, grouped

KINDS: dict[str, Callable[[Section, list[Result]], None]] = {
    "stretch": stretch.fill,
    "throughput": throughput.fill,
    "faults": faults.fill,
    "mobility": mobility.fill,
    "membership": membership.fill,
    "store": store.fill,
}


def sections(results: Sequence[Result]) -> list[Section]:
    """One for each experiment, topology, backend and kind. Seeds are pooled within it."""
    found = []
    for (name, topology, backend, kind), runs in grouped(results, _heading).items():
        title = f"{name or kind.capitalize()} on {topology}, {BACKEND_WORDS[backend]}"
        found.append(Section(title, caveats(runs)))
        KINDS[kind](found[-1], runs)
    return found


def _heading(result: Result) -> tuple[str, str, str, str]:
    name = result.get("experiment", {}).get("name", "")
    return name, result["topology"]["name"], result["backend"], result["kind"]
