"""What a live page needs of a daemon, and that only its kernel can tell."""

import struct
from contextlib import suppress
from ipaddress import IPv4Network
from typing import Any, NamedTuple

from disco_mn.protocols.daemon import HOSTS, ROUTERS
from disco_mn.router.closing import close_soon
from disco_mn.router.filters import sent_except_to
from disco_mn.router.linux import attach_filter, inside_namespace
from disco_mn.router.netlink import link_and_route_events
from disco_mn.router.ports import EVERY_ETHERTYPE, overruns, packet_socket
from disco_mn.testbed.links.link import is_router
from disco_mn.testbed.plugin.ports import ends

_SET_AUXDATA = 263, 8, 1
_LENGTH_ON_WIRE = struct.Struct("4xI")
_MOST_AT_ONCE = 1 << 14


class ControlSent(NamedTuple):
    """The control frames that a daemon has sent to other routers."""

    frames: int = 0
    bytes: int = 0
    missed: int = 0
    """The frames that came too fast to be read, and are in neither count."""


class KernelWatch:
    """Hears of changes to one router's links and routes, and counts its daemon's frames.

    Those are all that leave for other routers, but ARP and the IPv4 that is forwarded. So under an
    overlay they include the data.
    """

    def __init__(self, switch: Any) -> None:
        self._switch = switch
        self._sent = ControlSent()
        with inside_namespace(switch.pid):
            self._events = link_and_route_events()
            self._tap = packet_socket(EVERY_ETHERTYPE)
        attach_filter(self._tap, sent_except_to(map(IPv4Network, (HOSTS, ROUTERS))))
        self._tap.setsockopt(*_SET_AUXDATA)
        self.count_from_zero()

    def stirred(self) -> bool:
        """Say whether a link or a route has changed since this was last asked."""
        for events in range(_MOST_AT_ONCE):
            try:
                self._events.recv(1)
            except BlockingIOError:
                return events > 0
            except OSError:  # Some were lost, which is news too.
                continue
        return True

    def control_sent(self) -> ControlSent:
        frames, size, missed = self._sent
        ports = {near.name for _, near, far in ends(self._switch) if is_router(far.node)}
        with suppress(BlockingIOError):
            for _ in range(_MOST_AT_ONCE):
                _, [(_, _, about)], _, (port, *_) = self._tap.recvmsg(1, 64)
                if port in ports:
                    frames, size = frames + 1, size + _LENGTH_ON_WIRE.unpack_from(about)[0]
        self._sent = ControlSent(frames, size, missed + overruns(self._tap))
        return self._sent

    def count_from_zero(self) -> None:
        self.control_sent()
        self._sent = ControlSent()

    def close(self) -> None:
        self._events.close()
        close_soon(self._tap)
