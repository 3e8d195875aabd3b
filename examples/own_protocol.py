"""A protocol from outside the package: python examples/own_protocol.py [simulate|emulate]

Every router floods its name once, and each remembers the link on which it first heard that name.
The paths are whatever won the race, and nothing repairs them.

It is a plugin too:

    disco-mn --plugin examples/own_protocol.py stretch ring:6 --protocol first-heard
"""

import sys
from typing import NamedTuple

from disco_mn import Drop, Protocol, measure_stretch, register_protocol
from disco_mn.wire.records import Name, record


@record(200)
class Heard(NamedTuple):
    name: Name


class FirstHeard(Protocol):
    def build(self):
        self.ports = {}
        self.links.handle(Heard, self.on_heard)
        self.links.on_up.append(self.on_neighbour)

    def on_neighbour(self, link):
        for name in (*self.residents, *self.ports):
            self.links.send(link, name, Heard(name))

    def on_heard(self, link, heard):
        if heard.name not in self.ports and heard.name not in self.residents:
            self.ports[heard.name] = link.port
            self.links.broadcast(heard.name, heard)

    def route(self, packet):
        if packet.dst not in self.ports:
            raise Drop("no-route")
        return self.ports[packet.dst], "first heard"

    def state(self):
        return {"routes": len(self.ports)}


register_protocol("first-heard", FirstHeard)

if __name__ == "__main__":
    backend = sys.argv[1] if len(sys.argv) > 1 else "simulate"
    summary = measure_stretch("grid:3x3", protocol="first-heard", backend=backend)["summary"]
    print(f"{summary['delivered']:.0%} delivered, mean stretch {summary['later']['mean']:.2f}")
