"""What a map shows of a network: its condition, its convergence, its load and its last change."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from disco_mn.errors import RunError
from disco_mn.lab.repair import Repair, differences
from disco_mn.protocols.base import Pulse
from disco_mn.router.calls import Router, call
from disco_mn.router.convergence import Convergence, routers_named, silent_routers
from disco_mn.router.network import Network, Reading
from disco_mn.router.router_set import SURVEY_PATIENCE


class Survey:
    """The latest readings of a network's condition, convergence and load."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self.condition = network.condition()
        self.shape = 0
        """Grows when a router or a link is added or removed."""
        self.doubted = True
        """Whether something may have happened since the routers were last asked."""
        self._expected: dict[str, dict[int, str]] | None = None
        self._pulses: dict[str, Pulse] = {}
        self._test = Convergence()
        self._idle_since = 0.0
        self._readings: dict[tuple[str, str], Reading] = {}
        self._load: list[list[int]] = []
        self._repair: Repair | None = None
        self._picture: dict[str, object] | None = None

    @property
    def converged(self) -> bool:
        return self._test.converged

    def restart(self) -> None:
        """After a time without surveys. What happened in it is not known."""
        self.read_condition()
        self.doubt()
        self._test, self._readings, self._load, self._picture = Convergence(), {}, [], None
        if self._repair and self._repair.seconds is None:
            self._repair = None

    @contextmanager
    def measuring(self) -> Iterator[None]:
        """Follow what comes of any change that the block makes."""
        before, busy = None, False
        with suppress(RunError):  # The change may be to start a router that has died.
            if self._network.ours:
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

    def doubt(self) -> None:
        self._expected, self.doubted = None, True

    def read_condition(self, ours: Repair | None = None) -> None:
        old, new = self.condition, self._network.condition()
        if new == old:
            return
        self.condition = new
        self.doubt()
        if (list(old.routers), list(old.links)) != (list(new.routers), list(new.links)):
            self.shape, self._load = self.shape + 1, []
        if not self._repair or self._repair.seconds is not None:
            self._repair = ours or Repair([], self._network.now(), None, False)
        self._repair.what += differences(old, new)
        self._repair.forget(node for node, state in new.routers.items() if state != "running")
        self._test, self._picture = Convergence(), None

    def take_pulses(self) -> None:
        self._expected = self._expected or self._network.expected_ports()
        self._pulses = self._ask()
        statuses = {node: pulse.status for node, pulse in self._pulses.items()}
        self._test.add_survey(self._expected, statuses)
        if not self.converged:
            self._idle_since = self._network.now()
        if self._repair and self._repair.seconds is None:
            self._repair.update(self._pulses, self._idle_since if self.converged else None)
        self.doubted, self._picture = False, None

    def read_load(self) -> None:
        before, now = self._readings, self._network.carried()

        def rate(*ends: str) -> int:
            old, new = before.get((ends[0], ends[1])), now.get((ends[0], ends[1]))
            if not old or not new or new.time <= old.time:
                return 0
            return int(float(f"{8 * max(0, new.bytes - old.bytes) / (new.time - old.time):.2g}"))

        if now != before:  # A paused simulation keeps the load that it had.
            self._load = [[rate(a, b), rate(b, a)] for a, b in self.condition.links if before]
            self._readings, self._picture = now, None

    def trouble(self) -> str:
        """Say which routers did not answer the last survey, if any."""
        silent = silent_routers(self._test.waiting)
        return f"no answer comes from {routers_named(silent)}" if silent else ""

    def picture(self) -> dict[str, object]:
        """Routers and links go by their places in the condition."""
        if self._picture is None:
            index = {node: at for at, node in enumerate(self.condition.routers)}
            running = {node for node, state in self.condition.routers.items() if state == "running"}
            self._picture = {
                "shape": self.shape,
                "routers": list(self.condition.routers.values()),
                "links": [state for state, _ in self.condition.links.values()],
                "hosts": [[host, index[node]] for host, node in self.condition.hosts.items()],
                "load": self._load,
                "landmarks": [
                    index[node]
                    for node, p in self._pulses.items()
                    if p.landmark and node in running
                ],
                "waiting": [index[node] for node in self._test.waiting if node in running],
                "converged": self.converged,
                "change": self._repair and self._repair.picture(index),
            }
        return self._picture

    def _ask(self) -> dict[str, Pulse]:
        running = [node for node, state in self.condition.routers.items() if state == "running"]
        return self._network.poll(dict.fromkeys(running, call(Router.pulse)), SURVEY_PATIENCE)
