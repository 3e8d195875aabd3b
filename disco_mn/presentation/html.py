"""Sections as HTML, for the report's page and for notebooks. All text is escaped."""

from base64 import b64encode
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from io import BytesIO

from matplotlib.figure import Figure

from disco_mn.presentation.fonts import drawing_style
from disco_mn.presentation.parts import Alarm, Section, Table
from disco_mn.presentation.plots import draw
from disco_mn.progress import Progress

PIXELS_AN_INCH = 140


def image(name: str, figure: Figure, png: bytes) -> str:
    """Write a figure's picture into an element, at the width that suits its lettering."""
    width = round(figure.get_figwidth() * PIXELS_AN_INCH)
    source = f"data:image/png;base64,{b64encode(png).decode()}"
    return f'<img alt="{escape(name)}" width="{width}" src="{source}">'


def fragment(section: Section, images: Iterable[str] = ()) -> str:
    """Write a section, given its figures as elements. Its terms are left to :func:`glossary`."""
    parts = [f"<h2>{escape(section.title)}</h2>"]
    for note in section.notes:
        kind = "alarm" if isinstance(note, Alarm) else "note"
        parts.append(f'<p class="{kind}">{escape(note)}</p>')
    parts += map(_table, section.tables)
    parts += (f'<div class="picture">{element}</div>' for element in images)
    return "<section>" + "\n".join(parts) + "</section>\n"


def glossary(terms: Mapping[str, str]) -> str:
    entries = (f"<dt>{escape(term)}</dt><dd>{escape(text)}</dd>" for term, text in terms.items())
    return f"<dl>{''.join(entries)}</dl>"


def for_notebook(sections: Iterable[Section]) -> str:
    parts = []
    for section in sections:
        images = []
        with drawing_style(Progress(), section.notes):
            for name, charts in section.figures.items():
                figure, png = draw(charts), BytesIO()
                figure.savefig(png, format="png", dpi=PIXELS_AN_INCH)
                images.append(image(name, figure, png.getvalue()))
        parts.append(fragment(section, images))
        if section.terms:
            parts.append(f"<details><summary>Terms</summary>{glossary(section.terms)}</details>")
    # Jupyter would typeset whatever lies between two dollar signs in users' names.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _table(table: Table) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        kinds = ["text" if at < table.text_columns else "figure" for at in range(len(cells))]
        return "<tr>" + "".join(
            f'<{tag} class="{kind}">{escape(cell)}</{tag}>'
            for kind, cell in zip(kinds, cells, strict=True)
        )

    rows = "\n".join([row(table.columns, "th"), *(row(cells, "td") for cells in table.rows)])
    whole = f"<table><caption>{escape(table.title)}</caption>{rows}</table>"
    note = table.note and f'<p class="note">{escape(table.note)}</p>'
    return f'<div class="scroll" tabindex="0">{whole}</div>{note}'
