"""Picking ours out of the keywords that Mininet hands to a switch."""

from difflib import get_close_matches

from disco_mn.errors import InputError, flag, unknown
from disco_mn.protocols.registry import option_names

_FLAGS = {"offload": None, "flood": True, "wait": True, "whole_frames": False}
"""With their defaults. A plugin's option of the same name goes first."""

_OWN = (
    "protocol",
    "datapath",
    "hook",
    "metric",
    "node",
    "timeout",
    "capture",
    "processes",
    *_FLAGS,
)
_OPENFLOW = ("protocols",)


def take_options(protocol: str, params: dict[str, object]) -> dict[str, object]:
    """Split off the protocol's options. Topologies carry keywords for other switches too, so an
    unknown one is an error only if it looks meant for us."""
    names = option_names(protocol)
    options = {key: params.pop(key) for key in names if key in params}
    ours = (*names, *option_names("disco"), *_OWN)
    for key in sorted(params.keys() - _OWN):
        if key not in _OPENFLOW and get_close_matches(key, ours, cutoff=0.75):
            raise InputError(unknown(f"option of {protocol}", key, (*names, *_OWN)))
    return options


def take_flags(params: dict[str, object]) -> dict[str, bool | None]:
    given = {key: params.pop(key, None) for key in _FLAGS}
    return _FLAGS | {key: flag(key, value) for key, value in given.items() if value is not None}
