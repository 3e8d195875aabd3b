"""The record of a run of transfers: a row for each, the paths that explain it, and a summary."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta
from typing_extensions import TypedDict

from disco_mn.backends.base import Setup
from disco_mn.backends.fault_plan import EventRow
from disco_mn.measures.transfers.percentiles import Percentiles, Sample, percentiles
from disco_mn.results.record import Header
from disco_mn.traffic.arrivals import Transfer, first_contacts
from disco_mn.traffic.audit import LinkLoad
from disco_mn.traffic.flows import Flow
from disco_mn.traffic.ideal import Ways, ideal_seconds

Figure = Literal["completion", "connect", "slowdown", "over_paths"]


class Paths(NamedTuple):
    """The routers on the way of a pair's first packet, and of later ones. Empty if unknown."""

    first: list[str]
    later: list[str]


class TransferRow(TypedDict):
    """One transfer. Its times are in seconds, and are None if it did not get so far."""

    src: str
    dst: str
    size: int
    start: float
    first_contact: bool
    connect: float | None
    completion: float | None
    waited: float
    """Its completion time; or if it never ended, the time until the run did."""
    received: int
    error: str | None
    ideal: float
    """The completion time of an ideal transfer on the shortest path."""
    by_paths: float | None
    """The same on the paths that probes took after the run."""


class PathRow(TypedDict):
    """The paths from one end to another, with their delays in seconds."""

    src: str
    dst: str
    first: list[str]
    later: list[str]
    first_delay: float | None
    later_delay: float | None
    shortest_delay: float


class Figures(TypedDict):
    """What became of some transfers."""

    transfers: int
    unfinished: int
    completion: Percentiles
    connect: Percentiles
    slowdown: Percentiles
    over_paths: Percentiles


class Summary(Figures):
    """The figures of all transfers, and of the first contacts and the later ones apart."""

    first: Figures
    later: Figures


class SizeRow(Figures):
    """The figures of the transfers that are larger than a tenth of this size, and no larger."""

    up_to: int


class Account(TypedDict):
    """The fields of a result that follow from its transfers."""

    transfers: Annotated[list[TransferRow], Meta(min_length=1)]
    paths: list[PathRow]
    sizes: list[SizeRow]
    summary: Summary


class Result(Header, Account):
    """The transfers of a run, the faults that struck it, and the load on each link."""

    events: list[EventRow]
    link_load: list[LinkLoad]


def account(
    setup: Setup,
    transfers: Sequence[Transfer],
    homes: Mapping[str, str],
    paths: Mapping[Flow, Paths],
    stopped: float,
) -> Account:
    """Sum up transfers that were cut off at ``stopped``. ``homes`` has the router of each end."""
    ways, pairs = Ways(setup), {transfer.ends for transfer in transfers} | paths.keys()
    by_routers = ways.shortest({(homes[a], homes[b]) for a, b in pairs})
    shortest = {(a, b): by_routers[homes[a], homes[b]] for a, b in pairs}
    firsts = {pair: ways.along(path.first) for pair, path in paths.items() if path.first}
    laters = {pair: ways.along(path.later) for pair, path in paths.items() if path.later}

    def by_paths(size: int, ends: Flow, first: bool) -> float | None:
        handshake = [(firsts if first else laters).get(way) for way in (ends, ends[::-1])]
        there, back = laters.get(ends), laters.get(ends[::-1])
        if not (there and back and all(handshake)):
            return None
        return ideal_seconds(size, there, back, sum(way.delay for way in handshake if way))

    rows: list[TransferRow] = []
    for each, first in zip(transfers, first_contacts(transfers), strict=True):
        start, best = each.due if each.begun is None else each.begun, shortest[each.ends]
        rows.append(
            {
                "src": each.ends[0],
                "dst": each.ends[1],
                "size": each.size,
                "start": start,
                "first_contact": first,
                "connect": each.connected and each.connected - start,
                "completion": each.ended and each.ended - start,
                "waited": max((each.ended or stopped) - start, 0.0),
                "received": each.received,
                "error": each.error,
                "ideal": ideal_seconds(each.size, best, best),
                "by_paths": by_paths(each.size, each.ends, first),
            }
        )
    decades = sorted({decade(row["size"]) for row in rows})
    return {
        "transfers": rows,
        "paths": [
            {
                "src": pair[0],
                "dst": pair[1],
                "first": path.first,
                "later": path.later,
                "first_delay": firsts[pair].delay if path.first else None,
                "later_delay": laters[pair].delay if path.later else None,
                "shortest_delay": shortest[pair].delay,
            }
            for pair, path in paths.items()
        ],
        "sizes": [
            {"up_to": most, **_figures([row for row in rows if decade(row["size"]) == most])}
            for most in decades
        ],
        "summary": {
            **_figures(rows),
            "first": _figures([row for row in rows if row["first_contact"]]),
            "later": _figures([row for row in rows if not row["first_contact"]]),
        },
    }


def decade(size: int) -> int:
    """Round a size up to a power of ten."""
    return int(10 ** len(str(size - 1))) if size > 1 else 1


def samples(rows: Sequence[TransferRow], figure: Figure) -> list[Sample]:
    """Return one figure of each transfer that has it. A ratio needs links that take some time."""
    if figure == "connect":
        return [Sample(row["connect"] or row["waited"], row["connect"] is not None) for row in rows]
    found = []
    for row in rows:
        if unit := {"completion": 1, "slowdown": row["ideal"], "over_paths": row["by_paths"]}[
            figure
        ]:
            found.append(Sample(row["waited"] / unit, row["completion"] is not None))
    return found


def _figures(rows: Sequence[TransferRow]) -> Figures:
    return {
        "transfers": len(rows),
        "unfinished": sum(row["completion"] is None for row in rows),
        "completion": percentiles(samples(rows, "completion")),
        "connect": percentiles(samples(rows, "connect")),
        "slowdown": percentiles(samples(rows, "slowdown")),
        "over_paths": percentiles(samples(rows, "over_paths")),
    }
