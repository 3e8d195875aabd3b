"""Our NSFNET results beside those of Bak and Cobb's RDVRP paper."""

from collections.abc import Sequence
from statistics import fmean, variance

from disco_mn.backends.base import Ability
from disco_mn.measures.throughput import Result, loss_columns, with_both_losses
from disco_mn.presentation.estimates import Estimate
from disco_mn.presentation.parts import Section, Table, grouped
from disco_mn.results.columns import note_seeds
from disco_mn.results.record import Header, backend_of, experiment_of, label_of
from disco_mn.results.series import mean_of

PREFIX = "NSFNET, "
PAPER_UTILISATION = {"dv": (0.138, 0.057), "rdvrp": (0.298, 0.113)}
"""Mean and variance over links at 7 connections, from the paper's Table 1; dv is its SEGAL."""

AXES = ("backend", "connections")
_TRIO = ("dv", "rdvrp", "adaptive")


def is_ours(result: Header) -> bool:
    name = experiment_of(result)
    return name.startswith(PREFIX) and result["kind"] == "throughput"


def sections(ours: Sequence[Result]) -> list[Section]:
    by_backend = grouped(ours, backend_of)
    found = []
    for backend, runs in by_backend.items():
        notes = [
            "The paper finds RDVRP far above shortest paths in throughput, and lower in loss, "
            "under light and heavy load. A ratio below 1 disagrees with it.",
            "Protocols share each seed's connections.",
        ]
        title = f"RDVRP beside its paper, {backend.participle}"
        tables = [*_by_load(runs), _utilisation(runs), *_paired(runs)]
        found.append(note_seeds(Section(title, notes, tables), runs))
    if len(by_backend) == 2:
        both = Section("Simulation beside emulation", tables=[_agreement(ours)])
        found.append(note_seeds(both, ours))
    return found


def _points(runs: Sequence[Result]) -> dict[tuple[str, int], dict[str, dict[int, Result]]]:
    """Index runs by workload and load, label and seed, where all three protocols have run."""
    points = {}
    for point, group in sorted(grouped(runs, _point).items()):
        by_label = {k: {r["seed"]: r for r in same} for k, same in grouped(group, label_of).items()}
        if seeds := set.intersection(*(set(by_label.get(label, ())) for label in _TRIO)):
            points[point] = {k: {s: by_label[k][s] for s in sorted(seeds)} for k in _TRIO}
    return points


def _point(run: Result) -> tuple[str, int]:
    return run["experiment"]["name"].removeprefix(PREFIX), len(run["flows"])


def _by_load(runs: Sequence[Result]) -> list[Table]:
    rates, losses = [], []
    for (workload, load), point in _points(runs).items():
        rate, loss = (
            {k: [run["summary"][key] for run in seeds.values()] for k, seeds in point.items()}
            for key in ("mbit_s", "loss")
        )
        better = max(rate["dv"], rate["rdvrp"], key=fmean)
        ratios = (_ratio(rate["rdvrp"], rate["dv"]), _ratio(rate["adaptive"], better))
        figures = (*(Estimate.of(rate[k]) for k in _TRIO), *ratios)
        rates.append([workload, str(load), *(f"{figure:.2f}" for figure in figures)])
        saved = Estimate.of(100 * (a - b) for a, b in zip(loss["dv"], loss["rdvrp"], strict=True))
        shares = (f"{fmean(loss[k]):.1%}" for k in _TRIO)
        losses.append([workload, str(load), *shares, f"{saved:.1f}"])
    columns = ["Workload", "Flows", *_TRIO]
    return [
        Table("Acknowledged Mbit/s", [*columns, "rdvrp ÷ dv", "adaptive ÷ better"], rates),
        Table("Loss", [*columns, "dv − rdvrp, points"], losses),
    ]


def _ratio(these: Sequence[float], those: Sequence[float]) -> Estimate:
    """Divide seed by seed, which takes out most of the luck in the draw of connections."""
    return Estimate.of(a / b for a, b in zip(these, those, strict=True) if b)


def _paired(runs: Sequence[Result]) -> list[Table]:
    """Make a table for each sweep that has other protocols than the usual three."""
    tables = []
    for (workload, _), group in grouped(runs, _point).items():
        by_label = {k: {r["seed"]: r for r in same} for k, same in grouped(group, label_of).items()}
        if by_label.keys() - set(_TRIO):
            base = "dv" if "dv" in by_label else min(by_label)
            rows, shares = [], loss_columns(group)
            for label, own in by_label.items():
                seeds, same = own.keys() & by_label[base].keys(), list(own.values())
                rates = ([r[s]["summary"]["mbit_s"] for s in seeds] for r in (own, by_label[base]))
                figures = (mean_of(same, "mbit_s"), _ratio(*rates))
                both = list(map(with_both_losses, same))
                losses = (column.cell(both) for column in shares)
                rows.append([label, *(f"{figure:.2f}" for figure in figures), *losses])
            tables.append(
                Table(workload, ["", "Mbit/s", f"÷ {base}", *(c.title for c in shares)], rows)
            )
    return tables


def _utilisation(runs: Sequence[Result]) -> Table:
    rows = [
        ["paper", k, f"{mean:.3f}", f"{var:.3f}"] for k, (mean, var) in PAPER_UTILISATION.items()
    ]
    for (workload, load), point in _points(runs).items():
        for label, seeds in point.items() if load == 7 else ():
            shares = [
                [link["utilisation"] or 0 for link in run["link_load"]] for run in seeds.values()
            ]
            figures = (Estimate.of(map(statistic, shares)) for statistic in (fmean, variance))
            rows.append([workload, label, *(f"{figure:.3f}" for figure in figures)])
    return Table("Link utilisation at 7 connections", ["Workload", "", "Mean", "Variance"], rows, 2)


def _agreement(runs: Sequence[Result]) -> Table:
    emulated, simulated = (
        _points([run for run in runs if backend_of(run).has(Ability.KERNEL) == real])
        for real in (True, False)
    )
    rows = []
    for point in sorted(emulated.keys() & simulated.keys()):
        ratios = [
            Estimate.of(
                run["summary"]["mbit_s"] / emulated[point][label][seed]["summary"]["mbit_s"]
                for seed, run in simulated[point][label].items()
                if seed in emulated[point][label]
            )
            for label in _TRIO
        ]
        rows.append([point[0], str(point[1]), *(f"{ratio:.3f}" for ratio in ratios)])
    return Table("Simulated ÷ emulated throughput", ["Workload", "Flows", *_TRIO], rows)
