"""What became of one packet, as far as captures and the routers' notes in them show."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from heapq import merge

from disco_mn.errors import first_few
from disco_mn.wire.codec import CaptureCodec
from disco_mn.wire.describe import Directory, is_ours
from disco_mn.wire.drops import ON_THE_WAY_IN, ON_THE_WAY_OUT, explain_drop
from disco_mn.wire.frames import Kind, Packet
from disco_mn.wire.names import NOBODY
from disco_mn.wire.pcap import Captured, CaptureFile, RouterNote

PROMPTLY, AT_THE_LATEST = 20 * 10**6, 10**9
"""The nanoseconds within which a router counts a drop, and a very busy one."""

LEAST_SILENCE = 3 * 10**9
"""A link counts as silent if it carries nothing for this long, and for longer than ever before."""

_LINK = re.compile(r"(.+)-eth(\d+)<->(.+)-eth(\d+)")


def verdict(frames: Sequence[Captured], files: Sequence[CaptureFile], names: Directory) -> str:
    """Judge a packet by its frames, in time order."""
    last, links = frames[-1], _Links(merge(*files), frames[-1].nanoseconds, names)
    notes = {note for file in files for note in file.notes}
    packets = [p for frame in frames if is_ours(frame.data) and (p := _packet(frame))]
    if reached := _hosts_reached(frames):
        hosts = first_few(reached.values())
        floods = [p for p in packets if p.kind == Kind.FLOOD and p.payload and not p.payload[0] & 1]
        if floods and links.first_heard.get(floods[0].payload[:6]) not in reached:
            return (
                f"No router had a route to its destination, so it was flooded. It reached {hosts}, "
                "and none of them is known to be that."
            )
        return f"Delivered to {hosts}."
    if is_ours(last.data):
        router, packet = links.receiver(last), _packet(last)
    else:
        router, packet = _router_after_plain(frames, notes, links.all), None
    if not router:
        return f"Last seen on {last.link}. These captures do not show what its far end did."
    own, silent = [note for note in notes if note.router == router], links.silent_at(router)
    arrived = bool(packet and packet.kind == Kind.PROBE and names(packet.dst) == router)
    return _at_router(router, last.nanoseconds, packet, arrived, own, silent)


def _at_router(
    router: str,
    when: int,
    packet: Packet | None,
    at_target: bool,
    notes: Sequence[RouterNote],
    silent: Sequence[str],
) -> str:
    """Judge a packet whose last frame went to this router, by its notes and its silent links."""
    if notes and not any(note.start <= when <= note.end for note in notes):
        return f"Lost at router {router}, which was not running."
    held = max((note.delay for note in notes), default=0)
    drops = sorted(
        (at - when, why)
        for note in notes
        for at, why in note.drops
        if 0 <= at - when <= held + AT_THE_LATEST and (why in ON_THE_WAY_IN or not at_target)
        if not (
            silent and why in ON_THE_WAY_OUT
        )  # A silent link refuses frames as a full one does.
    )
    dropped = ""
    if drops:
        after, why = drops[0]
        counted = f"It counted that {after / 1e6:,.1f} ms after the last frame"
        dropped = f"at router {router}: {explain_drop(why)}. {counted}."
        if after <= held + PROMPTLY:
            return f"Dropped {dropped}"
    if at_target:
        return f"Delivered to router {router}."
    if packet and not packet.hop_limit:
        return f"Dropped at router {router}: {explain_drop('drop.hop-limit')}."
    if silent:
        return f"Lost after router {router}, whose link {first_few(silent)} was silent."
    if dropped:
        return f"Perhaps dropped {dropped}"
    counted = "counted no drop then" if notes else "has left no counters in these captures"
    here = "It is a probe, so it ends there if its name lives there. Or else it"
    return (
        f"Last seen going to router {router}, which {counted}. "
        f"{here if packet and packet.kind == Kind.PROBE else 'It'} may have gone on by a link that "
        "lost it, or that these captures lack."
    )


def _packet(frame: Captured) -> Packet | None:
    item = CaptureCodec(NOBODY).decode(frame.data)
    return item if isinstance(item, Packet) else None


def _ends(link: str) -> dict[str, bool]:
    """Return the nodes of a link, and whether each is a host. Only hosts have a port 0."""
    found = _LINK.fullmatch(link)
    return {found[1]: found[2] == "0", found[3]: found[4] == "0"} if found else {}


def _hosts_reached(frames: Sequence[Captured]) -> dict[str, str]:
    """Name each host that got the packet, by its link. Its sender's own frame is no arrival."""
    reached = {}
    for before, frame in enumerate(frames):
        if before and frame.link != frames[0].link and not is_ours(frame.data):
            hosts = [node for node, is_host in _ends(frame.link).items() if is_host]
            unwrapped = any(is_ours(earlier.data) for earlier in frames[:before])
            if hosts or unwrapped:
                reached[frame.link] = hosts[0] if hosts else f"the host on {frame.link}"
    return reached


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
        self.first_heard: dict[bytes, str] = {}
        """The link on which each host's MAC address first sent, which is that host's own."""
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
                self.first_heard.setdefault(frame.data[6:12], link)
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
