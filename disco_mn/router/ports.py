"""Packet sockets on one interface, with a delay line where the link needs one."""

import errno
import socket
import struct
from collections import Counter
from collections.abc import Callable
from functools import partial
from random import Random

from disco_mn.router import filters
from disco_mn.router.batches import FRAME_BUFFER
from disco_mn.router.closing import close_soon
from disco_mn.router.config import CONTROL_CLASS, UNSEEN, PortConfig
from disco_mn.router.delay import DelayLine, Sink as Sink
from disco_mn.router.linux import attach_filter
from disco_mn.router.loop import Loop
from disco_mn.router.receiver import Reader as Reader, Receiver
from disco_mn.router.sender import Sender
from disco_mn.router.unfinished import FINISHED, SOL_PACKET, report_unfinished
from disco_mn.wire.frames import ETHERTYPE, MAX_OVERHEAD

HOST_MTU = 1500
LINK_MTU = HOST_MTU + MAX_OVERHEAD
BURST = 256
"""Frames read from one socket before the others get a turn."""

SOCKET_BUFFER = 4 << 20
EVERY_ETHERTYPE = 3
ETHERTYPE_MISSED, MISSED_PAD = 0x88B6, 4
"""eBPF puts this type and two spare bytes into each frame from a host that it leaves to us. A
socket for every EtherType would get all the others too, since it is served first."""

_SO_SNDBUFFORCE, _SO_RCVBUFFORCE = 32, 33
_PACKET_ADD_MEMBERSHIP, _PACKET_STATISTICS, _PACKET_IGNORE_OUTGOING = 1, 6, 23
_PROMISCUOUS = 1


def enlarge_receive_buffer(sock: socket.socket) -> None:
    _set_buffer(sock, _SO_RCVBUFFORCE, socket.SO_RCVBUF, SOCKET_BUFFER)


def _set_buffer(sock: socket.socket, forced: int, limited: int, size: int) -> None:
    """Root may pass the machine's limit. Others get as much as that allows."""
    try:
        sock.setsockopt(socket.SOL_SOCKET, forced, size)
    except PermissionError:
        sock.setsockopt(socket.SOL_SOCKET, limited, size)


