"""Whatever a protocol shows of a router, as plain facts and tables. No protocol is known here."""

from typing import Any

_LAST = ("routes", "counters", "log")
_ALWAYS_TABLES = ("labels", *_LAST)


def tables_of(view: dict[str, Any], cost_scale: int = 1) -> dict[str, object]:
    """A table's first column may name routers, which the page can then mark on the map.

    The costs of routes are divided by ``cost_scale``, so that they are in the links' units.
    """
    if routes := view.get("routes"):
        view = view | {"routes": {to: _rescaled(route, cost_scale) for to, route in routes.items()}}
    facts, tables = [], list[dict[str, object]]()
    for key in sorted(view, key=lambda key: _LAST.index(key) if key in _LAST else -1):
        value, title = view[key], key.replace("_", " ")
        if isinstance(value, list | tuple):
            items = value if key == "log" else sorted(map(_text, value), key=lambda t: (len(t), t))
            tables.append({"title": title, "columns": None, "rows": [[item] for item in items]})
        elif not isinstance(value, dict) or (key not in _ALWAYS_TABLES and _is_brief(value)):
            facts.append([title, _text(value)])
        else:
            tables.append({"title": title, **_table(value)})
    return {"facts": facts, "tables": tables}


def _rescaled(route: dict[str, Any], scale: int) -> dict[str, Any]:
    cost = route["cost"]
    return route | {"cost": "unknown" if cost is None else f"{cost / scale:,.12g}"}


def _table(entries: dict[str, Any]) -> dict[str, object]:
    values = list(entries.values())
    if values and all(isinstance(v, dict) and v.keys() == values[0].keys() for v in values):
        columns = list(values[0])
        rows = [[key, *(_text(entry[c]) for c in columns)] for key, entry in entries.items()]
        return {"columns": ["", *columns], "rows": rows}
    return {"columns": [], "rows": [[key, _text(value)] for key, value in entries.items()]}


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_text(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return " ".join(map(_text, value))
    return f"{value:,}" if type(value) is int else str(value)


def _is_brief(entries: dict[str, object]) -> bool:
    """As an address is."""
    return 0 < len(entries) <= 3 and all(isinstance(v, str | int) for v in entries.values())
