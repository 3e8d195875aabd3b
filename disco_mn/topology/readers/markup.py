"""XML and JSON, parsed within the limits."""

import json
import re
from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from disco_mn.topology.document import MAX_DEPTH
from disco_mn.topology.source import Source

TOO_DEEP = f"nested deeper than {MAX_DEPTH} levels, which is the limit"
_STRING_OR_BRACKET = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"?|[][{}]', re.DOTALL)


class Number(str):
    """A JSON number. It stays as typed, as it does in YAML."""

    __slots__ = ()


def load_xml(source: Source) -> Element:
    """Tags lose their namespaces, which files spell in many ways."""
    parser, builder, depth = expat.ParserCreate(), TreeBuilder(), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > MAX_DEPTH:
            raise source.error(TOO_DEEP, parser.CurrentLineNumber)
        own = {key: value for key, value in attributes.items() if not re.match("xmlns|.*:", key)}
        builder.start(tag.rpartition(":")[2], own)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.rpartition(":")[2])

    def refuse_entity(*_: object) -> None:
        raise source.error(
            "it declares an XML entity; expand or remove it", parser.CurrentLineNumber
        )

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = builder.data, refuse_entity
    try:
        parser.Parse(source.text.lstrip(), True)
    except expat.ExpatError as error:
        raise source.error(
            f"not valid XML: {expat.ErrorString(error.code)}", error.lineno
        ) from None
    return builder.close()


def required(element: Element, key: str) -> str:
    if (value := element.get(key)) is None:
        raise ValueError(f"the <{element.tag}> with {element.attrib} has no {key}; add one")
    return value


def check_brackets(source: Source) -> None:
    depth = 0
    for token in _STRING_OR_BRACKET.finditer(source.text):
        depth += {"[": 1, "{": 1, "]": -1, "}": -1}.get(token[0], 0)
        if depth > MAX_DEPTH:
            raise source.error(TOO_DEEP, source.text.count("\n", 0, token.start()) + 1)


def json_of(source: Source) -> dict[str, Any]:
    return source.parsed(_load_json)


def json_if_any(source: Source) -> dict[str, Any]:
    return json_of(source) if source.has(r"\A\s*\{") else {}


def objects(data: Mapping[str, Any], key: str) -> list[dict[str, Any]]:
    found = data.get(key) or []
    if not isinstance(found, list) or not all(isinstance(item, dict) for item in found):
        raise ValueError(f"{key!r} must be a list of objects")
    return found


def members(data: Mapping[str, Any], key: str) -> dict[str, Any]:
    if not isinstance(found := data.get(key) or {}, dict):
        raise ValueError(f"{key!r} must be an object")
    return found


def _load_json(source: Source) -> dict[str, Any]:
    check_brackets(source)
    try:
        data = json.loads(
            source.text, parse_float=Number, parse_int=Number, object_pairs_hook=_without_twins
        )
    except json.JSONDecodeError as error:
        raise source.error(f"not valid JSON: {error.msg}", error.lineno) from None
    if not isinstance(data, dict):
        raise source.error("expected a JSON object, with 'nodes' and 'links'")
    return data


def _without_twins(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        for key, value in pairs:
            if found[key] != value:
                raise ValueError(f"the key {key!r} appears twice in one object; keep one")
    return found
