"""The edge between plain Ethernet hosts and flat names. No I/O."""

from disco_mn.router.edge.bridge import Edge as Edge
