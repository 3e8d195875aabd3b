"""What a map shows of a network: its condition, its convergence, its load and its last change."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

from disco_mn.errors import RunError
from disco_mn.lab.load import Load
from disco_mn.lab.repair import Repair, differences
from disco_mn.lab.stamps import Stamp
from disco_mn.protocols.base import Pulse
from disco_mn.router.calls import Router, call
from disco_mn.router.convergence import Convergence, routers_named, silent_routers
from disco_mn.router.inspection import in_text
from disco_mn.router.network import Network
from disco_mn.router.router_set import SURVEY_PATIENCE
from disco_mn.wire.describe import Directory

SETTLED_AFTER = 0.5
"""The network's seconds without news, after which paths are worth probing before convergence."""


class Survey:
    """The latest readings of a network's condition, convergence and load."""

    def __init__(self, network: Network, cost_scale: int = 1) -> None:
        """Routers' costs are divided by ``cost_scale``, to be shown in the user's units."""
        self._network, self._cost_scale = network, cost_scale
        self.condition = network.condition()
        self.shape = 0
        """Grows when a router or a link is added or removed."""
        self.doubted = True
        """Whether something may have happened since the routers were last asked."""
        self._changes = self._routing = 0
        self._names = Directory(self.condition.routers)
        self._expected: dict[str, dict[int, str]] | None = None
        self._pulses: dict[str, Pulse] = {}
        self._pulses_stamp = Stamp(network=-1)
        self._test = Convergence()
        self._idle_since = 0.0
        self._last_news: float | None = None
        """When the network or its routing was last seen to change, unless it has converged."""
        self._settled = False
        self._load = Load(network)
        self._repair: Repair | None = None
        self._picture: dict[str, object] | None = None

    @property
    def converged(self) -> bool:
        return self._test.converged

    @property
    def load_is_old(self) -> bool:
        return self._load.stamp["network"] != self._changes

    def stamp(self) -> Stamp:
        """Return the state of the network now, as far as it has been seen."""
        return Stamp(network=self._changes, routing=self._routing)

    def stamps(self) -> dict[str, Stamp]:
        """Return the state from which each part of the picture was read."""
        change = self._repair.stamp if self._repair else Stamp()
        return {"pulses": self._pulses_stamp, "load": self._load.stamp, "change": change}

    def restart(self) -> None:
        """After a time without surveys. What happened in it is not known."""
        self.read_condition()
        self._start_afresh()
        self._load.forget()
        if self._repair and self._repair.seconds is None:
            self._repair = None

    @contextmanager
    def measuring(self) -> Iterator[None]:
        """Follow what comes of any change that the block makes."""
        before, busy = None, False
        with suppress(RunError):  # The change may be to start a router that has died.
            before = self._ask()
            busy = any(pulse.status.pending for pulse in before.values())
            if len(before) < len(self._network.running()):  # Some have not answered.
                before = None
        began = self._network.now()
        try:
            yield
        finally:
            self.doubt()
            self.read_condition(Repair([], began, before, busy))

    def note_probes(self) -> None:
        """Probes set off handshakes, which then count toward any repair that is under way."""
        if self._repair and self._repair.seconds is None and self._network.ours:
            self._repair.busy = True

    def doubt(self) -> None:
        self._expected, self.doubted = None, True

    def read_condition(self, ours: Repair | None = None) -> None:
        old, new = self.condition, self._network.condition()
        if new == old:
            return
        self.condition = new
        if (list(old.routers), list(old.links)) != (list(new.routers), list(new.links)):
            self.shape, self._names = self.shape + 1, Directory(new.routers)
        if not self._repair or self._repair.seconds is not None:
            self._repair = ours or Repair([], self._network.now(), None, False)
        self._repair.what += differences(old, new, self._cost_scale)
        self._repair.forget(node for node, state in new.routers.items() if state != "running")
        self._start_afresh()

    def take_pulses(self) -> None:
        network = self._network
        self._expected = self._expected or network.expected_ports()
        pulses = self._ask()
        self._test.add_survey(self._expected, {node: p.status for node, p in pulses.items()})
        if not self.converged:
            self._idle_since = network.now()
        self._follow_routing(pulses, self._expected)
        self._pulses, self._pulses_stamp = self._pulses | pulses, Stamp(network=self._changes)
        if self._repair and self._repair.seconds is None:
            self._repair.update(pulses, network.now())
            if self.converged:
                self._repair.finish(network.converged_at(), self._idle_since, self._routing)
        self.doubted, self._picture = False, None

    def read_load(self) -> None:
        self._load.read(self._changes)
        self._picture = None

    def trouble(self) -> str:
        """Say which routers did not answer the last survey, if any."""
        silent = silent_routers(self._test.waiting)
        return f"no answer comes from {routers_named(silent)}" if silent else ""

    def picture(self) -> dict[str, object]:
        """Routers and links go by their places in the condition."""
        if self._picture is None:
            now = self.condition
            index = {node: at for at, node in enumerate(now.routers)}
            running = {node for node, state in now.routers.items() if state == "running"}
            waiting = [node for node in self._test.waiting if node in running]
            self._picture = self._load.picture(now.links) | {
                "shape": self.shape,
                "routers": list(now.routers.values()),
                "links": [state for state, _ in now.links.values()],
                "costs": [cost / self._cost_scale for _, cost in now.links.values()],
                "delays": now.delays
                and [[now.delays.get(way, 0) for way in (k, k[::-1])] for k in now.links],
                "hosts": [
                    [host, index[at], now.host_links[host]] for host, at in now.hosts.items()
                ],
                "landmarks": [
                    index[node]
                    for node, p in self._pulses.items()
                    if p.landmark and node in running
                ],
                "waiting": [index[node] for node in waiting],
                "awaited": waiting and in_text(self._test.waiting[waiting[0]][0], self._names),
                "converged": self.converged,
                "settled": self._settled,
                "change": self._repair and self._repair.picture(index),
            }
        return self._picture

    def _start_afresh(self) -> None:
        """Count a change, which makes all that was read before it old."""
        self.doubt()
        self._changes += 1
        self._test, self._picture = Convergence(), None
        self._last_news, self._settled = self._network.now(), False

    def _follow_routing(
        self, pulses: Mapping[str, Pulse], expected: Mapping[str, Mapping[int, str]]
    ) -> None:
        """Count the changes of routing, and judge whether it has settled."""
        now, known = self._network.now(), self._pulses
        if any(node in known and known[node].news != p.news for node, p in pulses.items()):
            self._routing, self._last_news = self._routing + 1, now
        elif self.converged and self._last_news is not None:
            self._routing += 1
        if self.converged:
            self._last_news = None
        # A router that has yet to find out that a link is dead will soon change its routes.
        informed = all(expected[n].keys() >= set(p.status.adjacent) for n, p in pulses.items())
        quiet = self._last_news is None or now >= self._last_news + SETTLED_AFTER
        self._settled = informed and quiet

    def _ask(self) -> dict[str, Pulse]:
        running = [node for node, state in self.condition.routers.items() if state == "running"]
        return self._network.poll(dict.fromkeys(running, call(Router.pulse)), SURVEY_PATIENCE)
