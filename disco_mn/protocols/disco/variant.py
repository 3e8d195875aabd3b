"""Disco with a user's own rules: for landmarks, for the routes to keep, and for next hops."""

from collections.abc import Callable, Collection, Mapping
from functools import lru_cache
from inspect import signature
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from disco_mn.errors import InputError
from disco_mn.protocols.disco.extra import Rule
from disco_mn.protocols.disco.landmarks import Candidate
from disco_mn.protocols.disco.protocol import Disco
from disco_mn.protocols.disco.sizes import vicinity_size
from disco_mn.protocols.forwarding import Rules
from disco_mn.wire.frames import Kind, Mode, Packet

if TYPE_CHECKING:
    from disco_mn.topology.costs import Costs
    from disco_mn.topology.model import Topology

RULES = {
    "rank_routers": ("graph",),
    "is_landmark": ("router", "settings"),
    "keeps": ("route", "settings"),
    "next_hop": ("self", "packet", "ways"),
}
"""The points of variation, with their arguments."""


class Way(NamedTuple):
    """A neighbour that offers a route to where a packet is heading."""

    port: int
    cost: int
    """Of the whole route from here, by way of that neighbour."""
    remaining: int
    """Of the neighbour's own route. Packets cannot loop if this is always below the best cost."""


@lru_cache(maxsize=8)
def _scores(
    rank: Callable[[Any], object], nodes: tuple[str, ...], links: tuple[tuple[str, str, int], ...]
) -> object:
    """Ask a user's rule for its scores. A sweep asks again for every run, so answers are kept."""
    import networkx as nx

    graph = nx.empty_graph(nodes)
    graph.add_weighted_edges_from(links)
    return rank(graph)


class DiscoVariant(Disco):
    """Disco, with whichever of four rules a subclass gives. docs/variants.md describes them."""

    rule_family = Rules.COMPACT
    rank_routers: ClassVar[Callable[[Any], Mapping[str, float]] | None] = None
    is_landmark: ClassVar[Callable[[Candidate, Any], bool] | None] = None
    keeps: ClassVar[Callable[..., bool] | None] = None
    next_hop: ClassVar[Callable[..., Way] | None] = None
    _routing = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name, arguments in RULES.items():
            try:
                if (rule := getattr(cls, name)) is not None:
                    signature(rule).bind(*arguments)
            except TypeError:
                raise TypeError(f"{cls.__name__}.{name} must take {', '.join(arguments)}") from None
        if cls.rank_routers and cls.is_landmark:
            raise TypeError(f"{cls.__name__} has both rank_routers and is_landmark; keep one")

    @classmethod
    def cautions(cls, settings: Any, running: int = 0) -> list[str]:
        if cls.rank_routers and settings.landmarks != "pinned":
            raise InputError(
                f"{cls.__name__} ranks its landmarks from the whole graph, which only the commands "
                "and experiments do; use those, and leave the option landmarks out",
                "landmarks",
            )
        if cls.is_landmark and settings.landmarks != "random":
            raise InputError(
                f"{cls.__name__} has its own rule for landmarks; give landmarks=random, so that "
                "it is used",
                "landmarks",
            )
        if cls.next_hop and settings.forgetful:
            cause = "forgetful routing leaves next_hop no ways to choose from; leave it out"
            raise InputError(cause, "forgetful")
        found = super().cautions(settings, running)
        if cls.next_hop:
            found.append("this variant chooses its own next hops, so no bound on stretch need hold")
        elif cls.keeps:
            found.append(
                "this variant keeps routes of its own, so the bounds on stretch hold only if "
                "every next hop on a shortest path keeps them too"
            )
        return found

    @classmethod
    def briefing_alone(cls, name: str, settings: Any) -> None:
        if cls.rank_routers and settings.landmarks != "pinned":
            raise InputError(
                f"{cls.__name__} ranks landmarks from the whole graph; give every router "
                "--landmarks pinned, and those that it would choose --set landmark=true"
            )

    @classmethod
    def landmarks_from_graph(
        cls, topology: "Topology", costs: "Costs", settings: Any
    ) -> Collection[str] | None:
        if not cls.rank_routers:
            return None
        links = tuple(
            (k.a, k.b, cost) for k, cost in zip(topology.links, costs.values, strict=True)
        )
        scores = _scores(cls.rank_routers, tuple(topology.nodes), links)
        if not isinstance(scores, Mapping) or not scores or scores.keys() - topology.nodes.keys():
            raise InputError(f"{cls.__name__}.rank_routers must return a dict of routers' scores")
        allowed = [node for node in scores if topology.nodes[node].landmark is not False]
        count = vicinity_size(len(topology.nodes), settings.landmark_factor)
        return sorted(allowed, key=lambda node: (-scores[node], node))[:count]

    @classmethod
    def extra_rule(cls, settings: Any) -> Rule | None:
        stock, own = super().extra_rule(settings), cls.keeps
        if not own:
            return stock
        return lambda route: bool(stock and stock(route)) or bool(own(route, settings))

    @classmethod
    def why_not_repeatable(cls, settings: Any) -> str | None:
        if cls.next_hop:
            return "this variant chooses its next hops in Python"
        return super().why_not_repeatable(settings)

    def build(self) -> None:
        super().build()
        self.random = self.context.random("variant")
        """Chance that follows from the seed and the router's name, for ``next_hop``."""
        if type(self).next_hop:
            self.vector.offer_everything()
        if rule := type(self).is_landmark:
            self.landmarks.use_rule(lambda router: rule(router, self.settings))

    def route(self, packet: Packet) -> tuple[int, str]:
        choose = type(self).next_hop
        if not choose or self._routing or packet.kind == Kind.MESSAGE:
            return super().route(packet)
        self._routing = True  # A waypoint routes the packet again, and the rule is asked only once.
        try:
            port, cause = super().route(packet)
        finally:
            self._routing = False
        if packet.mode in (Mode.LABELS, Mode.EXPLICIT):
            return port, cause
        goal = packet.dst if packet.mode == Mode.DIRECT else packet.landmark
        ways = sorted(map(Way._make, self.vector.ways_to(goal)), key=lambda w: w.port != port)
        if len(ways) < 2 or ways[0].port != port:
            return port, cause
        if (way := choose(self, packet, ways)) not in ways:
            raise TypeError(f"{type(self).__name__}.next_hop must return one of its ways: {way!r}")
        return way.port, cause if way.port == port else "variant's next hop"
