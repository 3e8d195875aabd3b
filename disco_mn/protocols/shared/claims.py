"""Finding two routers with one name, however far apart, where no one owner gave out the names.

Each router floods a claim to its name now and then. The flood goes from neighbour to neighbour, as
routing cannot be trusted while a name is in two places. A router keeps silent until it is started
or hears a claim, so an emulation that is joined to nothing sends none.
"""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from disco_mn.protocols.shared.context import Context
from disco_mn.protocols.shared.links import Link, Links
from disco_mn.protocols.shared.vector import MAX_ORIGINS
from disco_mn.wire.records import U32, U64, Blob, record

PERIOD = 30.0
"""The least seconds between a router's claims. With more routers, it is a second for each."""

AFTER_CHANGE = 1.0
_PROOF = 2
"""So many claims show that a namesake lives. A single one may be our own, from before a restart."""


@record(43)
class Claim(NamedTuple):
    """One router's word that it has this name. ``boot`` is drawn anew each time that it starts."""

    boot: U64
    serial: U32
    text: Blob


class Claims:
    """Floods this router's claim, passes on those of others, and tells of a namesake."""

    def __init__(
        self, context: Context, links: Links, boot: int, on_change: Callable[[], None]
    ) -> None:
        """``on_change`` is called when :meth:`has_namesake` may have changed."""
        self._context, self._links, self._on_change = context, links, on_change
        self._own = Claim(boot, 0, context.name.encode())
        self._heard: dict[int, tuple[Claim, float]] = {}
        self._namesakes: Counter[int] = Counter()
        self._timer = context.timer(self._claim)
        links.handle(Claim, self._on_claim)
        links.on_up.append(self._on_neighbour)

    def start(self) -> None:
        if not self._timer.armed:
            self._timer.restart(AFTER_CHANGE)

    def names(self) -> list[str]:
        return [claim.text.decode(errors="replace") for claim, _ in self._heard.values()]

    def has_namesake(self) -> bool:
        return any(count >= _PROOF for count in self._namesakes.values())

    def _on_neighbour(self, _: Link) -> None:
        if self._timer.armed:
            self._timer.within(AFTER_CHANGE)

    def _claim(self) -> None:
        period = max(PERIOD, len(self._heard))
        for boot, (_, when) in list(self._heard.items()):
            if when < self._context.clock.now - 2 * period:
                del self._heard[boot], self._namesakes[boot]
        self._own = self._own._replace(serial=self._own.serial + 1)
        self._pass_on(self._own, None)
        self._timer.restart(period)
        self._on_change()

    def _on_claim(self, link: Link, claim: Claim) -> None:
        known, _ = self._heard.get(claim.boot, (None, 0))
        stale = claim.serial <= known.serial if known else len(self._heard) >= MAX_ORIGINS
        if stale or claim.boot == self._own.boot:
            return
        self._heard[claim.boot] = claim, self._context.clock.now
        self._pass_on(claim, link)
        self.start()
        if claim.text == self._own.text:
            self._namesakes[claim.boot] += 1
            if self._namesakes[claim.boot] <= _PROOF:
                self._timer.within(0)
            self._on_change()

    def _pass_on(self, claim: Claim, ingress: Link | None) -> None:
        for link in self._links.adjacent():
            if link is not ingress:
                self._links.pass_on(link.port, claim)
