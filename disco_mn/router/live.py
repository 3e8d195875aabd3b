"""A protocol on real interfaces."""

from collections.abc import Callable
from functools import partial
from typing import Any

from disco_mn.errors import print_traceback
from disco_mn.protocols.base import Sighting, Status
from disco_mn.router.calls import Router
from disco_mn.router.config import Offloads, PortConfig, RouterConfig
from disco_mn.router.datapath import Datapath, Wiring
from disco_mn.router.drop_log import DropLog
from disco_mn.router.ebpf.datapath import KernelDatapath
from disco_mn.router.edge import Edge
from disco_mn.router.edge.stations import Station
from disco_mn.router.linux import set_patient
from disco_mn.router.loop import Loop
from disco_mn.router.memo import MemoDatapath
from disco_mn.router.offload import Offloaded
from disco_mn.router.outside import Outside
from disco_mn.router.port_manager import PortManager
from disco_mn.router.ports import Port
from disco_mn.router.recorder import Gap
from disco_mn.wire.codec import Codec
from disco_mn.wire.frames import Packet
from disco_mn.wire.names import FlatName, marked, router_name
from disco_mn.wire.pcap import RouterNote


class LiveRouter(Router):
    """A router that runs a protocol on real interfaces, whenever its loop runs."""

    def __init__(self, config: RouterConfig, loop: Loop) -> None:
        self._config = config
        self._drop_log: DropLog | None = None
        self._loop = loop
        self._ports: dict[int, Port] = {}
        me = router_name(config.name)
        codec = Codec(me)
        if config.datapath == "scapy":
            from disco_mn.wire.scapy_codec import ScapyCodec

            hook = self._run_hook if config.hook else None
            codec = ScapyCodec(me, hook, config.whole_frames, self._on_hook_error)
        self.protocol = config.protocol(config.name, config.settings, loop.clock, self, codec)
        self._edge = Edge(self.protocol, partial(self.transmit, control=False), config.flood)
        wiring = Wiring(self.protocol, self._edge, self._ports, loop)
        self._memo: MemoDatapath | None = None
        self._datapath = Datapath(wiring)
        if config.datapath == "ebpf":
            self._datapath = KernelDatapath(wiring, config.program)
        elif config.datapath == "p4":
            from disco_mn.router.p4.datapath import P4Datapath

            self._datapath = P4Datapath(wiring, config.program)
        elif config.datapath == "python" and not self.protocol.why_not_repeatable(config.settings):
            self._datapath = self._memo = MemoDatapath(wiring)
        self._port_manager = PortManager(wiring, self._datapath)
        self.outside = Outside(self.protocol, config.flood, loop, self._port_manager.set_ports)

    def watch_changes(self, listener: Callable[..., None]) -> None:
        """Have ``listener`` called when a neighbour or a host comes or goes."""
        links = self.protocol.links
        for listeners in (links.on_up, links.on_down, self._edge.stations.on_change):
            listeners.append(listener)

    def close(self) -> None:
        """Let go of every socket and forwarder, with no word to the protocol or its neighbours."""
        self._datapath.close()
        self._port_manager.close()
        self.outside.close()

    # The protocol's shell.

    def transmit(self, port: int, frame: bytes, control: bool) -> None:
        if (out := self._ports.get(port)) is None:
            self.protocol.counters["drop.link-down"] += 1
        elif control:
            out.send_control(frame)
        else:
            out.send(frame)
            if self._memo:
                self._memo.last_sent = (port, frame)

    def deliver(self, packet: Packet) -> None:
        self._edge.deliver(packet)

    # What the owner may ask, beside what it may ask of any router.

    def start(self) -> None:
        self._loop.release()

    def set_ports(self, ports: dict[int, PortConfig]) -> None:
        self.outside.set_ports(ports)
        if self._memo:
            # Waiting its turn, a router finds more frames at each. A delay line cannot wait.
            set_patient(not self._loop.poller.precise)

    def set_offloads(self, offloads: Offloads) -> None:
        self._port_manager.set_offloads(offloads)
        self._datapath.flush()

    def set_captures(self, paths: dict[int, str]) -> None:
        """Append each of these ports' frames to a file, and stop capturing the others."""
        self._port_manager.set_captures(paths)
        self._drop_log = self._drop_log or DropLog(self.protocol.counters)
        self._loop.after_each_turn = self._drop_log.look

    def finish_captures(self) -> tuple[list[Gap], RouterNote]:
        """Close every capture. Returns what the files lack, and its drops since they began."""
        self._port_manager.set_captures({})
        log = self._drop_log or DropLog(self.protocol.counters)
        self._drop_log = self._loop.after_each_turn = None
        delay = max((port.config.inbound.delay for port in self._ports.values()), default=0)
        note = RouterNote(self._config.name, "", round(1e9 * delay), *log.close())
        return self._port_manager.take_gaps(), note

    def stations(self) -> list[tuple[int, Station]]:
        """Each address of a host, with its port."""
        self._port_manager.catch_up()
        return [item for at in self._edge.stations.by_name.values() for item in at.items()]

    def addresses(self) -> list[bytes]:
        """Those of its hosts and their groups."""
        return [station.address for _, station in self.stations()] + self._edge.listeners.groups()

    def counts(self) -> dict[str, int]:
        for port in self._ports.values():
            port.count_overruns()
        self._datapath.count()
        counts = super().counts()
        if isinstance(self._datapath, Offloaded) and any(
            p.config.rate for p in self._ports.values()
        ):
            # A forwarder never learns that a queue refused its frame. The qdiscs count them all.
            dropped = sum(queue.dropped for queue in self._port_manager.monitor.queues().values())
            counts["drop.queue-full"] = max(counts.get("drop.queue-full", 0), dropped)
        return counts

    def sightings(self) -> list[Sighting]:
        return self._datapath.sightings() + super().sightings()

    def status(self) -> Status:
        self._port_manager.catch_up()
        self._datapath.flush()
        status = super().status()
        # Its owner cannot know whether an outside link should have a neighbour.
        adjacent = [port for port in status.adjacent if not self._ports[port].config.outside]
        return status._replace(pending=status.pending + self._edge.pending(), adjacent=adjacent)

    def tables(self) -> dict[str, object]:
        if not (tree := self._edge.tree):
            return super().tables()
        shown = {
            "root": FlatName(tree.spanning.place.root),
            "branches": marked(link.neighbour for link in tree.branches),
            "groups": marked(tree.groups()),
        }
        return super().tables() | {"tree": shown}

    def _run_hook(self, frame: Any) -> bool:
        assert self._config.hook
        return self._config.hook(self._config.name, frame) is not False

    def _on_hook_error(self, error: BaseException) -> None:
        """The user's mistake costs the frame, not the router. Once is enough to show it."""
        self.protocol.context.log(f"the hook raised {error!r}")
        self.protocol.counters["hook_errors"] += 1
        if self.protocol.counters["hook_errors"] == 1:
            print_traceback()
