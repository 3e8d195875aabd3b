"""The page's server. It keeps nothing for a browser, and asks the network only when one asks."""

import asyncio
import errno
import json
import math
import secrets
import socket
import time
from base64 import b64decode
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib.resources import files
from queue import SimpleQueue
from typing import Any

from tornado.httpserver import HTTPServer
from tornado.iostream import StreamClosedError
from tornado.netutil import bind_sockets
from tornado.web import Application

from disco_mn.errors import DiscoError, InputError, RunError
from disco_mn.files import slug
from disco_mn.lab.channel import EndedError
from disco_mn.lab.monitor import LONG_POLL, STALLED_AFTER
from disco_mn.presentation.layout import Point, layout
from disco_mn.view.guard import Guarded, Refusal, give_up_root
from disco_mn.view.sources import Ask, Source
from disco_mn.view.tables import tables_of

PORTS = range(8750, 8754)
"""The first that is free is taken. vm/machine.rb forwards them all."""

CAPTURE_PAUSE = 0.1
LONGEST_BODY = 1 << 16
GONE = 410
FAREWELL = LONG_POLL
"""Seconds for which open pages are still told that their lab has ended."""

_MAP_FILES = ("placing.js", "map.js", "map.css")
_STATE = ("version", "stamps", "time", "stalled")
_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css"}


class Server:
    """The HTTP server of the live page, on loopback."""

    def __init__(self, source: Source, port: int | None) -> None:
        self._source = source
        self._sockets = _listen(port)
        self._idle: SimpleQueue[Ask] = SimpleQueue()
        for asker in source.askers:
            self._idle.put(asker)
        self._pool = ThreadPoolExecutor(len(source.askers))
        self._news: dict[str, Any] = {"version": 0}
        self._fetching: asyncio.Future[None] | None = None
        self._heard = self._asked = -math.inf
        """When the network last sent news, and when a page last asked for any."""
        self._places: dict[str, Point] = {}
        # Whatever must be read or imported is, before root is given up.
        shared = [files("disco_mn.report").joinpath(name) for name in _MAP_FILES]
        found = [*files("disco_mn.view").iterdir(), *shared]
        self.assets = {f.name: f.read_bytes() for f in found if f.name.split(".")[-1] in _TYPES}
        self._graph = self._answer("graph", {})
        if "cost_scale" not in self._graph:
            raise InputError(
                f"an earlier disco-mn started {source.what}; start it again to view it"
            )

    def run(self, ready: Callable[[str], None]) -> None:
        """Until interrupted, or until the lab ends."""
        with suppress(KeyboardInterrupt):
            asyncio.run(self._serve(ready))

    async def ask(self, op: str, args: dict[str, object]) -> Any:
        try:
            return await asyncio.wrap_future(self._pool.submit(self._answer, op, args))
        except EndedError:
            raise Refusal(GONE, f"{self._source.what} has ended") from None
        except DiscoError as error:
            raise Refusal(400 if isinstance(error, InputError) else 503, str(error)) from None

    async def graph(self, shape: object) -> Any:
        """A page must not wait for a busy network, to be told what has not changed."""
        if shape != self._graph["shape"]:
            self._graph = await self.ask("graph", {})
        return self._graph

    async def news(self, after: object) -> dict[str, Any]:
        """However many pages wait, one question is out. None waits long for a stuck network."""
        self._asked = time.monotonic()
        is_behind = self._fetching and after != self._news["version"] and self._news["version"]
        self._fetching = self._fetching or asyncio.ensure_future(self._fetch_news(after))
        if not is_behind:
            with suppress(TimeoutError, asyncio.TimeoutError):
                await asyncio.wait_for(asyncio.shield(self._fetching), STALLED_AFTER)
        same = after == self._news["version"]
        news = {key: value for key, value in self._news.items() if key in _STATE or not same}
        return news | {"stalled": True} if time.monotonic() >= self._heard + STALLED_AFTER else news

    async def _fetch_news(self, after: object) -> None:
        try:
            known = self._news["version"] if after == self._news["version"] else 0
            self._news = self._news | await self.ask("news", {"after": known})
            self._heard = time.monotonic()
        finally:
            self._fetching = None

    async def _serve(self, ready: Callable[[str], None]) -> None:
        token, ended = secrets.token_urlsafe(24), asyncio.Event()
        routes: list[Any] = [
            (r"/[^/]*/ask/(\w+)", _Question),
            (r"/[^/]*/(saved|live)\.pcapng", _Capture),
            (r"/[^/]*/(.*)", _Asset),
        ]
        application = Application(
            routes, token=token, server=self, default_handler_class=_Stray, log_function=id
        )
        HTTPServer(application, max_body_size=LONGEST_BODY).add_sockets(self._sockets)
        loop, lifeline = asyncio.get_running_loop(), self._source.lifeline
        if lifeline:
            loop.add_reader(lifeline.fileno(), ended.set)
        give_up_root()
        ready(f"http://127.0.0.1:{self._sockets[0].getsockname()[1]}/{token}/")
        await ended.wait()
        loop.remove_reader(lifeline.fileno())
        if time.monotonic() < self._asked + 2 * STALLED_AFTER:
            await asyncio.sleep(FAREWELL)
        raise RunError(f"{self._source.what} has ended, and so has its page")

    def _answer(self, op: str, args: dict[str, object]) -> Any:
        asker = self._idle.get()
        try:
            answer = asker(op, **args)
        finally:
            self._idle.put(asker)
        if op == "graph":
            self._lay_out(answer)
        elif op == "tables":
            return {
                "stamp": answer["stamp"],
                **tables_of(answer["view"], self._graph["cost_scale"]),
            }
        return answer

    def _lay_out(self, graph: dict[str, Any]) -> None:
        """Routers keep their places when others are added."""
        nodes, known = graph["nodes"], self._places
        if any(node["id"] not in known for node in nodes):
            given = {node["id"]: known.get(node["id"]) if known else node["at"] for node in nodes}
            links = [(nodes[a]["id"], nodes[b]["id"]) for a, b in graph["links"]]
            self._places = layout(given, links, graph["geographic"] and not known)
        for node in nodes:
            node["at"] = self._places[node["id"]]


