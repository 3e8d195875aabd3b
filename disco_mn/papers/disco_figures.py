"""Our results beside Figures 2 to 10 of Singla et al., *Scalable Routing on Flat Names*."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from disco_mn.measures.stretch.record import Result
from disco_mn.measures.stretch.tables import congestion_chart, state_chart, stretches
from disco_mn.papers.disco import AS_MAP, PREFIX, ROUTER_MAP
from disco_mn.presentation.charts import Distribution, Lines
from disco_mn.presentation.parts import Section, Table, grouped
from disco_mn.results.columns import Column, note_seeds
from disco_mn.results.record import Header, experiment_of, label_of
from disco_mn.results.series import mean_of

# The columns of Fig. 6 as the technical report labels them; the conference text swaps the last two.
LARGE = (AS_MAP, ROUTER_MAP, "geometric:16384", "gnm:16384")
FIG_6 = {
    "none": (1.403, 1.301, 1.051, 1.351),
    "to-destination": (1.271, 1.191, 1.005, 1.285),
    "shorter-of-both": (1.327, 1.229, 1.026, 1.266),
    "no-path-knowledge": (1.153, 1.092, 1.002, 1.179),
    "up-down-stream": (1.022, 1.041, 1.004, 1.263),
    "path-knowledge": (1.007, 1.015, 1.002, 1.159),
}
# Mean and maximum of entries, and of kilobytes with IPv4-sized and IPv6-sized names.
FIG_7 = {
    "s4": (3123.9, 40339, 18.31, 236.36, 54.93, 709.08),
    "nddisco": (3619.88, 4310, 21.15, 34.06, 63.43, 100.10),
    "disco": (6592.42, 7309, 53.03, 61.61, 165.31, 188.20),
}
ROUTE_BYTES = {"mean": 2.93, "p95": 5.0, "max": 10.625}
WORST_FIRST = {
    "geometric:16384": {"disco": "just over 2", "s4": "72"},
    "geometric:1024": {"disco": "2.4", "s4": "30", "vrr": "39"},
}
OVERLAY_HOPS = {"disco, fingers 1": (5.77, 24), "disco, fingers 3": (3.04, 16)}
MORE_MESSAGES = 0.033
ERRORS = {"0%": "1.253", "40%": "1.261", "60%": "-"}
KIB = 1024
_WORST = Column("", "first.max", ".1f")
_BUSIEST = Column("", "congestion.max", ",.0f")
_OVER_SEEDS = "Each figure of ours is the largest in any seed's run, and no mean."
AXES = ()
COLUMNS = ("", "Paper", "Ours")

ByLabel = dict[str, list[Result]]
ByTopology = dict[str, ByLabel]


def is_ours(result: Header) -> bool:
    return experiment_of(result) in [PREFIX + part for part in _PARTS]


def sections(results: Sequence[Result]) -> list[Section]:
    by_name = grouped(results, lambda r: r["experiment"]["name"].removeprefix(PREFIX))
    used = {run["topology"]["name"] for runs in by_name.values() for run in runs}
    notes = [
        f"The {name} was left out, and with it {what}. To add it, give {option} FILE."
        for name, what, option in (
            (
                ROUTER_MAP,
                "Fig. 7, the address sizes and its part of Figs. 2, 3 and 6",
                "--router-map",
            ),
            (AS_MAP, "Fig. 10 and its part of Figs. 2, 3 and 6", "--as-map"),
        )
        if name not in used
    ]
    found = [Section("Disco beside its paper", notes)]
    for name, fill in _PARTS.items():
        if name in by_name:
            found.append(section := Section(PREFIX + name))
            by_topology = grouped(by_name[name], lambda run: run["topology"]["name"])
            fill(section, {key: grouped(runs, label_of) for key, runs in by_topology.items()})
            note_seeds(section, by_name[name])
    return found


def _large(section: Section, runs: ByTopology) -> None:
    names = [name for name in LARGE if name in runs]
    rows = [
        [
            name,
            label,
            f"{FIG_6[label][LARGE.index(name)]:.3f}" if label in FIG_6 else "-",
            f"{mean_of(runs[name].get(label, ()), 'later.mean'):.3f}",
        ]
        for name in names
        for label in (*FIG_6, "degree landmarks")
    ]
    section.tables.append(Table("Fig. 6: mean stretch of later packets", ("", *COLUMNS), rows, 2))
    rivals = {
        name: {
            "disco": runs[name].get("no-path-knowledge", []),
            **{k: runs[name].get(k, []) for k in ("nddisco", "s4")},
        }
        for name in names
    }
    if ROUTER_MAP in rivals:
        section.tables += _router_map(
            rivals[ROUTER_MAP], runs[ROUTER_MAP].get("degree landmarks", [])
        )
    section.tables += _worst_first(rivals)
    for key, draw in (("fig-2-state", state_chart), ("fig-3-stretch", _stretch)):
        section.figures[key] = [draw(rivals[name], name) for name in names]


def _router_map(runs: ByLabel, by_degree: list[Result]) -> list[Table]:
    figures = [
        (f"{what}, {_name(statistic)}", f"{key}.{statistic}", unit)
        for what, key, unit in (
            ("entries", "state", 1),
            ("KiB, IPv4", "bytes_ipv4", KIB),
            ("KiB, IPv6", "bytes_ipv6", KIB),
        )
        for statistic in ("mean", "max")
    ]
    rows = [
        [label, what, f"{paper:,.1f}", f"{mean_of(runs[label], path, unit=unit):,.1f}"]
        for label, values in FIG_7.items()
        for (what, path, unit), paper in zip(figures, values, strict=True)
    ]
    rows.append(
        ["degree landmarks", "entries, mean", "-", f"{mean_of(by_degree, 'state.mean'):,.1f}"]
    )
    sizes = [
        [_name(k), f"{v:.2f}", f"{mean_of(runs['disco'], f'route_bytes.{k}'):.2f}"]
        for k, v in ROUTE_BYTES.items()
    ]
    return [
        Table("Fig. 7: state on the router map", ("", *COLUMNS), rows, 2),
        Table("Bytes of an address's explicit route, on the router map", COLUMNS, sizes),
    ]


def _name(statistic: str) -> str:
    """Name a statistic. The paper's maxima are of one run each, so ours are averaged to match."""
    return "mean of each seed's max" if statistic == "max" else statistic


