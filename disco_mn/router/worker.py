"""A process that runs routers for an owner: one, or thousands that take turns.

Each router has its own namespace, sockets, clock and tables, and hears of others only by frames.
The process moves into a router's namespace for its turn. So sockets open in the right place, and
the owner can see whose turn it is if that never ends.
"""

import gc
import os
import pickle
import socket
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from disco_mn.errors import DiscoError, print_traceback, printable
from disco_mn.router.calls import QUESTIONS, Failure
from disco_mn.router.closing import close_all
from disco_mn.router.copying import dumps
from disco_mn.router.linux import open_namespace, raise_file_limit, set_namespace, set_process_name
from disco_mn.router.live import LiveRouter
from disco_mn.router.loop import Loop, Poller
from disco_mn.router.messages import Messages
from disco_mn.wire.records import declare_records

COLLECT_AFTER = 5.0
"""Seconds from the end of some routers until their memory is freed, which holds up the rest."""

_RARE_COLLECTIONS = 50_000, 100, 200
"""Routers make next to no cyclic garbage, and a full pass over hundreds would halt them all."""


class Worker:
    """Takes routers from its owner, each as a node's process id and a control socket."""

    def __init__(self, owner: socket.socket, bell: int) -> None:
        """``bell`` is an event counter, rung when a router's neighbour or host comes or goes."""
        self.poller, self.bell = Poller(), bell
        self.routers: set[OwnedRouter] = set()
        self._owner = owner
        self._home = self.namespace = open_namespace(os.getpid())
        self._ended = 0
        self._loop = Loop(poller=self.poller)
        self._loop.watch(owner, self._add_routers)
        owner.setblocking(False)

    def run(self) -> None:
        """Serve until the owner closes its end, and then end the process."""
        raise_file_limit()
        self.poller.run()

    def enter(self, namespace: int) -> None:
        set_namespace(namespace)
        self.namespace = namespace

    def remove(self, router: "OwnedRouter") -> None:
        """Let go of a router that has ended. Its namespace must be free to go too."""
        self.routers.remove(router)
        self.enter(self._home)
        self._ended += 1
        if self._ended > len(self.routers) / 4:
            self._ended = 0
            self.poller.set_alarm(self._loop, when := self._loop.time() + COLLECT_AFTER)
            self._loop.clock.call_at(when, gc.collect)

    def _add_routers(self) -> None:
        with suppress(BlockingIOError):
            while True:
                node, descriptors, _, _ = socket.recv_fds(self._owner, 32, 1)
                if not node:
                    self._exit()
                with suppress(FileNotFoundError):  # The node has gone, and so its socket closes.
                    control = socket.socket(fileno=descriptors[0])
                    self.routers.add(OwnedRouter(self, open_namespace(int(node)), control))
                if len(self.routers) == 2:
                    set_process_name("disco-routers")
                    gc.set_threshold(*_RARE_COLLECTIONS)

    def _exit(self) -> NoReturn:
        close_all([int(path.name) for path in Path("/proc/self/fd").iterdir()])
        os._exit(0)


class OwnedRouter(Loop):
    """The loop of a router that obeys an owner over one private socket, and ends when that closes.

    The owner sends its surroundings, then the router's configuration, and then calls.
    """

    def __init__(self, worker: Worker, namespace: int, control: socket.socket) -> None:
        super().__init__(poller=worker.poller)
        self._worker, self._namespace, self._control = worker, namespace, Messages(control)
        self._name = ""
        self._router: LiveRouter | None = None
        self._take: Callable[[Any], None] = self._adopt
        self._wants_room = False
        self.watch(control, self._obey)
        self.hold()  # Opening ports is slow and starting is quick, so a network can start as one.

    def take_turn(self, ready: list[tuple[int, Callable[[], None]]], now: float) -> None:
        """An error ends this router, and no other."""
        try:
            if self._namespace != self._worker.namespace:
                self._worker.enter(self._namespace)
            Loop.take_turn(self, ready, now)
        except _DismissedError:
            self._end()
        except DiscoError as error:
            with suppress(OSError):
                print(f"*** Router {printable(self._name)}: {printable(error)}", file=sys.stderr)
            self._end()
        except BaseException:
            print_traceback()
            self._end()

    def _obey(self) -> None:
        control = self._control
        for message in _unless_dismissed(control.read):
            self._take(pickle.loads(message))
            _unless_dismissed(control.write)
        _unless_dismissed(control.write)
        if self._wants_room == control.flushed:
            self._wants_room = not control.flushed
            self.want_room(control.socket, self._wants_room)

    def _adopt(self, surroundings: Any) -> None:
        surroundings.adopt()  # Unpickling the rest may need them.
        self._take = self._build

    def _build(self, message: Any) -> None:
        config, record_types = message
        declare_records(record_types)  # Those of a protocol defined in the owner's script.
        self._name = config.name
        if len(self._worker.routers) == 1:
            set_process_name(f"disco:{config.name}")
        self._router = LiveRouter(config, self)
        self._router.watch_changes(lambda *_: os.eventfd_write(self._worker.bell, 1))
        self._take = self._answer

    def _answer(self, message: Any) -> None:
        serial, asked = message
        try:
            answer = dumps((serial, asked.on(self._router)))
        except Exception as error:
            # As in the simulator, a protocol's bad answer is the caller's error.
            if isinstance(error, DiscoError) or asked.method not in QUESTIONS:
                raise
            answer = dumps((serial, Failure(traceback.format_exc())))
        self._control.queue(answer)

    def _end(self) -> None:
        """End as a crash would, with no word to any neighbour. The owner hears of it last."""
        self.close()
        self._worker.remove(self)
        try:
            if self._router:
                self._router.close()
        except Exception:  # Its error may have left it in any state.
            print_traceback()
        self._router = None
        os.close(self._namespace)
        self._control.socket.close()


class _DismissedError(Exception):
    """The owner has closed its end of a router's socket."""


def _unless_dismissed(action: Callable[[], Any]) -> Any:
    try:
        return action()
    except (EOFError, ConnectionError):
        raise _DismissedError from None
