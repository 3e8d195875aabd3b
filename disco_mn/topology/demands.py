"""Traffic matrices. The topology readers read them too, into a draft that keeps each direction."""

import os
import re
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

from disco_mn.errors import InputError, blaming
from disco_mn.topology.formats import FORMATS, read_source
from disco_mn.topology.model import Link, Topology, plural
from disco_mn.topology.options import Options
from disco_mn.topology.readers import matrix
from disco_mn.topology.readers.draft import Draft, Role
from disco_mn.topology.source import Source
from disco_mn.topology.units import RATE

_AMOUNT = RATE._replace(what="demand", least=0)
DEMAND_FORMATS = ("sndlib", "sndlib-xml", "repetita", "csv", "edge-list", "adjacency-matrix")
_FORMATS = FORMATS | {
    "adjacency-matrix": replace(FORMATS["adjacency-matrix"], fits=matrix.fits_demands)
}
MAX_LINES = 5_000_000
_TOPOLOGYS_OPTIONS = re.compile(r"--(no-)?(header|columns)")


class Demands(NamedTuple):
    """A traffic matrix as its file gave it: the rate from each source to each target."""

    name: str
    flows: tuple[tuple[str, str, float], ...]
    """Each source, its target, and bits a second."""
    notices: tuple[str, ...]

    @property
    def digest(self) -> str:
        return sha256(repr(self.flows).encode()).hexdigest()[:12]

    def summarise(self) -> dict[str, float | None]:
        """Count its nodes and demands. A node's degree is how many others it sends to."""
        nodes = len({end for a, b, _ in self.flows for end in (a, b)})
        rates = [rate / 1e6 for _, _, rate in self.flows]
        return {
            "nodes": nodes,
            "demands": len(rates),
            "mean_degree": len(rates) / nodes,
            "pairs_with_demand": len(rates) / (nodes * (nodes - 1)),
            "total_mbit_s": sum(rates),
            "largest_mbit_s": max(rates),
        }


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


def load_demands(
    path: str | os.PathLike[str], unit: object = None, format_name: object = None
) -> Demands:
    """``unit`` is that of bare numbers, in place of any that the file implies."""
    with blaming("demand_unit", unit):
        options = Options.parse({"units": unit and {"rate": unit}, "format": format_name})
    with blaming("demands", path):
        return read_demands(Source.read(Path(path), options, has_options=False))[0]


def read_demands(source: Source) -> tuple[Demands, str]:
    """Return a file's demands, and the words that say how it was read."""
    if (lines := source.count_lines()) > MAX_LINES:
        raise source.error(f"it has {lines:,} lines, and the limit is {MAX_LINES:,}; keep fewer")
    draft = _Matrix(source.name, source.options)
    try:
        read = read_source(source, draft, _FORMATS, DEMAND_FORMATS)
    except InputError as error:
        raise InputError(_reworded(str(error))) from None
    flows = tuple((a, b, rate) for (a, b), rate in draft.amounts.items())
    return Demands(source.name, flows, tuple(map(_reworded, read.notices))), str(read.read_as)


def _reworded(message: str) -> str:
    """Put the words and remedies for demands in place of those that a topology's reader gives."""
    message = re.sub(r"\b(a|no) link(s?)\b", r"\1 demand\2", message)
    cause, _, remedy = message.rpartition("; ")
    if _TOPOLOGYS_OPTIONS.search(remedy):
        header = "begin with a header like 'source,target,demand (Mbit/s)'"
        return f"{cause}; {'if not, ' * remedy.startswith('if ')}{header}"
    return message.replace("--format", "--demand-format")
