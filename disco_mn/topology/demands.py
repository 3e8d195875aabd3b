"""Traffic matrices. The topology readers read them too, into a draft that keeps each direction."""

import os
import re
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

from disco_mn.errors import blaming
from disco_mn.topology.formats import read_source
from disco_mn.topology.model import Link, Topology, plural
from disco_mn.topology.options import Options
from disco_mn.topology.readers.draft import Draft, Role
from disco_mn.topology.source import Source
from disco_mn.topology.units import RATE

_AMOUNT = RATE._replace(what="demand", least=0)
_FORMATS = ("sndlib", "sndlib-xml", "repetita", "csv", "edge-list", "adjacency-matrix")


class Demands(NamedTuple):
    """A traffic matrix as its file gave it: the rate from each source to each target."""

    name: str
    flows: tuple[tuple[str, str, float], ...]
    """Each source, its target, and bits a second."""
    notices: tuple[str, ...]

    @property
    def digest(self) -> str:
        return sha256(repr(self.flows).encode()).hexdigest()[:12]


class _Matrix(Draft):
    plain, wants_demands = "rate", True

    def __init__(self, name: str, options: Options) -> None:
        super().__init__(name, options)
        self.amounts: dict[tuple[str, str], float] = {}
        self._repeated = self._local = 0

    def recognise(self, name: str) -> Role | None:
        role = super().recognise(re.sub(r"(?i)^(demand|traffic|volume|value)", "rate", name))
        return role if role and role[0] == "rate" else None

    def unit_option(self, key: str, unit: str) -> str:
        return f"--demand-unit {unit}"

    def value(self, key: str, text: str, unit: str | None) -> dict[str, Any]:
        return {key: _AMOUNT.parse(text, self.options.units.get(key, unit))}

    def add_link(self, link: Link) -> None:
        if link.rate is None:
            raise ValueError("each demand needs an amount, in a column like 'demand (Mbit/s)'")
        ends = link.a, link.b
        if link.rate and link.a == link.b:
            self._local += 1
        elif link.rate:
            self._repeated += ends in self.amounts
            self.amounts[ends] = self.amounts.get(ends, 0) + link.rate

    def build(self) -> Topology:
        if not self.amounts:
            raise ValueError("it holds no demands; give an SNDlib, REPETITA or CSV file of them")
        if self._repeated:
            self.note(f"added {plural(self._repeated, 'demand')} to another of the same pair")
        if self._local:
            self.note(f"dropped {plural(self._local, 'demand')} from a node to itself")
        self.note_ignored()
        return Topology(self.name, {}, [], notices=tuple(self.notices))


def load_demands(path: str | os.PathLike[str], unit: str | None = None) -> Demands:
    """``unit`` is that of bare numbers, in place of any that the file implies."""
    with blaming("demand_unit", unit):
        options = Options.parse({"units": unit and {"rate": unit}})
    with blaming("demands", path):
        source = Source.read(Path(path), options)
        notices = read_source(source, matrix := _Matrix(source.name, options), _FORMATS).notices
    flows = tuple((a, b, rate) for (a, b), rate in matrix.amounts.items())
    return Demands(source.name, flows, notices)