def buffer_sizes() -> tuple[int, int]:
    """Return the bytes that a port's sockets are granted here, to receive and to send."""
    with socket.socket(socket.AF_UNIX) as sock:
        _enlarge_buffers(sock)
        kinds = socket.SO_RCVBUF, socket.SO_SNDBUF
        receive, send = (sock.getsockopt(socket.SOL_SOCKET, kind) // 2 for kind in kinds)
    return receive, send


def _enlarge_buffers(sock: socket.socket) -> None:
    enlarge_receive_buffer(sock)
    _set_buffer(sock, _SO_SNDBUFFORCE, socket.SO_SNDBUF, 16 * SOCKET_BUFFER)


def packet_socket(ethertype: int = 0) -> socket.socket:
    """Open one that receives this type on all interfaces, or by default nothing until bound.

    As root, its send buffer outlasts any qdisc's limit.
    """
    kind = socket.SOCK_RAW | socket.SOCK_NONBLOCK
    sock = socket.socket(socket.AF_PACKET, kind, socket.htons(ethertype))
    _enlarge_buffers(sock)
    return sock


def overruns(sock: socket.socket) -> int:
    """The frames that found a packet socket full, since this was last asked."""
    return int(struct.unpack("II", sock.getsockopt(SOL_PACKET, _PACKET_STATISTICS, 8))[1])


class Port:
    """One interface of a router, with the sockets that read and write it.

    Control frames have a socket of their own, so data cannot crowd them out of a buffer.
    """

    def __init__(
        self,
        config: PortConfig,
        loop: Loop,
        counters: Counter[str],
        random: Random,
        reader: Reader | None,
        in_kernel: bool,
        outlet: str | None = None,
    ) -> None:
        """``in_kernel`` says whether the router has the eBPF program.

        A host's frames are read from the interface ``outlet``, if that is given.
        """
        self.ifindex = socket.if_nametoindex(config.interface)
        self._loop = loop
        self._counters = counters
        self._sockets: list[socket.socket] = []
        self._senders: list[Sender] = []
        self._inward, self._outward = (DelayLine(loop, counters, random) for _ in range(2))
        self.retune(config)
        self._follows_filters = reader is not None and not config.host
        """A socket for our own EtherType gets whatever the filters of the ingress pass."""
        if reader and any(config.inbound):
            reader = one_by_one(partial(self._inward.hold, partial(_alone, reader)))
        try:
            if outlet:
                self._open(EVERY_ETHERTYPE, reader, unfinished=True, interface=outlet)
                self.send = self.send_control = self._open(EVERY_ETHERTYPE, None, unfinished=True)
            elif config.host:
                missed = in_kernel and not config.read_by_router
                ethertype = ETHERTYPE_MISSED if missed else EVERY_ETHERTYPE
                self.send = self.send_control = self._open(ethertype, reader, unfinished=True)
            else:
                # The socket that is bound first is served last, and Linux makes no copy for it.
                self.send = self._open(ETHERTYPE, reader, unfinished=in_kernel)
                self.send_control = self._open(ETHERTYPE, reader, control=True)
        except OSError:
            self.close()
            raise
        self.set_mtu(HOST_MTU)

    def can_retune(self, config: PortConfig) -> bool:
        """Not if a delay line or a filter would come or go, which changes who reads the port."""
        lines = (self._inward, config.inbound), (self._outward, config.outbound)
        same_lines = all(any(line.impairment) == any(impairment) for line, impairment in lines)
        same_filters = self._follows_filters or config.filtered == self.config.filtered
        return same_lines and same_filters and config.macs == self.config.macs

    def retune(self, config: PortConfig) -> None:
        self.config = config
        self._inward.impairment, self._outward.impairment = config.inbound, config.outbound
        self._loop.poller.precise |= bool(config.inbound.delay or config.outbound.delay)

    def set_mtu(self, mtu: int) -> None:
        self.mtu = mtu
        for sender in self._senders:
            sender.mtu = mtu

    def count_overruns(self) -> None:
        """Count the frames that the kernel dropped because this router read too slowly."""
        for sock in self._sockets:
            if drops := overruns(sock):
                self._counters["drop.socket-full"] += drops

    def close(self) -> None:
        self.count_overruns()
        self._inward.open = self._outward.open = False
        while self._sockets:
            self._loop.unwatch(sock := self._sockets.pop())
            close_soon(sock)

    def _open(
        self,
        ethertype: int,
        reader: Reader | None,
        control: bool = False,
        unfinished: bool = False,
        interface: str = "",
    ) -> Sink:
        """Read a socket into ``reader``, if there is one. Returns what sends on it."""
        sock = packet_socket()
        self._sockets.append(sock)
        far, own = self.config.macs or (b"", b"")
        if not self.config.host:
            attach_filter(sock, filters.requiring(own + far) + filters.of_class(control))
        if not control and (self.config.outside or self.config.host == UNSEEN):
            # A real card would keep back the frames for other addresses. This ends with the socket.
            request = struct.pack("iH10x", self.ifindex, _PROMISCUOUS)
            sock.setsockopt(SOL_PACKET, _PACKET_ADD_MEMBERSHIP, request)
        if control:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, CONTROL_CLASS)
        tags = ethertype == EVERY_ETHERTYPE
        if unfinished:
            report_unfinished(sock, tags)
        sock.setsockopt(SOL_PACKET, _PACKET_IGNORE_OUTGOING, 1)
        sock.bind((interface or self.config.interface, ethertype if reader else 0))
        if reader:
            pad = MISSED_PAD if ethertype == ETHERTYPE_MISSED else 0
            receiver = Receiver(sock, reader, self._loop, self._counters)
            finishing = partial(receiver.read_unfinished, pad, tags)
            self._loop.watch(sock, finishing if unfinished else receiver.read)
        prefix = FINISHED if unfinished else b""
        sender = Sender(sock, prefix, bool(self.config.host), self._loop, self._counters)
        self._senders.append(sender)
        send = sender.send_now if control else sender.send
        send = partial(_addressed, send, far) if far else send
        return partial(self._outward.hold, send) if any(self._outward.impairment) else send


def one_by_one(sink: Sink) -> Reader:
    def reader(frames: list[bytes]) -> None:
        for frame in frames:
            sink(frame)

    return reader


def _addressed(send: Sink, mac: bytes, frame: bytes) -> None:
    send(mac + frame[len(mac) :])


def _alone(reader: Reader, frame: bytes) -> None:
    reader([frame])


def read_burst(receive: Callable[[int], bytes], sink: Sink) -> None:
    for _ in range(BURST):
        try:
            frame = receive(FRAME_BUFFER)
        except BlockingIOError:
            return
        except OSError as error:
            if error.errno != errno.ENETDOWN:  # Netlink tells of that, too.
                raise
            return
        sink(frame)
