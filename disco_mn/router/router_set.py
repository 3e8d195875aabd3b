"""Watching a set of routers, live or simulated: convergence, and the paths that probes take.

This only asks and observes. It never hands a router a route.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from itertools import count
from typing import NamedTuple, TypeVar

from disco_mn.errors import RunError, UnansweredError
from disco_mn.protocols.base import Sighting, Status
from disco_mn.router.calls import Call, Router, call
from disco_mn.router.convergence import (
    RESUME,
    Convergence,
    Waits,
    not_converged,
    routers_named,
    silent_routers,
)
from disco_mn.wire.drops import explain_drop
from disco_mn.wire.frames import ETHERNET_SIZE, FALLBACK, HEADER_SIZE
from disco_mn.wire.labels import Route, packed_size

CONVERGENCE_TIMEOUT = 120.0
WITNESSES = 4
SURVEY_PATIENCE = 2.0
"""Seconds that routers get to answer a survey, however little time its caller has left."""

PROBE_PATIENCE = 2.0
"""Seconds without any news of probes, after which those still out count as lost."""

Journey = list[tuple[str, Sighting]]
"""Each router on a probe's way, and what it did."""

_probe_ids = count(1)
_T = TypeVar("_T")


class Hop(NamedTuple):
    """One router on a probe's path, and what it did with the probe."""

    router: str
    cause: str
    """Why the router chose the next hop; or "delivered"; or "drop." and the reason."""


class Trace(NamedTuple):
    """The routers that one probe passed, in order."""

    hops: list[Hop]
    fallback: bool

    @property
    def delivered(self) -> bool:
        return bool(self.hops) and self.hops[-1].cause == "delivered"

    @property
    def path(self) -> list[str]:
        return [hop.router for hop in self.hops]

    @property
    def verdict(self) -> str:
        """A sentence that says whether it was delivered, or else where it ended and why."""
        if not self.hops:
            return "Lost, and no router saw it."
        router, cause = self.hops[-1]
        if cause.startswith("drop."):
            return f"Dropped at router {router}: {explain_drop(cause)}."
        return (
            f"Delivered at router {router}." if self.delivered else f"Lost after router {router}."
        )


class ExplainedTrace(Trace):
    """A trace with a verdict that rests on more than its hops."""

    _verdict: str

    @classmethod
    def of(cls, trace: Trace, verdict: str) -> "ExplainedTrace":
        explained = cls(*trace)
        explained._verdict = verdict
        return explained

    @property
    def verdict(self) -> str:
        return self._verdict


class LinkEnd(NamedTuple):
    """One end of a link between routers."""

    running: bool
    """Whether its router is."""
    plugged: bool
    """False if the link is down, or the router switched off. Then neither end has carrier."""
    mute: bool
    """Whether all that it sends is lost."""


class LinkTo(NamedTuple):
    """What is known of a router's link to another, that may explain a loss."""

    neighbour: str
    silent: bool
    neighbour_dead: bool
    loss: float


def carries_frames(sender: LinkEnd, receiver: LinkEnd) -> bool:
    """Whether a frame that is on its way will be heard. Neighbours need that in both directions."""
    return sender.plugged and receiver.plugged and not sender.mute and receiver.running


def tell_time(when: float) -> str:
    return f"{datetime.fromtimestamp(when):%H:%M:%S.%f}"


