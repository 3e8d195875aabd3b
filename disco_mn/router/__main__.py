"""The launcher: does the imports once, then forks a router for each request from its owner.

It ends when the owner's socket closes, however the owner died, and its routers end with it.
"""

import gc
import os
import signal
import socket
import sys
import traceback
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any, NoReturn

from disco_mn.errors import DiscoError, printable
from disco_mn.protocols.registry import preload
from disco_mn.router.calls import QUESTIONS, Failure
from disco_mn.router.config import RouterConfig
from disco_mn.router.copying import dumps
from disco_mn.router.ebpf.libbpf import library
from disco_mn.router.linux import die_with_parent, enter_namespace, set_process_name
from disco_mn.router.live import LiveRouter
from disco_mn.router.loop import Loop
from disco_mn.wire.records import declare_records

_OPTIONAL_MODULES = {"scapy": "disco_mn.wire.scapy_codec", "p4": "disco_mn.router.p4.datapath"}


def serve(owner: socket.socket, bell: int) -> None:
    """Each request is a node's pid and its datapath, with the router's control socket attached."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    set_process_name("disco-launcher")
    preload()
    launcher = os.getpid()
    while True:
        request, fds, _, _ = socket.recv_fds(owner, 32, 1)
        if not request:
            return
        node, _, datapath = request.decode().partition(" ")
        if datapath in _OPTIONAL_MODULES:
            import_module(_OPTIONAL_MODULES[datapath])
        elif datapath == "ebpf":
            library()
        gc.freeze()  # The collector would touch, and so copy, every shared page.
        if (pid := os.fork()) == 0:
            owner.close()
            _become_router(launcher, int(node), Connection(fds[0]), bell)
        os.close(fds[0])
        owner.send(b"%d" % pid)


def _become_router(
    launcher: int, node: int, control: "Connection[Any, Any]", bell: int
) -> NoReturn:
    try:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        die_with_parent(launcher)
        control.recv().adopt()  # The owner's surroundings, which unpickling the rest may need.
        config, record_types = control.recv()
        declare_records(record_types)  # Those of a protocol defined in the owner's script.
        enter_namespace(node)
        set_process_name(f"disco:{config.name}")
        _serve_owner(config, control, bell)
    except (EOFError, ConnectionError):
        os._exit(0)
    except DiscoError as error:
        print(f"*** Router {printable(config.name)}: {printable(error)}", file=sys.stderr)
    except BaseException:
        traceback.print_exc()
    os._exit(1)


def _serve_owner(config: RouterConfig, owner: "Connection[Any, Any]", bell: int) -> None:
    """Serve until the owner closes its end, which raises EOFError."""
    router = LiveRouter(config, loop := Loop())
    router.watch_changes(lambda *_: os.eventfd_write(bell, 1))

    def obey() -> None:
        serial, asked = owner.recv()
        try:
            answer = dumps((serial, asked.on(router)))
        except Exception as error:
            # As in the simulator, a protocol's bad answer is the caller's error.
            if isinstance(error, DiscoError) or asked.method not in QUESTIONS:
                raise
            answer = dumps((serial, Failure(traceback.format_exc())))
        owner.send_bytes(answer)

    loop.watch(owner, obey)
    # Opening ports is slow and starting is quick, so a network's routers can start as one.
    while not router.started:
        obey()
    loop.run()


if __name__ == "__main__":
    serve(socket.socket(fileno=int(sys.argv[1])), int(sys.argv[2]))
