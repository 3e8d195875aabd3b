"""The paths between virtual neighbours: laying them, talking along them, and tearing them down.

All of it passes from neighbour to neighbour in reliable records. So a path is either whole, or
being torn down from the point where it broke.
"""

from collections.abc import Callable
from dataclasses import dataclass

from disco_mn.protocols.shared.context import Context
from disco_mn.protocols.shared.links import Link, Links
from disco_mn.protocols.vrr.records import PathSetup, PathTeardown, SetupRequest, Vset
from disco_mn.protocols.vrr.table import Table
from disco_mn.wire.names import NOBODY

MAX_HOPS = 4096
MAX_PATHS = 1 << 16


@dataclass(slots=True)
class Path:
    """One router's entry for a path between two virtual neighbours."""

    serial: int
    ends: tuple[int, int]
    """The name that asked for the path, and the one that answered."""
    links: tuple[Link | None, Link | None]
    """Toward each end; None where that end is resident here."""
    length: int
    heard: Vset | None = None
    told: Vset | None = None

    def far_and_near(self) -> tuple[int, int]:
        """The two names, at a router where the path ends."""
        return self.ends if self.links[0] else (self.ends[1], self.ends[0])


class Paths:
    """Lays, uses and tears down the paths that pass through this router."""

    def __init__(
        self,
        context: Context,
        links: Links,
        table: Table,
        on_change: Callable[[], None],
        on_answer: Callable[[int, int], bool],
    ) -> None:
        """``on_answer`` takes a name that asked and what for, and says if it is still resident."""
        self.stored: dict[int, Path] = {}
        self.ending: dict[int, Path] = {}
        """Those that end here."""
        self.on_broken: Callable[[int, int], None] = lambda far, near: None
        self._context = context
        self._links = links
        self._table = table
        self._on_change = on_change
        self._on_answer = on_answer
        self._random = context.random(f"paths/{context.stamp()}")
        links.handle(SetupRequest, lambda _, request: self.request(request))
        links.handle(PathSetup, self._on_setup)
        links.handle(PathTeardown, self._on_teardown)
        links.handle(Vset, self._on_vset)
        links.on_down.append(self._on_down)

    def request(self, request: SetupRequest) -> None:
        """Pass a request on toward its target. The nearest name other than the asker answers."""
        table, me, trail = self._table, self._context.me, request.trail
        trail = trail[: trail.index(me)] if me in trail else trail
        if not table.ways or not request.hop_limit or len(trail) >= MAX_HOPS:
            self._context.counters["drop.no-route"] += 1
            return
        via = request.via if request.via in table.ways and request.target not in table.ways else 0
        aim = via or table.endpoints.nearest(request.target, but=request.asker)
        hops, port = table.toward(aim)
        if hops:
            onward = SetupRequest(*request[:2], via, request.hop_limit - 1, (*trail, me))
            self._links.send(self._links.by_port[port], (SetupRequest, *request[:2]), onward)
        elif via:
            self.request(request._replace(via=NOBODY))
        elif not trail:
            self._on_answer(request.asker, request.target)
        elif aim != request.asker:
            serial = self._random.getrandbits(64)
            self._on_setup(None, PathSetup(serial, request.asker, aim, request.target, 0, trail))

    def tell(self, path: Path, wanted: bool, near: tuple[int, ...]) -> None:
        """Send the far end what has changed."""
        if (vset := Vset(path.serial, wanted, near)) != path.told:
            path.told = vset
            self._send_on(path, None, vset)

    def tear_down(self, path: Path, came_by: Link | None = None) -> None:
        del self.stored[path.serial]
        self.ending.pop(path.serial, None)
        for name in path.ends:
            self._table.discard(name, path.serial)
        self._send_on(path, came_by, PathTeardown(path.serial))
        self._on_change()

    def _on_setup(self, link: Link | None, setup: PathSetup) -> None:
        serial, asker, answerer, target, hops, ahead = setup
        onward = next(
            (k for k in self._links.adjacent() if ahead and k.neighbour == ahead[-1]), None
        )
        fits = serial not in self.stored and len(self.stored) < MAX_PATHS and hops < MAX_HOPS
        sane = asker != answerer and bool(hops) == bool(link)
        if not (fits and sane and (onward if ahead else self._on_answer(asker, target))):
            if link:
                self._links.send(link, (PathTeardown, serial), PathTeardown(serial))
            return
        path = self.stored[serial] = Path(
            serial, (asker, answerer), (onward, link), hops + len(ahead)
        )
        if onward:
            self._table.add(asker, serial, len(ahead), onward.port)
            self._links.send(
                onward, (PathSetup, serial), setup._replace(hops=hops + 1, ahead=ahead[:-1])
            )
        if link:
            self._table.add(answerer, serial, hops, link.port)
        if not (link and onward):
            self.ending[serial] = path
        self._on_change()

    def _on_vset(self, link: Link, vset: Vset) -> None:
        if (path := self.stored.get(vset.serial)) and link in path.links:
            self._send_on(path, link, vset)
            if path.serial in self.ending:
                path.heard = vset
                self._on_change()

    def _on_teardown(self, link: Link, teardown: PathTeardown) -> None:
        if (path := self.stored.get(teardown.serial)) and link in path.links:
            if path.serial in self.ending and path.told and path.told.wanted:
                self.on_broken(*path.far_and_near())
            self.tear_down(path, link)

    def _on_down(self, link: Link) -> None:
        for serial in list(self.stored):
            self._on_teardown(link, PathTeardown(serial))

    def _send_on(self, path: Path, came_by: Link | None, item: Vset | PathTeardown) -> None:
        for link in path.links:
            if link and link is not came_by and link.adjacent:
                self._links.send(link, (type(item).__name__, path.serial), item)
