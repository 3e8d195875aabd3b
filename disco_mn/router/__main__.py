"""The launcher: does the imports once, then forks a worker for each request from its owner.

It ends when the owner's socket closes, however the owner died, and its workers end with it.
"""

import gc
import os
import signal
import socket
import sys
from contextlib import suppress
from importlib import import_module
from typing import NoReturn

from disco_mn.errors import print_traceback
from disco_mn.protocols.registry import preload
from disco_mn.router.ebpf.libbpf import library
from disco_mn.router.linux import die_with_parent, set_process_name
from disco_mn.router.worker import Worker

LAST_WAIT = 20
"""Seconds that workers get to end by themselves, which is far quicker than being killed."""

_OPTIONAL_MODULES = {"scapy": "disco_mn.wire.scapy_codec", "p4": "disco_mn.router.p4.datapath"}


def serve(owner: socket.socket, bell: int) -> None:
    """Each request names a datapath to import, and has the worker's own socket attached."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    set_process_name("disco-launcher")
    preload()
    launcher = os.getpid()
    with suppress(ConnectionError):
        while (request := socket.recv_fds(owner, 32, 1))[0]:
            datapath, [descriptor] = request[0].decode(), request[1]
            if datapath in _OPTIONAL_MODULES:
                import_module(_OPTIONAL_MODULES[datapath])
            elif datapath == "ebpf":
                library()
            gc.freeze()  # The collector would touch, and so copy, every shared page.
            if (pid := os.fork()) == 0:
                owner.close()
                _become_worker(launcher, socket.socket(fileno=descriptor), bell)
            os.close(descriptor)
            owner.send(b"%d" % pid)
    os.killpg(launcher, signal.SIGCONT)  # The group is ours, and holds only what we started.
    signal.alarm(LAST_WAIT)
    with suppress(ChildProcessError):
        os.wait()  # With SIGCHLD ignored, this waits for them all.


def _become_worker(launcher: int, owner: socket.socket, bell: int) -> NoReturn:
    try:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        die_with_parent(launcher)
        Worker(owner, bell).run()
    except BaseException:
        print_traceback()
    os._exit(1)


if __name__ == "__main__":
    serve(socket.socket(fileno=int(sys.argv[1])), int(sys.argv[2]))
