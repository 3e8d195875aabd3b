"""Our MTree stores beside §3 and §4 of its paper. Its figures are lost from our copy, so the
comparison is with what its text says."""

from collections.abc import Callable, Sequence

from disco_mn.experiments.papers.mtree import PREFIX
from disco_mn.experiments.record import Result, label_of
from disco_mn.report import plots
from disco_mn.report.measures import store_table, summarised
from disco_mn.report.parts import Estimate, Section, Table, grouped


def is_ours(result: Result) -> bool:
    return result.get("experiment", {}).get("name") in [PREFIX + part for part in _PARTS]


def sections(results: Sequence[Result]) -> list[Section]:
    found = []
    for name, runs in grouped(filter(is_ours, results), lambda r: r["experiment"]["name"]).items():
        title, claim, fill = _PARTS[name.removeprefix(PREFIX)]
        found.append(Section(f"MTree: {title}", [f"The paper: {claim}"]))
        fill(found[-1], runs)
    return found


def _topology(run: Result) -> str:
    return str(run["topology"]["name"])


def _trees(section: Section, runs: list[Result]) -> None:
    section.tables.append(store_table(grouped(runs, lambda r: f"{_topology(r)}, {label_of(r)}")))
    section.figures["trees"], axes = plots.panels(2)
    for panel, (roots, same) in zip(axes, grouped(runs, label_of).items(), strict=False):
        plots.savings(
            panel, {n: [r["savings"] for r in g] for n, g in grouped(same, _topology).items()}
        )
        panel.set_title(f"Roots: {roots}")


def _against(x: str, place: Callable[[Result], float]) -> Callable[[Section, list[Result]], None]:
    def fill(section: Section, runs: list[Result]) -> None:
        section.tables.append(
            store_table(grouped(runs, lambda r: f"{_topology(r)}, {label_of(r)}"))
        )
        kinds = grouped(runs, lambda r: f"{_topology(r).partition(':')[0]}, {label_of(r)}")
        section.figures["saving"], axes = plots.panels(2)
        measures = (
            ("best_saving", "Most space saved, %", 0.01),
            ("trees_needed", "Trees needed", 1),
        )
        for panel, (key, y, unit) in zip(axes, measures, strict=True):
            curves = {
                kind: {at: summarised(g, key, unit=unit) for at, g in grouped(same, place).items()}
                for kind, same in kinds.items()
            }
            plots.lines(panel, curves, x, y, from_zero=unit == 1)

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
            points[100 * hits.mean] = cost
            rows.append([name, f"{hits.mean:.0%}", f"{cost:.1f}"])
    section.tables.append(Table("Look-ups", ["", "Hit rate", "Microseconds"], rows))
    section.figures["look-ups"], [panel] = plots.panels(1)
    plots.lines(panel, curves, "Hit rate, %", "Microseconds a look-up")


def _degree(run: Result) -> float:
    return round(float(2 * run["topology"]["links"] / run["topology"]["nodes"]))


def _end_to_end(section: Section, runs: list[Result]) -> None:
    rates = {label: summarised(same, "mbit_s") for label, same in grouped(runs, label_of).items()}
    rows = [[label, f"{rate:.1f}"] for label, rate in rates.items()]
    section.tables.append(Table("TCP along each row of a grid, emulated", ["", "Mbit/s"], rows))
    section.figures["throughput"], [panel] = plots.panels(1)
    plots.bars(panel, rates, "Throughput, Mbit/s")


_PARTS: dict[str, tuple[str, str, Callable[[Section, list[Result]], None]]] = {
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
    "end to end": (
        "end-to-end throughput",
        "with a positive cache, it cannot be told from a whole table's.",
        _end_to_end,
    ),
}
