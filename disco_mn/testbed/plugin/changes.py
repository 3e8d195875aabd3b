"""Hearing of what a script changes. Mininet tells a switch nothing, as a bridge needs no telling.

So we wrap the few methods by which links change. The wrappers do nothing for other switches.
"""

from collections.abc import Callable
from functools import cache, wraps
from inspect import signature
from typing import Any

from mininet.link import Intf, Link, TCIntf

from disco_mn.testbed.links.link import is_router, other_end


@cache
def follow_changes() -> None:
    _after(Link, "__init__", lambda link, _: _tell(link.intf1))
    _after(Intf, "config", lambda intf, _: _tell(intf))
    _after(Intf, "rename", lambda intf, _: _tell(intf))
    _after(TCIntf, "config", _reshaped)


def _after(cls: type, name: str, then: Callable[[Any, dict[str, object]], None]) -> None:
    method = getattr(cls, name)
    bind = signature(method).bind

    @wraps(method)
    def wrapper(self: Any, *args: Any, **kwargs: Any) -> Any:
        result = method(self, *args, **kwargs)
        then(self, bind(self, *args, **kwargs).arguments)
        return result

    setattr(cls, name, wrapper)


def _reshaped(intf: Any, given: dict[str, object]) -> None:
    """As in ``TCIntf.config``: the new shaping replaces all of the old, unless there is none."""
    limited = given.get("bw") is not None or given.get("max_queue_size") is not None
    if limited or given.get("delay") or given.get("loss"):
        intf.configured = {key: value for key, value in given.items() if key != "self"}
        _tell(intf)


def _tell(intf: Any) -> None:
    switches = [end.node for end in (intf, other_end(intf)) if end and is_router(end.node)]
    for switch in [switch for switch in switches if switch.sync_ports()][:1]:
        switch.rewired()