def _listen(port: int | None) -> list[socket.socket]:
    for candidate in PORTS if port is None else [port]:
        try:
            return bind_sockets(candidate, "127.0.0.1")
        except OSError as error:
            failure = error
            if error.errno != errno.EADDRINUSE:
                break
    raise InputError(f"cannot listen on port {candidate}: {failure.strerror}; choose a --port")


class _Handler(Guarded):
    @property
    def server(self) -> Server:
        server: Server = self.settings["server"]
        return server


class _Stray(Guarded):
    def get(self) -> None:
        self.redirect(f"/{self.settings['token']}/")


class _Asset(_Handler):
    def get(self, name: str) -> None:
        if (name := name or "page.html") not in self.server.assets:
            raise Refusal(404, "there is no such file")
        self.set_header("Content-Type", f"{_TYPES[name.split('.')[-1]]}; charset=utf-8")
        self.write(self.server.assets[name])


class _Question(_Handler):
    async def post(self, op: str) -> None:
        try:
            args = json.loads(self.request.body)
        except (ValueError, RecursionError):
            args = None
        if not isinstance(args, dict):
            raise Refusal(400, "the body must be a JSON object")
        if op == "news":
            answer = await self.server.news(args.get("after"))
        elif op == "graph":
            answer = await self.server.graph(args.get("shape"))
        else:
            answer = await self.server.ask(op, args)
        self.write({"answer": answer})


class _Capture(_Handler):
    async def get(self, kind: str) -> None:
        """A ``live`` one goes on until its reader leaves, or falls too far behind."""
        link = {end: self.get_query_argument(end) for end in "ab"}
        part = first = await self.server.ask("capture", link | {"after": 0})
        self.set_header("Content-Type", "application/x-pcapng")
        name = slug("-".join(link.values()))
        self.set_header("Content-Disposition", f'attachment; filename="{name}.pcapng"')
        self.write(b64decode(first["header"]))
        self._open = True
        with suppress(StreamClosedError):
            while part["serial"] == first["serial"]:
                self.write(b64decode(part["blocks"]))
                await self.flush()
                if kind != "live" or not self._open:
                    return
                await asyncio.sleep(CAPTURE_PAUSE)
                part = await self.server.ask("capture", link | {"after": part["last"]})

    def on_connection_close(self) -> None:
        self._open = False
