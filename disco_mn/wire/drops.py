"""The reasons for which routers drop packets, in words. docs/debugging.md lists their counters."""

_REASONS = {
    "no-route": "it has no route to the name",
    "unknown-name": "its database does not hold the name",
    "stale-address": "the packet's route ended at the wrong router",
    "dead-label": "the packet's route names a link that is down",
    "route-too-long": "the route does not fit in a header",
    "hop-limit": "the packet had run out of hops",
    "queue-full": "a link refused it, being full or silent",
    "congestion": "the link was congested",
    "link-loss": "the link lost it",
    "link-down": "the link was down",
    "too-big": "it is too large for the link",
    "socket-full": "the router read too slowly",
    "send-buffer-full": "without root, the router's socket could not fill the link's queue",
    "delay-line-full": "the router's delay line was full",
    "same-port": "its destination is behind the port that it came from",
    "link-local": "its address is for one link only",
    "multicast": "broadcasts are not carried",
    "not-a-host": "its name is a router's, not a host's",
    "duplicate": "the flood had come before",
    "malformed": "it is malformed",
    "hook": "the hook dropped it",
}
ON_THE_WAY_IN = tuple(
    f"drop.{why}" for why in ("link-loss", "socket-full", "delay-line-full", "malformed", "hook")
)
ON_THE_WAY_OUT = tuple(
    f"drop.{why}" for why in ("queue-full", "send-buffer-full", "link-down", "too-big")
)
"""These strike a frame before a router has chosen its way, and after."""


def explain_drop(counter: str) -> str:
    """Put a counter such as ``drop.no-route`` into words, if it is ours and not a plugin's."""
    reason = _REASONS.get(counter.removeprefix("drop."))
    return f"{reason} ({counter})" if reason else counter
