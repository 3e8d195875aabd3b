"""Running one router in the foreground, until a signal ends it."""

import os
import signal
import socket
from contextlib import ExitStack, closing, suppress
from functools import partial
from typing import Any

from disco_mn.errors import printable
from disco_mn.router.config import UNSEEN, HostEnd, Offloads, PortConfig
from disco_mn.router.inspection import in_text, view_of
from disco_mn.router.live import LiveRouter
from disco_mn.router.loop import Loop
from disco_mn.router.router_set import tell_time
from disco_mn.standalone.interfaces import TAP_PORT, Interfaces
from disco_mn.standalone.places import Listener
from disco_mn.standalone.plan import Plan
from disco_mn.wire.describe import Directory
from disco_mn.wire.frames import MAX_OVERHEAD

_ENDING = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)


class _Ended(Exception):
    pass


def run_router(plan: Plan) -> None:
    """Return once a signal has come, and the interfaces are as they were."""
    with ExitStack() as stack, suppress(_Ended):
        loop = stack.enter_context(closing(Loop()))
        _end_on_signals(loop, stack)
        listener = stack.enter_context(closing(Listener(plan.config.name)))
        interfaces = stack.enter_context(closing(Interfaces(plan.mtu + MAX_OVERHEAD)))
        if plan.tap:
            interfaces.make_tap(plan.tap, plan.config.name, plan.mtu)
        router = stack.enter_context(closing(LiveRouter(plan.config, loop)))
        router.outside.before_use = interfaces.note
        router.protocol.context.on_log = partial(_print_log, router, loop)
        if plan.briefing is not None:
            router.brief(plan.briefing)
        router.set_offloads(Offloads(anywhere=bool(plan.hosts)))
        router.set_ports(_ports(plan))
        loop.watch(listener.socket, partial(listener.answer, partial(_tables, router, plan)))
        print(printable(f"Router {plan.config.name} is running"), flush=True)
        loop.run()


def _ports(plan: Plan) -> dict[int, PortConfig]:
    ports = [PortConfig(name, outside=True, mtu=plan.mtu + MAX_OVERHEAD) for name in plan.links]
    ports += [PortConfig(name, host=UNSEEN, outside=True) for name in plan.hosts]
    if plan.tap:
        ports.append(PortConfig(TAP_PORT, host=HostEnd(os.getpid(), plan.tap)))
    return dict(enumerate(ports, 1))


def _end_on_signals(loop: Loop, stack: ExitStack) -> None:
    """End the loop between two turns, so that no change to an interface is left half done."""
    woken, waker = map(stack.enter_context, socket.socketpair())
    waker.setblocking(False)

    def end() -> None:
        raise _Ended

    for number in _ENDING:
        if signal.getsignal(number) != signal.SIG_IGN:  # As nohup has it.
            stack.callback(signal.signal, number, signal.signal(number, lambda *_: None))
    stack.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(waker.fileno()))
    loop.watch(woken, end)


def _directory(router: LiveRouter, addresses: list[bytes]) -> Directory:
    protocol = router.protocol
    names = Directory([protocol.context.name, *router.outside.names()], addresses)
    names.add_aliases(partial(protocol.alias, protocol.settings))
    return names


def _print_log(router: LiveRouter, loop: Loop, text: str) -> None:
    line = f"{tell_time(loop.clock.now)} {in_text(text, _directory(router, []))}"
    with suppress(OSError):  # Whoever read our output may have gone.
        print(printable(line, newlines=False), flush=True)


def _tables(router: LiveRouter, plan: Plan) -> dict[str, Any]:
    names = _directory(router, router.addresses())
    adjacent = {link.port for link in router.protocol.links.adjacent()}
    neighbours = {
        link.config.interface: sorted(
            names(n) for n, port in link.ports.items() if port in adjacent
        )
        for link in router.outside.links.values()
    }
    return {
        "format": 1,
        "name": plan.config.name,
        "datapath": plan.config.datapath,
        "problems": router.outside.problems(),
        "waiting_for": router.status().pending,
        "neighbours": neighbours,
    } | view_of(plan.config.name, router.tables(), router.log(), router.counts(), names)
