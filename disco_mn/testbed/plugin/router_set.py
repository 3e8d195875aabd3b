"""The live routers of one Mininet network, seen together."""

import math
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import TypeVar

from disco_mn.errors import InputError, RunError, UnansweredError
from disco_mn.protocols.base import Sighting
from disco_mn.router.calls import Call, Router, call
from disco_mn.router.convergence import Waits, routers_named
from disco_mn.router.live import LiveRouter
from disco_mn.router.router_set import SURVEY_PATIENCE, Journey, LinkTo, RouterSet
from disco_mn.testbed.links.link import is_router, requested
from disco_mn.testbed.plugin.node import RouterNode
from disco_mn.testbed.plugin.offloads import plan_offloads
from disco_mn.testbed.plugin.ports import ends
from disco_mn.testbed.processes.routers import RouterProcess, Ticket

_T = TypeVar("_T")
NAMES_PATIENCE = 5.0
"""Seconds to wait for hosts' addresses. Those of a router that is silent are shown as hashes."""

FEW = 16
"""So many silent processes are looked into, which takes a moment each."""

VERDICT_LIFETIME = 0.4
"""Just under the pause between two of Mininet's rounds of asking."""


class LiveRouterSet(RouterSet):
    """The router processes of one Mininet network, which can be questioned together."""

    def __init__(self, switches: Iterable[RouterNode]) -> None:
        self.switches: dict[str, RouterNode] = {}
        for switch in switches:
            if (twin := self.switches.setdefault(switch.node, switch)) is not switch:
                raise InputError(f"{twin} and {switch} are both node {switch.node!r}; rename one")
        # A survey costs a moment for each router, and much more for each process that it wakes.
        processes = sum(not switch.shares_process for switch in self.switches.values())
        self.poll_interval = max(0.02, len(self.switches) / 4000, processes / 1000)
        self._unread: dict[Ticket[list[Sighting]], RouterProcess] = {}
        """The requests for sightings whose answers have yet to be fetched."""

    def running(self) -> list[str]:
        return [name for name, switch in self.switches.items() if switch.router]

    def expected_ports(self) -> dict[str, dict[int, str]]:
        working: dict[object, bool] = {}
        return {name: s.expected_ports(working) for name, s in self.switches.items() if s.router}

    def links_of(self, router: str) -> list[LinkTo]:
        switch = self.switches[router]
        return [
            LinkTo(
                far.node.node,
                switch.port_state(near) == "silent",
                far.node.power() == "killed",
                requested(near).loss,
            )
            for _, near, far in ends(switch)
            if is_router(far.node)
        ]

    def call(self, calls: Mapping[str, Call[LiveRouter, _T]]) -> dict[str, _T]:
        routers = {name: self.running_router(name) for name in calls}
        tickets = {name: routers[name].request(asked) for name, asked in calls.items()}
        answers, failures = {}, dict[str, UnansweredError]()
        for name, ticket in tickets.items():
            try:  # Once one has run out of time, the others have had that time too.
                answers[name] = routers[name].answer(ticket, 0 if failures else None)
            except UnansweredError as error:
                failures[name] = error
        if failures:
            first, *others = failures
            more = f". Nor has an answer come from {routers_named(others)}" if others else ""
            raise UnansweredError(f"{failures[first]}{more}")
        return answers

    def poll(
        self, calls: Mapping[str, Call[LiveRouter, _T]], seconds: float | None = None
    ) -> dict[str, _T]:
        limit = min(RouterProcess.patience, math.inf if seconds is None else seconds)
        routers = {name: self.running_router(name) for name in calls}
        tickets = {name: routers[name].request_unless_silent(calls[name], limit) for name in calls}
        answers, end = {}, time.monotonic() + limit
        for name, ticket in tickets.items():
            with suppress(UnansweredError):
                if ticket:
                    answers[name] = routers[name].answer(ticket, end - time.monotonic())
        return answers

    def tell(self, calls: Mapping[str, Call[LiveRouter, None]]) -> None:
        for name, asked in calls.items():
            self.running_router(name).tell(asked)

    def sightings_so_far(self, ask: bool) -> Journey:
        for name in self.running() if ask else ():
            router = self.running_router(name)
            self._unread[router.request(call(Router.sightings))] = router
        return self._read([t for t, router in self._unread.items() if router.has_answered(t)])

    def sightings(self, silent: set[str] | None = None) -> Journey:
        return self._read(list(self._unread)) + super().sightings(silent)

    def _read(self, tickets: Iterable[Ticket[list[Sighting]]]) -> Journey:
        routers = {ticket: self._unread.pop(ticket) for ticket in tickets}
        return [(r.name, seen) for ticket, r in routers.items() for seen in r.answer(ticket)]

    def running_router(self, name: str) -> RouterProcess:
        if (router := self.switches[name].router) is None:
            raise RunError(f"the switch {self.switches[name]} is not running; start it first")
        return router

    def addresses(self) -> list[bytes]:
        calls = dict.fromkeys(self.running(), call(LiveRouter.addresses))
        return [address for own in self.poll(calls, NAMES_PATIENCE).values() for address in own]

    def missing(self, seconds: float | None = None) -> Waits:
        for switch in self.switches.values():
            switch.sync_ports(wait=False)  # Each answers the survey only after that.
        return super().missing(seconds)

    def why_silent(self, routers: Iterable[str]) -> str:
        by_process = {router.pid: router for router in map(self.running_router, routers)}
        causes = (router.why_silent() for router in list(by_process.values())[:FEW])
        return "".join(f". It seems that {cause}" for cause in causes if cause)

    def review_offloads(self) -> None:
        plans = plan_offloads(self.switches.values())
        changed = [s for s, plan in plans.items() if s.set_offloads(plan) and s.router]
        self.poll({s.node: call(Router.state) for s in changed if s.router.running})

    def now(self) -> float:
        return time.monotonic()

    def wait(self, seconds: float) -> None:
        time.sleep(seconds)


class Verdict:
    """One survey's answer to ``connected()``, which Mininet asks of each switch in turn.

    Convergence belongs to the whole network, and Mininet never asks again once it hears yes. So
    all switches share a verdict, and a switch that asks twice calls for a new one.
    """

    converged: bool
    _made: float

    def __init__(
        self, router_set: LiveRouterSet, previous: "Verdict | None", timeout: float
    ) -> None:
        recent = previous and not previous.converged and router_set.now() - previous._made < timeout
        self._waiting_since: float = (
            previous._waiting_since if previous and recent else router_set.now()
        )
        waiting = router_set.missing(SURVEY_PATIENCE)
        self.converged = not waiting
        self._made = self._used = router_set.now()
        self._unasked = set(router_set.switches)
        if waiting and self._made - self._waiting_since > timeout:
            raise router_set.not_converged(waiting, timeout)

    def serves(self, node: str) -> bool:
        """Whether this verdict still stands for ``node``. It does so at most once."""
        fresh = node in self._unasked and time.monotonic() - self._used < VERDICT_LIFETIME
        self._unasked.discard(node)
        self._used = time.monotonic()
        return fresh
