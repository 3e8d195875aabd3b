"""How a topology and results show themselves in a notebook: as the report would show them."""

from collections.abc import Sequence
from io import BytesIO

from disco_mn.experiments.record import Result
from disco_mn.progress import Progress
from disco_mn.report import measures
from disco_mn.report.drawing import picture
from disco_mn.report.lettering import lettering
from disco_mn.report.page import fragment
from disco_mn.report.parts import Section, Table
from disco_mn.topology.model import Topology
from disco_mn.topology.summary import summary

DOTS_AN_INCH = 140


def show_topology(topology: Topology) -> str:
    with lettering(Progress()):
        figure = picture(topology)
        figure.set_size_inches(5.6, 4.2)
        table = Table("", ("", "Count"), summary(topology))
        return _html(Section(topology.name, list(topology.notices), [table], {"map": figure}))


def show_results(results: Sequence[Result]) -> str:
    with lettering(Progress()):
        return "".join(map(_html, measures.sections(results)))


def _html(section: Section) -> str:
    pictures = {}
    for name, figure in section.figures.items():
        figure.savefig(png := BytesIO(), format="png", dpi=DOTS_AN_INCH)
        pictures[name] = png.getvalue()
    # Jupyter would typeset whatever lies between two dollar signs in users' names.
    return f'<div class="tex2jax_ignore mathjax_ignore">{fragment(section, pictures)}</div>'
