"""GML, as in the Topology Zoo."""

import html
import re

import networkx as nx

from disco_mn.topology.readers.draft import Draft
from disco_mn.topology.readers.graphs import add_networkx
from disco_mn.topology.readers.markup import check_brackets
from disco_mn.topology.source import Source


def fits(source: Source) -> bool:
    return source.has(r"^[ \t]*graph\s*\[")


def read(source: Source, draft: Draft) -> None:
    check_brackets(source)
    # The Zoo's files have parallel links without saying so, and repeat their labels.
    text = re.sub(r"(?m)^[ \t]*multigraph[ \t]+\d", "", source.text)
    text = re.sub(r"(?m)^([ \t]*graph\s*\[)", r"\1 multigraph 1 ", text, count=1)
    try:
        graph = nx.parse_gml(text.split("\n"), label=None)
    except (nx.NetworkXError, AttributeError, TypeError, IndexError) as error:
        raise ValueError(f"not valid GML: {html.unescape(str(error))}") from None
    add_networkx(draft, graph)
