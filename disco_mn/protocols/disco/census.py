"""Estimating n by synopsis diffusion (§4.1).

Each router draws a random token, and all gossip the smallest tokens they have heard. While
there are fewer routers than the synopsis holds, the count is exact; beyond that, the largest
token kept shows how densely tokens lie. A synopsis can only grow, so a router that loses a
neighbour starts a new epoch, in which everyone is counted afresh.
"""

from collections.abc import Callable

from disco_mn.protocols.context import BATCH, Context
from disco_mn.protocols.links import Link, Links
from disco_mn.wire.messages import Synopsis

TOKENS = 256
"""The standard error is 1/√(TOKENS - 2), about 6%."""

TOKEN_SPACE = 1 << 32
MAX_ESTIMATE = 1 << 24
RISE_AFTER = 0.25
FALL_AFTER = 2.0
"""Seconds that a count must stand, plus two round trips. A low one may be an unfinished recount."""

RECOUNT_AFTER = 1.0


def estimate(tokens: list[int]) -> int:
    """The number of routers that a sorted synopsis stands for."""
    if len(tokens) < TOKENS:
        return len(tokens)
    return max(TOKENS, min(round((TOKENS - 1) * TOKEN_SPACE / (tokens[-1] + 1)), MAX_ESTIMATE))


class Census:
    def __init__(self, context: Context, links: Links, on_change: Callable[[int], None]) -> None:
        self.n = 0
        """The estimate; 0 until the first count has settled."""
        self._links = links
        self._clock = context.clock
        self._changed = context.clock.now
        self._on_change = on_change
        self._token = context.random("census").randrange(TOKEN_SPACE)
        self._epoch = 0
        self._tokens = [self._token]
        self._heard: set[int] = set()
        self._gossip = context.timer(self._merge)
        self._settle = context.timer(self._publish)
        self._recount = context.timer(lambda: self._begin(self._epoch + 1))
        self._settle.restart(RISE_AFTER)
        links.handle(Synopsis, self._on_synopsis)
        links.on_up.append(lambda link: links.send(link, Synopsis, self._synopsis()))
        links.on_down.append(lambda _: self._recount.within(RECOUNT_AFTER))

    def pending(self) -> list[str]:
        counting = self._gossip.armed or self._settle.armed or self._recount.armed
        return ["the estimate of n"] if counting else []

    def _synopsis(self) -> Synopsis:
        return Synopsis(self._epoch, tuple(self._tokens))

    def _begin(self, epoch: int) -> None:
        self._epoch = min(epoch, TOKEN_SPACE - 1)
        self._tokens, self._heard = [], {self._token}
        self._recount.cancel()
        self._gossip.throttle(BATCH)

    def _on_synopsis(self, link: Link, synopsis: Synopsis) -> None:
        if synopsis.epoch > self._epoch:
            self._begin(synopsis.epoch)
        if synopsis.epoch == self._epoch:
            self._heard.update(synopsis.tokens)
            self._gossip.throttle(BATCH)

    def _merge(self) -> None:
        tokens = sorted(self._heard.union(self._tokens))[:TOKENS]
        self._heard.clear()
        if tokens != self._tokens:
            self._tokens = tokens
            self._links.broadcast(Synopsis, self._synopsis())
            self._changed = self._clock.now
            self._settle.restart(RISE_AFTER)

    def _publish(self) -> None:
        n = estimate(self._tokens)
        quiet = (RISE_AFTER if n >= self.n else FALL_AFTER) + 2 * self._links.round_trip()
        if n == self.n:
            return
        if self._gossip.armed or self._links.greeting() or self._clock.now < self._changed + quiet:
            self._settle.restart(RISE_AFTER / 4)
        else:
            self.n = n
            self._on_change(n)
