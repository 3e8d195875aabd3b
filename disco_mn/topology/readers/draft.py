"""What a reader fills in. Whatever a file holds is used, ignored with a notice, or refused."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from disco_mn.errors import unknown
from disco_mn.topology.builder import Builder
from disco_mn.topology.lookalikes import note_of_lookalikes
from disco_mn.topology.model import MAX_NODES, Link, Node, Topology, plural
from disco_mn.topology.options import ENDS, Options
from disco_mn.topology.readers.attributes import parse, recognise
from disco_mn.topology.reading import listed
from disco_mn.topology.units import LINK_QUANTITIES, NoUnitError, number

Role = tuple[str, str | None]
"""Which link attribute a value gives, and the unit of a bare number."""


class Draft(Builder):
    """A topology that is being read, with the user's options and the notices so far."""

    plain = "cost"
    """What a link's value is, where the format does not say."""
    wants_demands = False
    """Whether a format that holds both should give its demands, and not its links."""

    def __init__(self, name: str, options: Options | None = None) -> None:
        super().__init__(name)
        self.options = options or Options()
        self.costs_optional = False
        """Whether the format itself says what a link without a cost costs."""
        self._roles: dict[Any, Role | None] = {}
        self._given: set[str] = set()
        self._zero_costs = self._zero_rates = 0
        self._undeclared: dict[str, None] = {}
        self._segments: list[tuple[str, Collection[str], dict[str, Any]]] = []

    # Accounting.

    def note_undeclared(self, nodes: Iterable[str]) -> None:
        """Say which nodes, if any, the file names only in its links."""
        if names := dict.fromkeys(nodes):
            self.note(f"links name the undeclared nodes {listed(names)}; added them")

    def check_count(self, what: str, declared: int, found: int, firm: bool = True) -> None:
        if declared != found:
            mismatch = f"it declares {plural(declared, what)}, but has {found:,}"
            if firm:
                raise ValueError(f"{mismatch}; it may be cut short, or the count needs mending")
            self.note(mismatch)

    # Nodes.

    def declare(self, node: str, label: str | None = None, x: Any = None, y: Any = None) -> None:
        known = x is not None and y is not None
        self.declare_node(Node(node, label, (number(str(x)), number(str(y))) if known else None))

    def declare_node(self, node: Node) -> None:
        if node.id in self.nodes:
            raise ValueError(f"two nodes have the id {node.id!r}; rename one")
        if len(self.nodes) >= MAX_NODES:
            raise ValueError(f"the limit is {MAX_NODES:,} nodes")
        self.add_node(node)

    def declared(self, node: str) -> str:
        if node not in self.nodes:
            raise ValueError(unknown("node", node, self.nodes) if self.nodes else "no nodes yet")
        return node

    def tolerated(self, node: str) -> str:
        """For formats in which published files do leave some nodes undeclared."""
        if node not in self.nodes:
            self._undeclared[node] = None
        return node

    def guess_geography(self) -> None:
        """For formats whose positions are meant for longitude and latitude, but need not be."""
        places = [node.position for node in self.nodes.values() if node.position]
        self.geographic = bool(places) and all(abs(x) <= 180 and abs(y) <= 90 for x, y in places)

    # Links.

    def link(self, a: str, b: str, attributes: Mapping[Any, Any] | None = None) -> None:
        """Join two declared nodes."""
        self.add_link(Link(self.declared(a), self.declared(b), **self.values(attributes or {})))

    def segment(self, name: str, ends: Collection[str], attributes: Mapping[Any, Any]) -> None:
        """A medium that these nodes share. For more than two, a router stands in for it."""
        members = list(dict.fromkeys(map(self.declared, ends)))
        if len(members) > 2:
            self._segments.append((name, members, self.values(attributes)))
        elif len(ends) > 1:
            self.link(members[0], members[-1], attributes)
        else:
            self.ignore("segments with no second node", [name])

    def add_demand(self, a: str, b: str, amount: str, unit: str) -> None:
        self.add_link(Link(a, b, **self.value("rate", amount, unit)))

    def unit_option(self, key: str, unit: str) -> str:
        return f"--units {key}={unit}"

    def recognise(self, name: str) -> Role | None:
        return recognise(name)

    def role(self, name: Any) -> Role | None:
        """What a column or attribute of this name gives. The options go before the name."""
        if name not in self._roles:
            known, columns = self.recognise(text := str(name).strip()), self.options.columns
            spellings = (text.lower(), text.lower().partition(" (")[0])
            if key := next((k for k, c in columns.items() if str(c).lower() in spellings), None):
                known = key, known[1] if known and known[0] == key else None
            elif known and known[0] in columns:
                known = None
            self._roles[name] = known
        return self._roles[name]

    def value(self, key: str, text: str, unit: str | None) -> dict[str, Any]:
        """As a keyword for a link."""
        if key == "cost" and self.options.ignore_costs:
            return {}
        if key == "cost" and self._defers_zero(text):
            return {}
        self._given.add(key)
        try:
            return {key: parse(key, text, self.options.units.get(key, unit))}
        except ValueError as error:
            if key == "cost":
                raise ValueError(f"{error}; to count hops, give --ignore-costs") from None
            raise

    def values(self, attributes: Mapping[Any, Any]) -> dict[str, Any]:
        """A published file cannot be edited to add a unit, so a number without one is left out."""
        values: dict[str, Any] = {}
        names: dict[str, object] = {}
        for name, value in attributes.items():
            if value is None or (text := str(value)) == "":
                continue
            if not (role := self.role(name)):
                self.ignore("link attributes", [name])
                continue
            key, unit = role
            if key == "rate" and not self.wants_demands and _is_zero(text):
                self._zero_rates += 1  # As Mininet and its relatives take it.
                self._given.add(key)
                continue
            try:
                values |= self.value(key, text, unit)
            except NoUnitError:
                option = self.unit_option(key, LINK_QUANTITIES[key].written_in)
                self.note(f"ignored {name!r}, which has no unit; {option} gives one")
                continue
            if key in names:
                self.ignore("link attributes", [names[key]])
            names[key] = name
        return values

    def _defers_zero(self, cost: str) -> bool:
        """Whether a cost is 0, as all so far are. Such a file has no costs, and says so thus."""
        if _is_zero(cost) and (self._zero_costs or "cost" not in self._given):
            self._zero_costs += 1
            self._given.add("cost")
            return True
        if self._zero_costs:
            raise ValueError(
                "an earlier link has the cost 0, and costs must be above zero; to count hops, "
                "give --ignore-costs"
            )
        return False

    # Finishing.

    def build(self) -> Topology:
        self._add_segments()
        for key in sorted({*self.options.columns, *self.options.units} - {*ENDS} - self._given):
            raise ValueError(f"no link has a {key}; check --columns and --units against the file")
        try:
            "".join([*self.nodes, *(node.label or "" for node in self.nodes.values())]).encode()
        except UnicodeError:
            raise ValueError("a name holds half of a character; mend its \\u escape") from None
        self.note_undeclared(self._undeclared)
        if twins := note_of_lookalikes(self.nodes):
            self.note(twins)
        if self._zero_costs:
            self.note("all its costs are 0, so links are counted in hops")
        if self._zero_rates:
            self.note(f"took the rate 0 for no limit, on {plural(self._zero_rates, 'link')}")
        if "cost" in self._given and not self.costs_optional:
            unpriced = sum(link.cost is None for link in self.links)
            if 0 < unpriced < len(self.links):
                self.note(f"took the cost 1 for {plural(unpriced, 'link')} with none")
        self.note_ignored()
        return super().build()

    def _add_segments(self) -> None:
        hubs = []
        for name, members, values in self._segments:
            while name in self.nodes:
                name = f"segment {name}"
            hubs.append(name)
            self.declare(name)
            for member in members:
                self.add_link(Link(member, name, **values))
        if hubs:
            self.note(f"added a router for each segment of more than two nodes: {listed(hubs)}")


def _is_zero(text: str) -> bool:
    return bool(re.fullmatch(r"0+([.,]0*)?(\s*[^\W\d]\S*)?", text.strip()))


def words(line: str, shape: str, least: int | None = None) -> list[str]:
    """Split a line that should have the words of ``shape``, or at ``least`` so many of them."""
    found, most = line.split(), len(shape.split())
    if not (least or most) <= len(found) <= most:
        raise ValueError(f"expected '{shape}', found {line[:60]!r}")
    return found
