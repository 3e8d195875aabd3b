"""What other tools call our link attributes, in a column's header or an attribute's name."""

import re
from typing import Any

from disco_mn.topology.model import RELATIONS
from disco_mn.topology.units import LINK_QUANTITIES, link_value

_SYNONYMS = {
    "cost": ("cost", "weight", "metric"),
    "length": ("length", "distance", "dist"),
    "rate": ("rate", "bandwidth", "capacity", "speed", "bw", "linkspeedraw"),
    "delay": ("delay", "latency"),
    "loss": ("loss",),
    "queue": ("queue", "max_queue_size"),
    "relation": ("relation",),
}
_ATTRIBUTES = {word: key for key, words in _SYNONYMS.items() for word in words}
_CUSTOMARY_UNITS = {"dist": "km", "linkspeedraw": "bit/s", "bw": "Mbit/s", "max_queue_size": "p"}
_WIDE = str.maketrans("（）［］", "()[]")
_NAME = re.compile(rf"({'|'.join(_ATTRIBUTES)})(?:[\s_(\[]+([^)\]]+)[)\]]?)?", re.IGNORECASE)


def recognise(name: str) -> tuple[str, str | None] | None:
    """Our name for an attribute, and the unit of a bare number: ``delay (ms)``, ``rate_bps``."""
    if not (match := _NAME.fullmatch(name.translate(_WIDE).strip())):
        return None
    key = _ATTRIBUTES[match[1].lower()]
    if match[2] is None:
        return key, _CUSTOMARY_UNITS.get(match[1].lower())
    try:
        LINK_QUANTITIES[key].scale(match[2].strip())
    except (KeyError, ValueError):
        return None
    return key, match[2].strip()


def parse(key: str, text: str, unit: str | None) -> Any:
    if key != "relation":
        return link_value(key, text, unit)
    if (relation := text.strip().lower()) not in RELATIONS:
        raise ValueError(f"{text!r} is no relation; choose from {', '.join(RELATIONS)}")
    return relation
