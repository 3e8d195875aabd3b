"""Making hosts' frames, and catching them as they were on the wire."""

import socket
import struct
from contextlib import suppress

from tests.emulation import packet_socket

MARK = b"\xd1\x5c-test"
BROADCAST = "ff:ff:ff:ff:ff:ff"
ETHERTYPES = ("0800", "0806", "86dd", "88b5", "88b6", "8847", "88cc", "9000", "0040", "ffff")
TAGS = ("", "", "", "81000007", "8100a000", "88a80fff", "88a800058100e006")


def packed(mac):
    return bytes.fromhex(mac.replace(":", ""))


def marked(src, dst, number, ethertype="9000", body=b""):
    return packed(dst + src + ethertype) + body + MARK + number.to_bytes(4, "big")


def random_frame(random, src, dst, mtu, number):
    """Any EtherType, with up to two tags, of any size that the sender's interface allows."""
    tags, ethertype = random.choice(TAGS), random.choice(ETHERTYPES)
    most = mtu - len(MARK) - 4 - (0 if tags in ("", "81000007") else len(tags) // 2)
    body = bytearray(random.randbytes(random.choice([0, 35, 90, random.randint(0, most), most])))
    if ethertype == "86dd" and len(body) > 40 and random.random() < 0.5 and not packed(dst)[0] & 1:
        body[6], body[40] = 58, random.choice([128, 135, 136])
    return marked(src, dst, number, tags + ethertype, bytes(body))


class Sniffer:
    """Keeps the frames that bear a mark. The kernel sets a VLAN tag aside; this puts it back."""

    def __init__(self, node, interface, outgoing=True, mark=MARK):
        self.socket = packet_socket(node, interface)
        self.socket.setsockopt(263, 8, 1)  # PACKET_AUXDATA
        self.outgoing, self.mark = outgoing, mark
        self.frames = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()

    def read(self):
        with suppress(OSError):
            while True:
                frame, [(_, _, auxiliary)], _, address = self.socket.recvmsg(1 << 16, 64)
                status, control, ethertype = struct.unpack("=I12xHH", auxiliary)
                if status & 0x10:
                    frame = frame[:12] + struct.pack("!HH", ethertype, control) + frame[12:]
                if self.mark in frame and (self.outgoing or address[2] != socket.PACKET_OUTGOING):
                    self.frames.append(frame)
        return self.frames
