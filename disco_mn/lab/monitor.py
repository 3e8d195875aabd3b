"""Keeping a picture of a network up to date, for as long as a page asks for it.

One thread does all that touches the network. A page only ever gets the latest picture, so one that
is slow or gone holds up nothing. Surveys cost the routers time, so they are rare while nothing
changes, and stop when nobody looks.
"""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from threading import Condition as Signal
from typing import NoReturn, TypeVar

from disco_mn.collector import collect_fully_less_often
from disco_mn.errors import UnansweredError
from disco_mn.lab.chores import LEAST_PAUSE, Chore
from disco_mn.lab.listening import Taps
from disco_mn.lab.player import Player
from disco_mn.lab.stamps import Stamp
from disco_mn.lab.survey import Survey
from disco_mn.router.network import Condition, Network

TICK = 0.05
LOAD_SHARE, IDLE_SHARE = 0.005, 0.002
"""Of the time, what reading the load may take; and each other survey, while nothing changes."""

LONG_POLL = 2.0
FORGOTTEN_AFTER = 10.0
STALLED_AFTER = 5.0
TURN_PATIENCE = 60.0
_T = TypeVar("_T")


class NetworkMonitor:
    """The one thread that touches a network, and keeps the latest picture of it for pages."""

    def __init__(
        self,
        network: Network,
        switch_name: Callable[[str], str],
        cost_scale: int,
        player: Player | None = None,
    ) -> None:
        """A simulation needs a ``player`` to run its clock."""
        self.network, self.switch_name, self.player = network, switch_name, player
        self.survey = survey = Survey(network, cost_scale)
        self.taps = Taps(network)
        self._jobs: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._read_condition = Chore(survey.read_condition, IDLE_SHARE)
        self._take_pulses = Chore(survey.take_pulses, IDLE_SHARE)
        self._read_load = Chore(survey.read_load, LOAD_SHARE)
        self._stirred = False
        self._unsettled = self._ticked = self._wanted = -math.inf
        self.awake = False
        """Whether anybody looks."""
        self._outdated = False
        self._trouble = ""
        self._published = Signal()
        self._picture: dict[str, object] = {}
        self._stamps: dict[str, Stamp] = {}
        self._counts: dict[str, Stamp] = {}
        """The stamps without their times, which change too often to wake a page for."""
        self._version = 0

    def run(self) -> NoReturn:
        collect_fully_less_often()
        while True:
            behind = self.player and self.player.behind
            with suppress(Empty):
                self._jobs.get(timeout=(0 if behind else TICK) if self.awake else None)()
            if time.monotonic() > self._wanted + FORGOTTEN_AFTER:
                self.awake = False
                self.taps.close_unused(0)
            elif self.awake and (
                self._jobs.empty() or time.monotonic() > self._ticked + LEAST_PAUSE
            ):
                self._tick()

    # For other threads.

    def do(self, work: Callable[[], _T], seconds: float = TURN_PATIENCE) -> _T:
        """Have the monitor's thread make a call, if its turn comes within ``seconds``."""
        future: Future[_T] = Future()

        def job() -> None:
            if not future.set_running_or_notify_cancel():
                return
            self._outdated = not self.awake
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(error)

        self._jobs.put(job)
        if not wait([future], seconds).done and future.cancel():
            raise UnansweredError(
                f"the network has been busy with an earlier command for {seconds:.0f} s, so "
                "nothing was done; interrupt any that is running at a prompt, and try again"
            )
        return future.result()

    def change(self, work: Callable[[], None]) -> None:
        """The same for a call that may change the network. Whoever looks is told the cost."""
        self.do(partial(self._change, work))

    def attend(self) -> None:
        """Somebody is looking."""
        self._wanted = time.monotonic()
        if not self.awake:
            self.do(self._wake)

    def news(self, after: int) -> dict[str, object]:
        """Return the picture, once it is not the one numbered ``after``, or else in a while.

        The stamps of its parts come in any case, with the time by which to judge them.
        """
        self.attend()
        with self._published:
            self._published.wait_for(lambda: self._version != after, LONG_POLL)
            now = time.monotonic()
            state = {"version": self._version, "stamps": self._stamps, "time": now}
            state["stalled"] = now > self._ticked + STALLED_AFTER
            return state if self._version == after else self._picture | state

    # On the monitor's thread.

    def condition(self) -> Condition:
        if self._outdated:
            self._outdated = False
            self.survey.read_condition()
        return self.survey.condition

    def refresh(self) -> None:
        """Look at the routers now."""
        self._unsettled = time.monotonic()
        self.survey.take_pulses()
        self._publish()

    def _change(self, work: Callable[[], None]) -> None:
        if not self.awake:
            work()
            return
        with self.survey.measuring():
            work()
        # Measuring has just done both. To repeat them at once would hold up the news.
        self._read_condition.count_as_done()
        self._take_pulses.count_as_done()
        self._unsettled = time.monotonic()
        self._publish()

    def _wake(self) -> None:
        if not self.awake:
            self.survey.restart()
            self._read_condition.count_as_done()
            self._unsettled = self._ticked = time.monotonic()
            self.awake, self._outdated = True, False
            self._publish()

    def _tick(self) -> None:
        now = self._ticked = time.monotonic()
        try:
            if self.player:
                self.player.advance()
            self.taps.read()
            self.taps.close_unused(FORGOTTEN_AFTER)
            self._survey(now)
        except Exception as error:  # A router has died, say. The lab must go on.
            self._trouble, self._stirred = str(error), True
        self._publish()

    def _survey(self, now: float) -> None:
        survey = self.survey
        if survey.converged or (self.player and self.player.speed):
            self._unsettled = now
        if self.network.stirred():
            self._stirred = True
        if self._read_condition.run_if_due(now if self._stirred else None):
            if self._stirred:
                self._stirred, self._unsettled = False, now
                survey.doubt()
            self._publish()
        settled = survey.converged and not survey.doubted
        if self._take_pulses.run_if_due(None if settled else self._unsettled):
            self._trouble = ""
        self._read_load.run_if_due(most_pause=LEAST_PAUSE if survey.load_is_old else math.inf)

    def _publish(self) -> None:
        survey = self.survey
        stamps = survey.stamps()
        trouble = self._trouble or survey.trouble()
        picture = survey.picture() | {"state": survey.stamp(), "trouble": trouble}
        if self.player:
            picture["player"] = self.player.picture()
        chores = {
            "condition": self._read_condition,
            "pulses": self._take_pulses,
            "load": self._read_load,
        }
        timed = {
            part: stamps.get(part, Stamp()) | Stamp(until=chore.good_until)
            for part, chore in chores.items()
        }
        with self._published:
            self._stamps = stamps | timed
            if (picture, stamps) != (self._picture, self._counts):
                self._picture, self._counts, self._version = picture, stamps, self._version + 1
                self._published.notify_all()
