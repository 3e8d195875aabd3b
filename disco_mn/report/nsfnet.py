"""Our NSFNET results beside those of Bak and Cobb's RDVRP paper."""

from collections.abc import Sequence
from statistics import fmean, variance

from disco_mn.experiments.record import BACKEND_WORDS, Result, label_of
from disco_mn.report.parts import Estimate, Section, Table, grouped

PREFIX = "NSFNET, "
PAPER_UTILISATION = {"dv": (0.138, 0.057), "rdvrp": (0.298, 0.113)}
"""Mean and variance over links at 7 connections, from the paper's Table 1; dv is its SEGAL."""

_TRIO = ("dv", "rdvrp", "adaptive")


def sections(results: Sequence[Result]) -> list[Section]:
    ours = [r for r in results if r.get("experiment", {}).get("name", "").startswith(PREFIX)]
    by_backend = grouped(ours, lambda run: run["backend"])
    found = []
    for backend, runs in by_backend.items():
        notes = [
            "The paper finds RDVRP far above shortest paths in throughput, and lower in loss, "
            "under light and heavy load. A ratio below 1 disagrees with it.",
            "Figures are means over seeds, with 95% confidence intervals. Protocols share each "
            "seed's connections.",
        ]
        title = f"RDVRP beside its paper, {BACKEND_WORDS[backend]}"
        found.append(Section(title, notes, [_throughput(runs), _utilisation(runs)]))
    if len(by_backend) == 2:
        found.append(Section("Simulation beside emulation", tables=[_agreement(ours)]))
    return found


def _points(runs: Sequence[Result]) -> dict[tuple[str, int], dict[str, dict[int, Result]]]:
    """By workload and load, then label, then seed; only where all three protocols have run."""
    points = {}
    for point, group in sorted(grouped(runs, _point).items()):
        by_label = {k: {r["seed"]: r for r in same} for k, same in grouped(group, label_of).items()}
        if seeds := set.intersection(*(set(by_label.get(label, ())) for label in _TRIO)):
            points[point] = {k: {s: by_label[k][s] for s in sorted(seeds)} for k in _TRIO}
    return points


def _point(run: Result) -> tuple[str, int]:
    return run["experiment"]["name"].removeprefix(PREFIX), len(run["flows"])


def _throughput(runs: Sequence[Result]) -> Table:
    rows = []
    for (workload, load), point in _points(runs).items():
        rate, loss = (
            {k: [run["summary"][key] for run in seeds.values()] for k, seeds in point.items()}
            for key in ("mbit_s", "loss")
        )
        gain = Estimate.of(a / b for a, b in zip(rate["rdvrp"], rate["dv"], strict=True) if b)
        best = max(fmean(rate["dv"]), fmean(rate["rdvrp"]))
        rows.append(
            [
                workload,
                str(load),
                *(f"{Estimate.of(rate[k]):.2f}" for k in _TRIO),
                f"{gain:.2f}",
                f"{fmean(rate['adaptive']) / best:.2f}",
                " / ".join(f"{fmean(loss[k]):.0%}" for k in _TRIO),
            ]
        )
    columns = ["Workload", "Flows", *_TRIO, "rdvrp ÷ dv", "adaptive ÷ better", "Loss of each"]
    return Table("Acknowledged Mbit/s", columns, rows)


def _utilisation(runs: Sequence[Result]) -> Table:
    rows = [
        ["paper", k, f"{mean:.3f}", f"{var:.3f}"] for k, (mean, var) in PAPER_UTILISATION.items()
    ]
    for (workload, load), point in _points(runs).items():
        for label, seeds in point.items() if load == 7 else ():
            shares = [[link["utilisation"] for link in run["link_load"]] for run in seeds.values()]
            figures = (Estimate.of(map(statistic, shares)) for statistic in (fmean, variance))
            rows.append([workload, label, *(f"{figure:.3f}" for figure in figures)])
    return Table("Link utilisation at 7 connections", ["Workload", "", "Mean", "Variance"], rows, 2)


def _agreement(runs: Sequence[Result]) -> Table:
    emulated, simulated = (
        _points([run for run in runs if run["backend"] == backend])
        for backend in ("emulate", "simulate")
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
