"""The process that owns a lab's network. A thread serves each connection to its socket."""

import socket
import struct
import time
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from threading import Thread
from typing import Any

from disco_mn.backends.base import Setup
from disco_mn.backends.counters import growth, read_total
from disco_mn.errors import DiscoError, InputError, RunError, print_traceback, unknown
from disco_mn.lab.channel import Channel, EndedError
from disco_mn.lab.cleaner import Cleaner
from disco_mn.lab.monitor import NetworkMonitor
from disco_mn.lab.page_api import PageApi
from disco_mn.lab.places import Place
from disco_mn.router.network import AsBuilt
from disco_mn.router.recorder import describe_gaps
from disco_mn.router.router_set import SURVEY_PATIENCE, ExplainedTrace, Trace
from disco_mn.testbed.plugin import debug
from disco_mn.testbed.processes import ledger
from disco_mn.testbed.processes.routers import RouterProcess
from disco_mn.testbed.prompt.remote import RemoteCLI
from disco_mn.testbed.runs.emulation import Emulation
from disco_mn.traffic.fidelity import Fidelity

PATIENCE, PATIENCE_EACH = 5.0, 0.02
"""Seconds for which a router's silence may hold up the lab's other users; more in a large one."""

LEAST_TURN = 2 * SURVEY_PATIENCE
"""Seconds that a wait allows for the survey that may be under way when it asks."""

_CREDENTIALS = struct.Struct("3i")


class Owner:
    """The server in a lab's own process, which answers prompts, pages and scripts."""

    def __init__(self, emulation: Emulation, setup: Setup, place: Place, cleaner: Cleaner) -> None:
        self._emulation, self._net = emulation, emulation.net
        self._setup, self._place, self._cleaner = setup, place, cleaner
        self._watch_began: tuple[Fidelity, dict[str, int]] | None = None
        RouterProcess.patience = PATIENCE + PATIENCE_EACH * len(emulation.switches)
        self._monitor = NetworkMonitor(
            emulation, lambda node: str(emulation.switches[node].name), setup.costs.scale
        )
        self._page_api = PageApi(self._monitor, setup, place.name)
        self._prompt = RemoteCLI(self._net, self._monitor.change)
        self._hold_nodes()
        self._listener = socket.socket(socket.AF_UNIX)
        with place.socket_address() as address:
            self._listener.bind(address)
            Path(address).chmod(0o600)
        self._listener.listen()

    def serve(self) -> None:
        """Until interrupted."""
        Thread(target=self._accept, daemon=True).start()
        self._monitor.run()

    def _accept(self) -> None:
        while True:
            try:
                sock, _ = self._listener.accept()
            except OSError:  # Out of descriptors, until some client leaves.
                time.sleep(1)
                continue
            peer = sock.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
            pid, uid, _ = _CREDENTIALS.unpack(peer)
            if uid:
                sock.close()
            else:
                channel = Channel(sock, self._place.name)
                Thread(target=self._converse, args=(channel, pid), daemon=True).start()

    def _converse(self, channel: Channel, pid: int) -> None:
        """After ``restrict``, the connection may ask only what a page may, for good."""
        privileged: dict[str, Callable[..., object]] = {
            "enter": self._find_node,
            "entered": partial(ledger.note, pid, "program"),
            "prompt": partial(self._obey, channel),
            "prompt_words": self._prompt.words,
            "hosts": lambda: {host.name: host.IP() for host in self._net.hosts},
            "seed": lambda: self._setup.settings.seed,
            "watch": partial(self._monitor.do, self._watch),
            "account": partial(self._monitor.do, self._account),
            "trace": partial(self._trace, channel),
            "converge": self._converge,
            "finish_captures": partial(self._monitor.do, self._finish_captures),
        }
        privileged["restrict"] = privileged.clear
        with closing(channel), suppress(EndedError):
            while True:
                op, args = channel.request()
                try:
                    own = privileged.get(op)
                    channel.answer(own(**args) if own else self._page_api.ask(op, **args))
                except Exception as error:
                    if not isinstance(error, DiscoError):
                        print_traceback()
                    channel.refuse(self._with_log(error))

    def _with_log(self, error: Exception) -> Exception:
        if isinstance(error, RunError) and self._place.log.stat().st_size:
            return RunError(f"{error}. The routers print to {self._place.log}")
        return error

    def _hold_nodes(self) -> None:
        self._cleaner.hold(node.pid for node in self._net.values() if node.shell)

    def _node(self, name: str) -> Any:
        if name not in self._net and name not in self._emulation.switches:
            raise InputError(unknown("node", name, self._net))
        return self._net[name] if name in self._net else self._emulation.switches[name]

    def _find_node(self, node: str) -> int:
        return int(self._node(node).pid)

    def _obey(self, channel: Channel, line: str, folder: str) -> tuple[str, str] | None:
        def write(text: str) -> None:
            try:
                channel.tell(text)
            except EndedError:  # That is how a prompt passes on Ctrl-C.
                raise KeyboardInterrupt from None

        try:
            return self._prompt.obey(line, Path(folder), write)
        finally:
            self._hold_nodes()

    def _trace(self, channel: Channel, source: str, target: str, first: bool) -> Trace:
        is_address = target not in self._emulation.switches and bool({".", ":"} & set(target))
        ends = self._node(source), target if is_address else self._node(target)
        found = self._monitor.do(partial(debug.trace, *ends, first=first))
        if isinstance(found, ExplainedTrace):
            channel.tell(found.verdict)
        return found

    def _watch(self) -> AsBuilt:
        """Begin to watch the machine and the counters, for a measure."""
        self._watch_began = Fidelity(self._setup, self._emulation), read_total(self._emulation)
        return self._emulation.as_built()

    def _account(self) -> dict[str, object]:
        """Close the captures, and return the fields of a result for the time since ``watch``."""
        assert self._watch_began
        fidelity, before = self._watch_began
        counters = growth(before, read_total(self._emulation))
        found: dict[str, object] = {"counters": counters, "fidelity": fidelity.judge(counters)}
        if self._setup.capture:
            self._finish_captures()
            gaps = (gap for switch in self._net.switches for gap in switch.capture_gaps)
            found["capture_gaps"] = [gap._asdict() for gap in gaps]
        return found

    def _finish_captures(self) -> str:
        """Close all captures, and say what they lack."""
        switches = list(self._emulation.switches.values())
        if any(switch.capture for switch in switches):
            debug.capture(self._net, None)
        return describe_gaps([gap for switch in switches for gap in switch.capture_gaps])

    def _converge(self, timeout: float) -> None:
        """Others get their turns meanwhile."""
        deadline = time.monotonic() + timeout
        survey = partial(self._emulation.missing, SURVEY_PATIENCE)
        while waiting := self._monitor.do(survey, max(deadline - time.monotonic(), LEAST_TURN)):
            if time.monotonic() > deadline:
                raise self._emulation.not_converged(waiting, timeout)
            time.sleep(self._emulation.poll_interval)
