"""Captures of daemons' links. Our own routers write theirs; here a thread of the owner does."""

from collections.abc import Iterable
from threading import Thread
from typing import Any

from disco_mn.router.linux import inside_namespace
from disco_mn.router.loop import Loop
from disco_mn.router.recorder import Gap, Recorder
from disco_mn.testbed.plugin.capture import tell_of_gaps

TURN = 0.02


class Recording:
    """A thread that writes the captures of daemons' links."""

    def __init__(self) -> None:
        self._loop = Loop()
        self._recorders: dict[str, tuple[Any, Recorder]] = {}
        """For each file, the switch and what writes it."""
        self._thread: Thread | None = None

    def follow(self, switches: Iterable[Any]) -> None:
        """Write the files that these switches want, and no others."""
        wanted = {
            path: (switch, switch.intfs[port].name)
            for switch in switches
            for port, path in (switch.capture.paths() if switch.capture else {}).items()
        }
        thread, self._thread = self._thread, None
        if thread:
            thread.join()
        gaps: list[Gap] = []
        for path in self._recorders.keys() - wanted.keys():
            switch, recorder = self._recorders.pop(path)
            switch.capture_gaps += (own := recorder.close())
            gaps += own
        tell_of_gaps(gaps)
        for path in wanted.keys() - self._recorders.keys():
            switch, interface = wanted[path]
            with inside_namespace(switch.pid):
                recorder = Recorder(interface, path, self._loop, switch.counters)
            self._recorders[path] = switch, recorder
        if wanted:
            self._thread = Thread(target=self._run, daemon=True)
            self._thread.start()

    def close(self) -> None:
        self.follow(())
        self._loop.close()

    def _run(self) -> None:
        while self._thread:
            self._loop.run(TURN)
