"""The Wireshark dissector: dissector.lua, with its tables filled in from the Scapy layers."""

import json
from collections.abc import Iterable
from importlib.resources import files
from typing import Any

from scapy import fields
from scapy.packet import Packet

from disco_mn.errors import printable
from disco_mn.wire.frames import ETHERTYPE
from disco_mn.wire.names import router_name, usual_routers
from disco_mn.wire.scapy_headers import Disco, DiscoLink, DiscoProbe, RouteField
from disco_mn.wire.scapy_records import DiscoRecord, record_layers

_HEX = (fields.XByteField, fields.XShortField, fields.XIntField, fields.XLongField)
_PLACEHOLDER = "nil, nil, nil, nil --[[TABLES]]"


def short_name(layer: type[Packet]) -> str:
    return layer.__name__.removeprefix("Disco").lower() or "packet"


def filter_prefix(layer: type[Packet]) -> str:
    return "disco" if layer is Disco else f"disco.{short_name(layer)}"


def dissector(routers: Iterable[str] = ()) -> str:
    """It knows the records that have been declared so far, the usual routers and these."""
    headers: list[type[Packet]] = [Disco, DiscoLink, DiscoProbe, DiscoRecord]
    layers = dict(sorted(record_layers().items()))
    described = {short_name(layer): _layer(layer) for layer in (*headers, *layers.values())}
    records = {code: short_name(layer) for code, layer in layers.items()}
    template = files("disco_mn.wire").joinpath("dissector.lua").read_text("utf-8")
    known = sorted({*usual_routers(), *routers})
    names = {f"{router_name(router):016x}": printable(router, newlines=False) for router in known}
    tables = ", ".join(map(_lua, (described, records, names)))
    return template.replace(_PLACEHOLDER, f"{ETHERTYPE:#x}, {tables}")


def _layer(layer: type[Packet]) -> dict[str, object]:
    described, high_nibble = [], True
    field: Any
    for field in layer.fields_desc:
        entry = {"name": field.name, "shape": "number", "count": f"{field.name}_len"}
        about: dict[str, object] = {}
        if isinstance(field, RouteField):
            entry["shape"] = "route"
        elif isinstance(field, fields.PacketLenField):
            entry["shape"] = "packet"
        elif isinstance(field, fields.StrLenField):
            entry["shape"] = "bytes"
        elif isinstance(field, fields.FieldListField):
            about = {
                "shape": "list",
                "count": f"{field.name}_count",
                "size": field.field.sz,
                "hex": True,
            }
        elif hasattr(field, "tot_size"):  # All our bit fields are nibbles.
            about = {"size": 1, "mask": 0xF0 if high_nibble else 0x0F}
            high_nibble = not high_nibble
        else:
            about = {
                "size": field.sz,
                "hex": isinstance(field, _HEX),
            }
        if names := getattr(field, "i2s", None):
            about["names"] = names
        described.append(entry | about)
    title = layer.__name__.removeprefix("Disco")
    return {"title": title, "prefix": filter_prefix(layer), "fields": described}


def _lua(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"[{_lua(key)}] = {_lua(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "{\n  " + ",\n  ".join(map(_lua, value)) + "}"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else str(value).lower()