class RouterSet(ABC):
    """Running routers, live or simulated, which can be questioned and probed together."""

    poll_interval = 0.05
    ours = True
    """Whether the routers are our own, which count all that they send and drop. Daemons do not."""
    sees_paths = True
    """Whether many probes at once can be told apart, and from control traffic, on the links."""

    @abstractmethod
    def running(self) -> list[str]: ...

    @abstractmethod
    def expected_ports(self) -> dict[str, dict[int, str]]:
        """For each running router, the ports that should find a neighbour, and where they lead."""

    @abstractmethod
    def links_of(self, router: str) -> list[LinkTo]: ...

    @abstractmethod
    def call(self, calls: Mapping[str, Call[Router, _T]]) -> dict[str, _T]:
        """Have each of these routers answer its call. Live ones work at once."""

    @abstractmethod
    def addresses(self) -> list[bytes]:
        """Those of all hosts and their groups, which give names their text."""

    @abstractmethod
    def now(self) -> float: ...

    @abstractmethod
    def wait(self, seconds: float) -> None:
        """Let the network run."""

    def tell_time(self, when: float) -> str:
        """A reading of a router's clock, for its log."""
        return tell_time(when)

    def tell(self, calls: Mapping[str, Call[Router, None]]) -> None:
        """As :meth:`call`, but a router that is busy need not be waited for."""
        self.call(calls)

    def poll(
        self, calls: Mapping[str, Call[Router, _T]], seconds: float | None = None
    ) -> dict[str, _T]:
        """As :meth:`call`, but leave out routers that are suspended or do not answer in time."""
        return self.call(calls)

    def converged_at(self) -> float:
        """When it did, given that :meth:`missing` has just found that it has."""
        return self.now()

    def ask(self, router: str, method: Callable[[Router], _T]) -> _T:
        return self.call({router: call(method)})[router]

    def ask_all(self, method: Callable[[Router], _T]) -> dict[str, _T]:
        return self.call(dict.fromkeys(self.running(), call(method)))

    def missing(self, seconds: float | None = None) -> Waits:
        """What each unconverged router is waiting for. Empty once the network has converged.

        A router that takes over ``seconds`` to answer counts as unconverged.
        """
        test = Convergence()
        while not (test.converged or test.waiting):
            expected = self.expected_ports()
            test.add_survey(expected, self._statuses(expected, seconds))
        return test.waiting

    def converge(
        self,
        timeout: float = CONVERGENCE_TIMEOUT,
        report: Callable[[int], None] = lambda settled: None,
    ) -> float:
        """Wait for convergence and return the seconds it took, or say what is missing."""
        start, routers = self.now(), len(self.running())
        while waiting := self.missing(start + timeout - self.now()):
            report(routers - len(waiting))
            if self.now() - start > timeout:
                raise self.not_converged(waiting, timeout)
            self.wait(self.poll_interval)
            # A survey wakes every router, so hold the next while a few are known to be busy.
            for _ in range(WITNESSES):
                left = start + timeout - self.now()
                statuses = self._statuses(list(waiting)[:WITNESSES], left) if left > 0 else {}
                if not any(status.pending for status in statuses.values()):
                    break
                self.wait(self.poll_interval)
        return self.now() - start

    def not_converged(self, waiting: Waits, timeout: float) -> RunError:
        error = not_converged(waiting, timeout)
        return type(error)(f"{error}{self.why_silent(silent_routers(waiting))}")

    def why_silent(self, routers: Iterable[str]) -> str:
        """Return more sentences for an error, if it is known what holds up these routers."""
        return ""

    def trace(self, flows: Sequence[tuple[str, int]], first: bool = False) -> list[Trace]:
        """Send one probe from each router to each name. ``first`` makes it open a new flow."""
        return list(map(trace_of, self.follow(flows, first)))

    def follow(self, flows: Sequence[tuple[str, int]], first: bool) -> list[Journey]:
        """As :meth:`trace`, with all that the routers saw.

        A router that does not answer matters only if some probe's way is left incomplete.
        """
        ids = self.launch(flows, first)
        seen: dict[int, Journey] = {probe: [] for probe in ids}
        travelling, last_news = set(ids), self.now()
        silent: set[str] = set()
        while True:
            moved = set()
            for router, sighting in self.sightings(silent):
                if sighting.probe in seen:
                    seen[sighting.probe].append((router, sighting))
                    moved.add(sighting.probe)
                    last_news = self.now()
            travelling -= {probe for probe in moved if _is_whole(seen[probe])}
            if not travelling or self.now() - last_news > PROBE_PATIENCE:
                if travelling and silent:
                    raise UnansweredError(
                        f"a probe's way is unknown, as no answer came from {routers_named(silent)}"
                        f"; {RESUME}{self.why_silent(silent)}"
                    )
                return [in_order(seen[probe]) for probe in ids]
            self.wait(self.poll_interval / 5)

    def launch(self, flows: Sequence[tuple[str, int]], first: bool, bits: int = 0) -> list[int]:
        """Send the probes without waiting for them, and return their ids, with ``bits`` set."""
        ids = new_probes(len(flows), bits)
        orders: dict[str, list[tuple[int, int]]] = defaultdict(list)
        for probe, (source, name) in zip(ids, flows, strict=True):
            orders[source].append((probe, name))
        self.tell({source: call(Router.probe, probes, first) for source, probes in orders.items()})
        return ids

    def sightings(self, silent: set[str] | None = None) -> Journey:
        """All since this was last asked, of any probe and in any order.

        Routers that do not answer are added to ``silent``. Without it, they are an error.
        """
        calls = dict.fromkeys(self.running(), call(Router.sightings))
        if silent is None:
            answers = self.call(calls)
        else:
            answers = self.poll(calls)
            silent |= calls.keys() - answers.keys()
        return [(router, sighting) for router, own in answers.items() for sighting in own]

    def sightings_so_far(self, ask: bool) -> Journey:
        """Return the sightings that can be had without waiting for a busy router.

        Routers hand theirs over only after a call with ``ask``. :meth:`sightings` gets the rest.
        """
        return self.sightings() if ask else []

    def probe_bytes(self, route: Route) -> int:
        """The size of a probe's frame."""
        return ETHERNET_SIZE + HEADER_SIZE + packed_size(route.length) + 8

    def _statuses(self, routers: Iterable[str], seconds: float | None) -> dict[str, Status]:
        limit = None if seconds is None else max(seconds, SURVEY_PATIENCE)
        return self.poll(dict.fromkeys(routers, call(Router.status)), limit)


def new_probes(number: int, bits: int = 0) -> list[int]:
    return [next(_probe_ids) | bits for _ in range(number)]


def _is_whole(sightings: Journey) -> bool:
    """Whether a probe has met its end, and every router on its way has told of it."""
    limits = [sighting.hop_limit for _, sighting in sightings]
    ended = any(sighting.cause.startswith(("delivered", "drop.")) for _, sighting in sightings)
    return ended and len(limits) > max(limits) - min(limits)


def in_order(sightings: Journey) -> Journey:
    return sorted(sightings, key=lambda hop: -hop[1].hop_limit)


def trace_of(sightings: Journey) -> Trace:
    hops = [Hop(router, sighting.cause) for router, sighting in sightings]
    return Trace(hops, any(sighting.flags & FALLBACK for _, sighting in sightings))
