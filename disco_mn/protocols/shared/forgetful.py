"""Forgetful routing (Karpilovsky and Rexford), as §4.2 of the Disco paper suggests it.

A router keeps only the offers that it uses, so its control plane no longer grows with its degree.
It pays in messages: when a kept offer gets worse, the neighbours must repeat theirs.
"""

from disco_mn.protocols.shared.announcements import Announce, Refresh, Withdraw
from disco_mn.protocols.shared.context import Context
from disco_mn.protocols.shared.links import Link, Links
from disco_mn.protocols.shared.vector import Ranking, Vector
from disco_mn.wire.names import NOBODY


class ForgetfulVector(Vector):
    """A path vector that keeps only the offers that it uses, and asks again for others."""

    def __init__(self, context: Context, links: Links, paths: bool) -> None:
        super().__init__(context, links, paths=paths)
        self._last_radius, self._last_size = self.radius, self.size

    def _on_announce(self, link: Link, offer: Announce) -> None:
        old = self._offers.get(offer.origin, {}).get(link)
        if old and (offer.cost > old.cost or (offer.role, offer.reach) != (old.role, old.reach)):
            self._recall(offer.origin)
        super()._on_announce(link, offer)

    def _is_spare(self, link: Link, offer: Announce) -> bool:
        return False  # It is forgotten only once it has been reviewed.

    def _on_withdraw(self, link: Link, withdraw: Withdraw) -> None:
        if link in self._offers.get(withdraw.origin, ()):
            self._recall(withdraw.origin)
        super()._on_withdraw(link, withdraw)

    def _reviewed(self, eligible: dict[int, Ranking]) -> None:
        for origin in eligible.keys() & self._offers.keys():
            kept = {link for *_, link, _ in eligible[origin][:1]}
            if origin in self.table:
                kept.add(self.table[origin].link)
            self._offers[origin] = {k: o for k, o in self._offers[origin].items() if k in kept}
            if not kept:
                del self._offers[origin], self._ranks[origin]
        # Routers that we turned away may now belong in the vicinity.
        if self.radius > self._last_radius or (self.size and not self._last_size):
            self._recall(NOBODY)
        self._last_radius, self._last_size = self.radius, self.size

    def _recall(self, origin: int) -> None:
        self._links.broadcast((Refresh, origin), Refresh(origin))
