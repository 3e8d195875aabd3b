"""What probes' paths cost in time: their delays, beside that of the fastest path."""

from collections.abc import Sequence

from typing_extensions import TypedDict

from disco_mn.averages import Spread, spread
from disco_mn.backends.base import Pair, Setup
from disco_mn.results.columns import Column
from disco_mn.topology.graph import path_coster
from disco_mn.topology.latency import NO_DELAY, delay_costs
from disco_mn.topology.model import plural

Path = Sequence[str] | None
"""The routers of a path, or None if its probe was lost or could not be followed."""

MILLISECONDS = 1000
_BY_DELAY = "The delay of a packet's path, divided by that of the fastest path."
_DELAY = "The sum of the links' delays along the path, one way."
_ROUND_TRIP = "The measured time until a probe was back from its target, for a sample of the pairs."
COLUMNS = (
    Column("By delay: first", "first_by_delay.mean", ".3f", _BY_DELAY),
    Column("max", "first_by_delay.max"),
    Column("By delay: later", "later_by_delay.mean"),
    Column("max", "later_by_delay.max"),
    Column("Delay, ms: fastest", "fastest_delay.mean", ",.2f", _DELAY, scale=MILLISECONDS),
    Column("first", "first_delay.mean", ",.2f", scale=MILLISECONDS),
    Column("later", "later_delay.mean", ",.2f", scale=MILLISECONDS),
    Column("Round trip, ms: first", "first_rtt.mean", ",.2f", _ROUND_TRIP, scale=MILLISECONDS),
    Column("later", "later_rtt.mean", ",.2f", scale=MILLISECONDS),
)


class Times(TypedDict, total=False):
    """The seconds that one pair's packets take, and their ratios to those of the fastest path."""

    fastest_delay: float
    first_delay: float | None
    later_delay: float | None
    first_by_delay: float | None
    later_by_delay: float | None
    first_rtt: float | None
    later_rtt: float | None


class TimesSummary(TypedDict, total=False):
    """The same over all pairs that have them."""

    fastest_delay: Spread
    first_delay: Spread
    later_delay: Spread
    first_by_delay: Spread
    later_by_delay: Spread
    first_rtt: Spread
    later_rtt: Spread


def path_times(
    setup: Setup, pairs: Sequence[Pair], paths: Sequence[tuple[Path, Path]]
) -> list[Times]:
    """Add up the delays on each pair's first and later path. Empty if no link has a delay."""
    if not (delays := delay_costs(setup.topology, setup.costs.metric)):
        return []
    if instant := delays.values.count(NO_DELAY):
        setup.progress.notice(
            f"in stretch by delay, {plural(instant, 'link')} without a delay count as 1 us each"
        )
    delay_of, rows = path_coster(setup.topology, delays), list[Times]()
    for fastest, both in zip(setup.backend.distances(setup, delays, pairs), paths, strict=True):
        first, later = ((path and delay_of(path)) or None for path in both)
        rows.append(
            {
                "fastest_delay": fastest / delays.scale,
                "first_delay": first and first / delays.scale,
                "later_delay": later and later / delays.scale,
                "first_by_delay": first and first / fastest,
                "later_by_delay": later and later / fastest,
            }
        )
    return rows


def summarise(rows: Sequence[Times]) -> dict[str, Spread]:
    """Return the fields of a ``TimesSummary`` that these pairs have."""
    columns = {key: [row.get(key, ()) for row in rows] for key in Times.__annotations__}
    return {
        key: spread([value for value in column if isinstance(value, float)])
        for key, column in columns.items()
        if any(value != () for value in column)
    }
