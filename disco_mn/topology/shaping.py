"""What one direction of a link does to frames. Both running backends start from this."""

from typing import NamedTuple

from disco_mn.topology.model import Link, Topology
from disco_mn.topology.units import PACKET_BYTES
from disco_mn.wire.frames import ETHERNET_SIZE, MAX_OVERHEAD

DEFAULT_QUEUE = 100 * PACKET_BYTES
FULL_FRAME = ETHERNET_SIZE + MAX_OVERHEAD + 1500
BURST_SECONDS = 0.002
"""After a lull, an emulated link may send this much of its rate at once, or one full frame."""


class Shaping(NamedTuple):
    """The rate, delay, loss and queue of one direction of a link."""

    rate: float = 0.0
    """Bits a second, Ethernet header included; 0 for no limit."""
    delay: float = 0.0
    loss: float = 0.0
    queue: int = DEFAULT_QUEUE
    """Bytes of data that may wait. Only a rate makes anything wait."""


def shaping_of(topology: Topology, link: Link, sender: str) -> Shaping:
    buffer = topology.nodes[sender].buffer
    queue = link.queue or (buffer // topology.degrees[sender] if buffer else DEFAULT_QUEUE)
    return Shaping(link.rate or 0.0, link.delay or 0.0, link.loss or 0.0, queue)