def _worst_first(runs: ByTopology) -> list[Table]:
    rows = [
        [name, label, paper, _WORST.cell(runs[name].get(label, ()))]
        for name in WORST_FIRST.keys() & runs.keys()
        for label, paper in WORST_FIRST[name].items()
    ]
    title = "Worst stretch of a first packet"
    return [Table(title, ("", *COLUMNS), rows, 2, _OVER_SEEDS)] * bool(rows)


def _stretch(runs: ByLabel, title: str) -> Distribution:
    shown = [(k, which) for k in ("disco", "s4") for which in ("first", "later")]
    curves = {
        f"{label} {which}": stretches(runs[label], later=which == "later")
        for label, which in (*shown, ("vrr", "later"))
        if label in runs
    }
    return Distribution(curves, "Stretch", "Share of pairs", title)


def _congestion(runs: ByLabel, title: str = "") -> Distribution:
    return congestion_chart({k: same for k, same in runs.items() if k != "nddisco"}, title)


def _small(section: Section, runs: ByTopology) -> None:
    section.tables += _worst_first(runs)
    for name, by_label in runs.items():
        key = "fig-4" if name.startswith("gnm") else "fig-5"
        section.figures[key] = [
            draw(by_label, name) for draw in (state_chart, _stretch, _congestion)
        ]


def _by_size(runs: ByTopology, y: str, curves: Mapping[str, tuple[str, str]]) -> Lines:
    """Chart against the number of routers. ``curves`` gives each line's label and figure."""
    lines = {
        name: {
            float(by_label[label][0]["topology"]["nodes"]): mean_of(by_label[label], path)
            for by_label in runs.values()
            if label in by_label
        }
        for name, (label, path) in curves.items()
    }
    return Lines(lines, "Routers", y)


def _labels(runs: ByTopology) -> list[str]:
    return list(dict.fromkeys(label for by_label in runs.values() for label in by_label))


def _messages(section: Section, runs: ByTopology) -> None:
    section.notes.append(
        "Simulated. A message is one update queued for one neighbour or peer, until convergence."
    )
    curves = {label: (label, "updates_a_router") for label in _labels(runs)}
    section.figures["fig-8"] = [_by_size(runs, "Messages a router", curves)]


def _scaling(section: Section, runs: ByTopology) -> None:
    kinds = {
        f"{k} {which}": (k, f"{which}.mean")
        for k in ("disco", "s4")
        for which in ("first", "later")
    }
    section.figures["fig-9"] = [
        _by_size(runs, "Mean stretch", kinds),
        _by_size(runs, "Mean entries a router", {k: (k, "state.mean") for k in _labels(runs)}),
    ]


def _as_congestion(section: Section, runs: ByTopology) -> None:
    rows = [[k, _BUSIEST.cell(v)] for k, v in runs[AS_MAP].items()]
    section.tables.append(Table("Paths over the busiest link", ("", "Ours"), rows, 1, _OVER_SEEDS))
    section.notes.append(
        "The paper finds that 0.05% of links carry much more than under shortest paths."
    )
    section.figures["fig-10"] = [replace(_congestion(runs[AS_MAP]), least=0.995)]


def _fingers(section: Section, runs: ByTopology) -> None:
    [by_label] = runs.values()
    rows = [
        [
            f"{label}: hops, {_name(statistic)}",
            f"{paper:g}",
            f"{mean_of(by_label.get(label, ()), f'overlay_hops.{statistic}'):.2f}",
        ]
        for label, values in OVERLAY_HOPS.items()
        for statistic, paper in zip(("mean", "max"), values, strict=True)
    ]
    one, three = (
        mean_of(by_label.get(label, ()), "updates_a_router").value for label in OVERLAY_HOPS
    )
    rows.append(["more messages with 3", f"{MORE_MESSAGES:.1%}", f"{three / one - 1:.1%}"])
    section.tables.append(Table("Overlay hops of an address, simulated", COLUMNS, rows))


def _errors(section: Section, runs: ByTopology) -> None:
    [by_label] = runs.values()
    rows = [
        [
            label,
            ERRORS[label],
            *(f"{mean_of(group, f'{k}.mean'):.3f}" for k in ("first", "later")),
            f"{mean_of(group, 'fallbacks', unit=len(group[0]['pairs'])):.2%}",
        ]
        for label, group in by_label.items()
    ]
    section.notes.append(
        "The paper does not say which packets its stretch is of. At 40% it reached every node; "
        "at 60%, one router missed one group in five runs. Our routers fall back to the database."
    )
    columns = ("Error in n", "Paper", "Ours, first", "Ours, later", "Missed the group")
    section.tables.append(Table("Mean stretch", columns, rows))


_PARTS: dict[str, Callable[[Section, ByTopology], None]] = {
    "Figs. 2, 3, 6 and 7": _large,
    "Figs. 4 and 5": _small,
    "Fig. 8": _messages,
    "Fig. 9": _scaling,
    "Fig. 10": _as_congestion,
    "fingers": _fingers,
    "errors in n": _errors,
}
