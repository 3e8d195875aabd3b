"""One HTML page that needs nothing else: styles, script, data and pictures are all inside it."""

import json
from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files
from typing import NamedTuple, cast

from disco_mn.backends.base import MAX_MAP_NODES
from disco_mn.measures.stretch import Stretch
from disco_mn.measures.stretch.record import Result
from disco_mn.presentation.html import glossary
from disco_mn.presentation.layout import layout
from disco_mn.presentation.parts import grouped
from disco_mn.results.record import Record, backend_of
from disco_mn.results.series import series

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
<div class="scroll"><table id="paths"></table></div>"""


class Parts(NamedTuple):
    """The sections of a page, as HTML, and the terms that they use."""

    first: Sequence[str] = ()
    """What the reader must see before any figure."""
    main: Sequence[str] = ()
    appendix: Sequence[str] = ()
    terms: Mapping[str, str] = {}


def render(title: str, parts: Parts, results: Sequence[Record]) -> str:
    """Write the page, with a map of the paths of those ``results`` that have one."""
    appendix = "".join(parts.appendix)
    if appendix:
        appendix = f"<details><summary>All the runs behind these</summary>{appendix}</details>"
    pointer = '<p class="note">The <a href="#terms">terms</a> are explained at the end.</p>'
    terms = f'<section id="terms"><h2>Terms</h2>{glossary(parts.terms)}</section>'
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}</title>
<style>{_assets("map.css", "page.css")}</style></head>
<body><h1>{escape(title)}</h1>
{pointer if parts.terms else ""}
{"".join(parts.first)}
{_explorer([cast("Result", run) for run in results if run["kind"] == Stretch.name])}
{"".join(parts.main)}
{appendix}
{terms if parts.terms else ""}
</body></html>
"""


def _assets(*names: str) -> str:
    return "".join(files("disco_mn.report").joinpath(name).read_text("utf-8") for name in names)


def _explorer(results: Sequence[Result]) -> str:
    """Write the map, which offers one run of each series, and say which runs it leaves out."""
    drawable = [result for result in results if result.get("map") and result["pairs"]]
    places = grouped(drawable, lambda run: (run["topology"]["name"], run["backend"])).values()
    named = [item for runs in places for item in series(runs).items()]
    if not (maps := [_map(name, runs[0]) for name, runs in named[:MAX_MAPS]]):
        return ""
    reasons = {
        "differ from one of these only in their seed": len(drawable) - len(named),
        f"would pass its limit of {MAX_MAPS}": len(named) - len(maps),
        f"are brief, have no pairs or have over {MAX_MAP_NODES:,} routers": len(results)
        - len(drawable),
    }
    note = ""
    if left_out := "; ".join(f"{count:,} that {why}" for why, count in reasons.items() if count):
        note = (
            f'<p class="note" id="left-out">The map has {len(maps)} of {len(results):,} runs. It '
            f"leaves out {left_out}. The tables include them, and pairs.csv has their paths.</p>"
        )
    # With < escaped, no name in the data can close the element that holds it.
    data = json.dumps(maps, separators=(",", ":")).replace("<", "\\u003c")
    return (
        f'{_MAP}{note}</section>\n<script id="data" type="application/json">{data}</script>\n'
        f"<script>{_assets('placing.js', 'map.js', 'explorer.js')}</script>"
    )


def _map(name: str, result: Result) -> dict[str, object]:
    nodes, links = result["map"]["nodes"], result["map"]["links"]
    index = {node["id"]: at for at, node in enumerate(nodes)}
    positions = {node["id"]: node["position"] for node in nodes}
    places = layout(positions, [(a, b) for a, b, _ in links], result["map"]["geographic"])
    how = f"{backend_of(result).participle}, seed {result['seed']}"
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
            [
                index[pair["src"]],
                index[pair["dst"]],
                [pair["first_stretch"], [index[hop] for hop in pair["first"]]],
                [pair["later_stretch"], [index[hop] for hop in pair["later"]]],
            ]
            for pair in result["pairs"]
        ],
    }
