"""Disco that spreads packets over several next hops, once it knows their destination's address.

disco-mn --plugin examples/spread.py run examples/spread.yaml
"""

from disco_mn import DiscoVariant, register_protocol
from disco_mn.wire.frames import Mode


class Spread(DiscoVariant):
    def next_hop(self, packet, ways):
        """A source takes any way. Others take any that leads closer, so that packets arrive."""
        if packet.mode not in (Mode.DIRECT, Mode.LANDMARK):  # It is still looking for the address.
            return ways[0]
        if packet.src != self.me:
            ways = [way for way in ways if way.remaining < ways[0].cost]
        return self.random.choice(ways)


register_protocol("spread", Spread)
