"""One HTML page that needs nothing else: styles, script, data and pictures are all inside it."""

import json
from base64 import b64encode
from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files
from typing import Any

from disco_mn.experiments.record import BACKEND_WORDS, Result
from disco_mn.report.layout import layout
from disco_mn.report.parts import Alarm, Section, Table, grouped
from disco_mn.report.series import series

MAX_MAPS = 24

_MAP = """<section id="explorer"><h2>Paths</h2>
<div class="controls">
<label>Run <select id="run"></select></label>
<label>From <select id="source"></select></label>
<label>To <select id="target"></select></label>
</div>
<p class="note" id="hint"></p>
<svg id="map" class="map" role="img" aria-label="Network map"></svg>
<p class="key" id="key"></p>
<table id="paths"></table></section>"""


def render(
    title: str, sections: Sequence[tuple[Section, Mapping[str, bytes]]], results: Sequence[Result]
) -> str:
    """Each section comes with its figures, as PNG."""
    maps = _maps(results)
    # With < escaped, no name in the data can close the element that holds it.
    data = json.dumps(maps, separators=(",", ":")).replace("<", "\\u003c")
    explorer = (
        f'{_MAP}\n<script id="data" type="application/json">{data}</script>\n'
        f"<script>{_assets('map.js', 'explorer.js')}</script>"
    )
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}</title>
<style>{_assets("map.css", "page.css")}</style></head>
<body><h1>{escape(title)}</h1>
{explorer if maps else ""}
{"".join(fragment(*section) for section in sections)}
</body></html>
"""


def _assets(*names: str) -> str:
    return "".join(files("disco_mn.report").joinpath(name).read_text("utf-8") for name in names)


def fragment(section: Section, pictures: Mapping[str, bytes]) -> str:
    """The HTML of a section, given its figures as PNG."""
    parts = [f"<h2>{escape(section.title)}</h2>"]
    for note in section.notes:
        kind = "alarm" if isinstance(note, Alarm) else "note"
        parts.append(f'<p class="{kind}">{escape(note)}</p>')
    parts += map(_table, section.tables)
    for name, png in pictures.items():
        width = round(section.figures[name].get_figwidth() * 140)
        source = f"data:image/png;base64,{b64encode(png).decode()}"
        parts.append(f'<img alt="{escape(name)}" width="{width}" src="{source}">')
    return "<section>" + "\n".join(parts) + "</section>\n"


def _table(table: Table) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        kinds = ["text" if at < table.text_columns else "figure" for at in range(len(cells))]
        return "<tr>" + "".join(
            f'<{tag} class="{kind}">{escape(cell)}</{tag}>'
            for kind, cell in zip(kinds, cells, strict=True)
        )

    rows = "\n".join([row(table.columns, "th"), *(row(cells, "td") for cells in table.rows)])
    return f"<table><caption>{escape(table.title)}</caption>{rows}</table>"


def _maps(results: Sequence[Result]) -> list[dict[str, Any]]:
    """One run of each series."""
    drawable = [result for result in results if result.get("map") and result["pairs"]]
    places = grouped(drawable, lambda run: (run["topology"]["name"], run["backend"])).values()
    named = [item for runs in places for item in series(runs).items()]
    return [_map(name, runs[0]) for name, runs in named[:MAX_MAPS]]


def _map(name: str, result: Result) -> dict[str, Any]:
    nodes, links = result["map"]["nodes"], result["map"]["links"]
    index = {node["id"]: at for at, node in enumerate(nodes)}
    positions = {node["id"]: node["position"] for node in nodes}
    places = layout(positions, [(a, b) for a, b, _ in links], result["map"]["geographic"])
    how = f"{BACKEND_WORDS[result['backend']]}, seed {result['seed']}"
    return {
        "title": f"{name} on {result['topology']['name']} ({how})",
        "nodes": [
            {
                "id": node["id"],
                "label": node["label"],
                "at": places[node["id"]],
                "landmark": node["landmark"],
                "vicinity": [index[other] for other in node["vicinity"]],
            }
            for node in nodes
        ],
        "links": [[index[a], index[b], cost] for a, b, cost in links],
        "pairs": [
            [index[pair["src"]], index[pair["dst"]]]
            + [[pair[f"{k}_stretch"], [index[hop] for hop in pair[k]]] for k in ("first", "later")]
            for pair in result["pairs"]
        ],
    }
