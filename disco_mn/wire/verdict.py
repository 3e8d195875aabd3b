"""What became of one packet, as far as captures and the routers' notes in them show."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from heapq import merge

from disco_mn.errors import first_few
from disco_mn.wire.codec import CaptureCodec
from disco_mn.wire.describe import Directory, is_ours
from disco_mn.wire.drops import explain_drop
from disco_mn.wire.frames import Kind, Packet
from disco_mn.wire.names import NOBODY
from disco_mn.wire.pcap import Captured, CaptureFile, RouterNote

SECOND = 10**9
LEAST_SILENCE = 3 * SECOND
"""A link counts as silent if it carries nothing for this long, and for longer than ever before."""

_LINK = re.compile(r"(.+)-eth(\d+)<->(.+)-eth(\d+)")


def verdict(frames: Sequence[Captured], files: Sequence[CaptureFile], names: Directory) -> str:
    """Judge a packet by its frames, in time order. The ``files`` must have been read through."""
    last, notes = frames[-1], {note for file in files for note in file.notes}
    if reached := _hosts_reached(frames):
        return f"Delivered to {first_few(reached)}."
    links = _Links(merge(*files), last.nanoseconds, names)
    packet = CaptureCodec(NOBODY).decode(last.data) if is_ours(last.data) else None
    router = links.receiver(last) if packet else _router_after_plain(frames, notes, links.all)
    if not router:
        return f"Last seen on {last.link}. These captures do not show what its far end did."
    own = [note for note in notes if note.router == router]
    drops = sorted((at, why) for note in own for at, why in note.drops if at >= last.nanoseconds)
    is_probe = isinstance(packet, Packet) and packet.kind == Kind.PROBE
    at_target = isinstance(packet, Packet) and names(packet.dst) == router
    if own and not any(note.start <= last.nanoseconds <= note.end for note in own):
        return f"Lost at router {router}, which was not running."
    if at_target:  # Only what strikes a frame on its way in can still stop it.
        drops = [(at, why) for at, why in drops if why in ("drop.link-loss", "drop.hook")]
    if silent := links.silent_at(router):  # Such a link refuses frames as a full one does.
        drops = [(at, why) for at, why in drops if why != "drop.queue-full"]
    if drops and (after := drops[0][0] - last.nanoseconds) < SECOND:
        counted = f"It counted that {after / 1e6:,.1f} ms after the last frame"
        return f"Dropped at router {router}: {explain_drop(drops[0][1])}. {counted}."
    if is_probe and at_target:
        return f"Delivered to router {router}."
    if isinstance(packet, Packet) and not packet.hop_limit:
        return f"Dropped at router {router}: {explain_drop('drop.hop-limit')}."
    if silent:
        return f"Lost after router {router}, whose link {first_few(silent)} was silent."
    counted = "counted no drop" if own else "has left no counters in these captures"
    doubt = "It ended there if its name lives there" if is_probe else "It may have been lost"
    return (
        f"Last seen going to router {router}, which {counted}. {doubt}; or it went on by a link "
        "that lost it, or that these captures lack."
    )


def _ends(link: str) -> dict[str, bool]:
    """Return the nodes of a link, and whether each is a host. Only hosts have a port 0."""
    found = _LINK.fullmatch(link)
    return {found[1]: found[2] == "0", found[3]: found[4] == "0"} if found else {}


def _hosts_reached(frames: Sequence[Captured]) -> list[str]:
    """Name the hosts that got the packet. Its first frame as a host sends it is no arrival."""
    reached = []
    for before, frame in enumerate(frames):
        if before and frame.link != frames[0].link and not is_ours(frame.data):
            hosts = [node for node, is_host in _ends(frame.link).items() if is_host]
            unwrapped = any(is_ours(earlier.data) for earlier in frames[:before])
            reached += hosts or [f"the host on {frame.link}"] * unwrapped
    return list(dict.fromkeys(reached))


def _router_after_plain(
    frames: Sequence[Captured], notes: Iterable[RouterNote], links: Iterable[str]
) -> str | None:
    """Name the router that took a frame without our header, from a host or from a daemon."""
    left = _ends(frames[-2].link) if frames[1:] and frames[-2].link != frames[-1].link else {}
    switches = [n for n, is_host in _ends(frames[-1].link).items() if not is_host and n not in left]
    # With no other link of the switch to go by, the frame may as well have come from it.
    if len(switches) != 1 or sum(switches[0] in _ends(link) for link in links) < 2:
        return None
    return next((note.router for note in notes if note.switch == switches[0]), switches[0])


class _Links:
    """Which routers send on each link, and how long it was quiet around one moment."""

    def __init__(self, frames: Iterable[Captured], moment: int, names: Directory) -> None:
        self.all: set[str] = set()
        self._names = names
        self._senders: dict[str, set[str]] = defaultdict(set)
        self._before: dict[str, int] = {}
        self._after: dict[str, int] = {}
        self._longest_gap: dict[str, int] = defaultdict(int)
        self._end = moment
        for frame in frames:
            link, self._end = frame.link, frame.nanoseconds
            self.all.add(link)
            if not is_ours(frame.data):
                continue
            self._senders[link].add(names.sender(frame.data))
            if self._end > moment:
                self._after.setdefault(link, self._end)
            else:
                gap = self._end - self._before.get(link, self._end)
                self._longest_gap[link] = max(self._longest_gap[link], gap)
                self._before[link] = self._end

    def receiver(self, frame: Captured) -> str | None:
        others = self._senders[frame.link] - {self._names.sender(frame.data)}
        return others.pop() if len(others) == 1 else None

    def silent_at(self, router: str) -> list[str]:
        return [
            link
            for link, since in self._before.items()
            if router in self._senders[link]
            and self._after.get(link, self._end) - since
            > max(LEAST_SILENCE, 1.25 * self._longest_gap[link])
        ]
