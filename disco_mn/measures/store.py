"""What an MTree store saves, and what a look-up costs."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from random import Random
from typing import Annotated, Any

from msgspec import Meta
from typing_extensions import NotRequired, TypedDict

from disco_mn.backends.base import Ability, Setup
from disco_mn.backends.static import Static
from disco_mn.errors import InputError
from disco_mn.measures.base import Measure
from disco_mn.measures.parameters import count_up_to, parameter
from disco_mn.mtree.store import MTree
from disco_mn.presentation.charts import Lines
from disco_mn.presentation.estimates import Estimate
from disco_mn.presentation.parts import Section
from disco_mn.results.columns import (
    Column,
    add_curves,
    add_table,
)
from disco_mn.results.record import Header
from disco_mn.results.series import series

REPEATS = (0.0, 0.5, 0.8, 0.92, 0.98)
"""The shares of look-ups that go to a pair in recent use."""

HOT_PAIRS = 16
NEARLY = 0.01
_SAVING = "The space saved over a table of all next hops, with the best number of trees."


@dataclass(frozen=True)
class Params:
    """Whether look-ups are timed too."""

    lookups: int | None = parameter(
        count_up_to(10**7), None, "N", "Time this many look-ups at each of five hit rates."
    )


class LookupRow(TypedDict):
    """The mean time of a look-up, at one hit rate of the cache."""

    repeats: float
    hit_rate: float
    microseconds: float


class Summary(TypedDict):
    """The size of the store, and the share of space that it saves."""

    trees: int
    saving: float
    best_saving: float
    trees_needed: int
    bytes: int
    saving_in_bytes: NotRequired[float]
    build_seconds: float


class Result(Header):
    """The space saved by each number of trees, and the cost of look-ups."""

    savings: Annotated[list[float], Meta(min_length=1)]
    lookups: list[LookupRow]
    summary: Summary


class Store(Measure[Params, Result]):
    """Builds an MTree store of a topology's shortest paths."""

    needs = (Ability.WHOLE_GRAPH,)
    defaults = {"backend": Static.name, "protocol": "mtree"}
    columns = (
        Column("At best", "best_saving", ".1%", _SAVING),
        Column("Trees to come within 1%", "trees_needed", ".0f"),
        Column("With all", "saving", ".1%", axis="Share of space saved"),
        Column("Trees", "trees", ".0f"),
    )

    def __init__(self, setup: Setup, params: Params) -> None:
        super().__init__(setup, params)
        if setup.protocol != "mtree" or getattr(setup.settings, "store", None):
            raise InputError("this measure builds a store: use mtree, and no 'store'", "measure")

    def run(self) -> Result:
        from disco_mn.mtree.build import survey

        settings: Any = self.setup.settings
        begun, start, topology = self.header(), time.perf_counter(), self.setup.topology
        links = [(link.a, link.b) for link in topology.links]
        choices = settings.trees, settings.roots, settings.seed
        found = survey(list(topology.nodes), links, *choices, self.setup.progress)
        store, seconds, savings = found.store(), time.perf_counter() - start, found.savings()
        random, count = Random(f"lookups/{settings.seed}"), self.params.lookups
        return {
            **begun,
            "savings": savings,
            "lookups": [_time(store, settings.cache, r, count, random) for r in REPEATS if count],
            "summary": {
                "trees": store.trees,
                "saving": store.saving,
                "best_saving": max(savings),
                "trees_needed": next(
                    k for k, s in enumerate(savings) if s >= max(savings) - NEARLY
                ),
                "bytes": store.nbytes,
                "saving_in_bytes": 1 - store.nbytes / store.table_bytes,
                "build_seconds": seconds,
            },
        }

    @classmethod
    def compare(cls, section: Section, runs: Sequence[Result]) -> None:
        add_table(section, "Space saved", series(runs), cls.columns)
        add_curves(section, "sweep", runs, [column for column in cls.columns if column.axis])
        section.figures["saving"] = [savings_chart(series(runs))]


def savings_chart(groups: Mapping[str, Sequence[Result]], title: str = "") -> Lines:
    """Chart the space saved against the number of trees."""
    curves = {
        name: {
            float(trees): Estimate.of(100 * share for share in shares)
            for trees, shares in enumerate(zip(*(run["savings"] for run in runs), strict=False))
        }
        for name, runs in groups.items()
    }
    worst = min(max(run["savings"]) for runs in groups.values() for run in runs)
    return Lines(curves, "Trees", "Space saved, %", title, (50 if worst > 0.6 else None, 100))


def _time(store: MTree, cache: int, repeats: float, count: int, random: Random) -> LookupRow:
    """Time look-ups, of which the share ``repeats`` goes to a few pairs in constant use."""

    def draw() -> list[str]:
        return random.choices(store.nodes, k=2)

    hot = [draw() for _ in range(HOT_PAIRS)]
    pairs = [random.choice(hot) if random.random() < repeats else draw() for _ in range(count)]
    store.path(store.nodes[0], store.nodes[-1])  # The first compiles the search.
    store.set_cache(cache)
    start = time.perf_counter()
    for source, target in pairs:
        store.path(source, target)
    microseconds = 1e6 * (time.perf_counter() - start) / count
    return {"repeats": repeats, "hit_rate": store.cache.hits / count, "microseconds": microseconds}
