"""Our MTree stores beside §3 and §4 of its paper.

Its figures are lost from our copy, so the comparison is with what its text says.
"""

from collections.abc import Callable, Sequence
from typing import Any

from disco_mn.measures import throughput
from disco_mn.measures.store import Result, Store, savings_chart
from disco_mn.papers.mtree import PREFIX
from disco_mn.presentation.charts import Lines
from disco_mn.presentation.estimates import Estimate
from disco_mn.presentation.parts import Section, Table, grouped
from disco_mn.results.columns import add_table, note_seeds
from disco_mn.results.record import Header, experiment_of, label_of
from disco_mn.results.series import along, mean_of

AXES = ("trees",)


def is_ours(result: Header) -> bool:
    return experiment_of(result) in [PREFIX + part for part in _PARTS]


def sections(results: Sequence[Result]) -> list[Section]:
    found = []
    for name, runs in grouped(results, lambda r: r["experiment"]["name"]).items():
        title, claim, fill = _PARTS[name.removeprefix(PREFIX)]
        found.append(Section(f"MTree: {title}", [f"The paper: {claim}"]))
        fill(found[-1], runs)
        note_seeds(found[-1], runs)
    return found


def _topology(run: Header) -> str:
    return run["topology"]["name"]


def _savings_table(section: Section, runs: list[Result]) -> None:
    groups = grouped(runs, lambda run: f"{_topology(run)}, {label_of(run)}")
    add_table(section, "Space saved", groups, Store.columns)


def _trees(section: Section, runs: list[Result]) -> None:
    _savings_table(section, runs)
    section.figures["trees"] = [
        savings_chart(grouped(same, _topology), f"Roots: {roots}")
        for roots, same in grouped(runs, label_of).items()
    ]


def _against(x: str, place: Callable[[Result], float]) -> Callable[[Section, list[Result]], None]:
    def fill(section: Section, runs: list[Result]) -> None:
        _savings_table(section, runs)
        kinds = grouped(runs, lambda r: f"{_topology(r).partition(':')[0]}, {label_of(r)}")

        def curves(key: str, unit: float = 1) -> dict[str, dict[float, Estimate]]:
            return {
                kind: {at: mean_of(g, key, unit) for at, g in grouped(same, place).items()}
                for kind, same in kinds.items()
            }

        section.figures["saving"] = [
            Lines(curves("best_saving", 0.01), x, "Most space saved, %", limits=(None, None)),
            Lines(curves("trees_needed"), x, "Trees needed"),
        ]

    return fill


def _lookups(section: Section, runs: list[Result]) -> None:
    rows = []
    curves: dict[str, dict[float, Estimate]] = {}
    for name, same in grouped(runs, _topology).items():
        points = curves[name] = {}
        for repeats in zip(*(run["lookups"] for run in same), strict=True):
            hits, cost = (
                Estimate.of(r[key] for r in repeats) for key in ("hit_rate", "microseconds")
            )
            points[100 * hits.value] = cost
            rows.append([name, f"{hits.value:.0%}", f"{cost:.1f}"])
    section.tables.append(Table("Look-ups", ["", "Hit rate", "Microseconds"], rows))
    section.figures["look-ups"] = [Lines(curves, "Hit rate, %", "Microseconds a look-up")]


def _degree(run: Result) -> float:
    return round(float(2 * run["topology"]["links"] / run["topology"]["nodes"]))


def _real_size(section: Section, runs: list[Result]) -> None:
    rows = [
        [name, f"{mean_of(same, 'trees').value:.0f}"]
        + [f"{mean_of(same, key):.1%}" for key in ("saving", "saving_in_bytes")]
        for name, same in grouped(runs, _topology).items()
    ]
    section.tables.append(Table("Space saved", ["", "Trees", "In words", "In bytes"], rows))


def _cost_of_trees(section: Section, runs: list[Result]) -> None:
    costs = {
        trees: Estimate.of(run["lookups"][0]["microseconds"] for run in same)
        for trees, same in along(runs, "trees").items()
    }
    rows = [[f"{trees:.0f}", f"{cost:.2f}"] for trees, cost in costs.items()]
    section.tables.append(Table("Uncached look-ups", ["Trees", "Microseconds"], rows))
    section.figures["fig-10"] = [
        Lines({_topology(runs[0]): costs}, "Trees", "Microseconds a look-up")
    ]


def _capacity(section: Section, runs: list[throughput.Result]) -> None:
    def row_of(run: throughput.Result) -> str:
        return f"{label_of(run)}, {run['topology']['nodes'] // len(run['flows']) - 1} hops"

    curves = {
        name: {
            float(flows): mean_of(same, "mbit_s")
            for flows, same in sorted(grouped(group, lambda run: len(run["flows"])).items())
        }
        for name, group in grouped(runs, row_of).items()
    }
    rows = [
        [n, f"{flows:.0f}", f"{rate:.1f}"] for n, c in curves.items() for flows, rate in c.items()
    ]
    section.notes.append("This looks for the machine's limit, so runs beyond it carry a warning.")
    section.tables.append(Table("TCP along each row of a grid", ["", "Flows", "Mbit/s"], rows))
    section.figures["fig-11"] = [Lines(curves, "Flows", "Throughput, Mbit/s")]


_PARTS: dict[str, tuple[str, str, Callable[[Section, list[Any]], None]]] = {
    "trees": (
        "space saved against the number of trees",
        "the saving rises quickly, peaks and falls slowly. Roots of high degree beat random ones "
        "on ISP maps, nearly match them on Barabási graphs, and do worse on Waxman graphs.",
        _trees,
    ),
    "size": (
        "space saved against size",
        "larger graphs save more, and need more trees.",
        _against("Nodes", lambda run: run["topology"]["nodes"]),
    ),
    "degree": (
        "space saved against degree",
        "denser graphs save less, and need more trees.",
        _against("Mean degree", _degree),
    ),
    "look-ups": (
        "look-up cost against hit rate",
        "the cost grows with the graph, and falls steeply at hit rates of 92% and 98%.",
        _lookups,
    ),
    "Fig. 8": (
        "real against predicted saving (Fig. 8)",
        "the memory really saved is close to the count of words, and a little less.",
        _real_size,
    ),
    "Fig. 10": (
        "look-up cost against the number of trees (Fig. 10)",
        "the cost falls sharply from one tree to ten, then rises, slowly at first.",
        _cost_of_trees,
    ),
    "Fig. 11": (
        "throughput against flows and hops, emulated (Fig. 11)",
        "throughput grows with the flows until the machine is full, sooner with more hops, and "
        "then holds. With a positive cache, MTree cannot be told from a whole table.",
        _capacity,
    ),
}
