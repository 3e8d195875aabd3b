"""Checking a lone router's options, before anything on the machine is changed."""

import re
import socket
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from disco_mn.errors import InputError, flag
from disco_mn.protocols.registry import find_daemon, find_protocol, make_settings
from disco_mn.router.config import RouterConfig
from disco_mn.router.ports import HOST_MTU
from disco_mn.testbed.readiness.datapaths import check_datapath, choose_datapath, program_for
from disco_mn.wire.frames import CONTROL_PAYLOAD, HEADER_SIZE, MAX_OVERHEAD

LEAST_MTU, MOST_MTU = CONTROL_PAYLOAD + HEADER_SIZE - MAX_OVERHEAD, 0xFFFF - MAX_OVERHEAD
"""Of hosts. With less, a link would not carry the largest control frame."""

LONGEST_NAME = 64
_INTERFACE = re.compile(r"(?!\.\.?$)[^\s/:]+")


class Plan(NamedTuple):
    """All that a lone router needs to start, and what its user should know first."""

    config: RouterConfig
    links: Sequence[str]
    hosts: Sequence[str]
    tap: str | None
    mtu: int
    briefing: Any
    notes: list[str]


def plan_router(
    name: str,
    links: Sequence[str],
    hosts: Sequence[str],
    tap: str | None,
    mtu: int = HOST_MTU,
    options: Mapping[str, Any] = {},
) -> Plan:
    """``options`` are the protocol's, with ``protocol``, ``datapath`` and ``flood``."""
    own = dict(options)
    chosen, datapath = own.pop("protocol", "disco"), own.pop("datapath", "auto")
    flood = flag("flood", own.pop("flood", True))
    if not name.isprintable() or not 0 < len(name.encode()) <= LONGEST_NAME:
        raise InputError(f"{name!r} cannot name a router; use 1 to {LONGEST_NAME} plain letters")
    _check_interfaces([*links, *hosts, *([] if tap is None else [tap])])
    if not LEAST_MTU <= mtu <= MOST_MTU:
        raise InputError(f"--mtu is the hosts' MTU; give one from {LEAST_MTU} to {MOST_MTU}")
    if find_daemon(chosen):
        raise InputError(f"{chosen} is a program of its own; start that, or choose our protocols")
    protocol, settings = find_protocol(chosen), make_settings(chosen, own)
    notes, briefing = protocol.cautions(settings), protocol.briefing_alone(name, settings)
    check_datapath(datapath, None)
    _require_privileges()
    choice = choose_datapath(datapath, protocol, settings, delay_lines=False)
    notes.append(f"using the {choice.datapath} datapath: {choice.reason}")
    if choice.datapath == "p4":
        notes.append("BMv2 takes orders from anyone who reaches TCP port 9090 of this namespace")
    program = program_for(choice.datapath, protocol)
    config = RouterConfig(name, protocol, settings, choice.datapath, program=program, flood=flood)
    return Plan(config, links, hosts, tap, mtu, briefing, notes)


def _check_interfaces(names: Sequence[str]) -> None:
    if not names:
        raise InputError("the router has no interface; give --link, --host or --tap")
    for name, uses in Counter(names).items():
        if not (_INTERFACE.fullmatch(name) and name.isprintable() and len(name.encode()) < 16):
            raise InputError(f"{name!r} cannot name an interface; 'ip link' lists those there are")
        if uses > 1:
            raise InputError(f"{name} is given twice; give each interface one job")


def _require_privileges() -> None:
    try:
        socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0).close()
    except PermissionError:
        raise InputError(
            "a router needs root where its interfaces are; run it with sudo, "
            "or make them inside 'disco-mn rootless bash'"
        ) from None
