"""Many short TCP transfers between real hosts, each begun at its own time."""

import asyncio
import errno
import socket
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from disco_mn.backends.base import Setup
from disco_mn.collector import full_collections_rare
from disco_mn.errors import RunError
from disco_mn.traffic.arrivals import Transfer
from disco_mn.traffic.fidelity import SENDER_LAG, real_time_priority
from disco_mn.traffic.tally import Tally, Window
from disco_mn.traffic.tcp import DISCARD_UNSENT, choose_congestion_control

BACKLOG = 4096
_BLOCK = memoryview(bytes(1 << 17))
_OUT_OF_SOCKETS = (errno.EMFILE, errno.ENFILE, errno.EADDRINUSE)


class TransferRunner:
    """Runs both ends of all transfers, and notes their times in them.

    It has a thread of its own, so that no change to the network holds up its reading of the clock.
    """

    def __init__(
        self, setup: Setup, hosts: Any, transfers: Sequence[Transfer], congestion_control: str
    ) -> None:
        """``hosts`` are the ``LiveHosts`` that the transfers name."""
        self._setup, self._hosts, self._transfers = setup, hosts, transfers
        self._congestion_control = congestion_control
        self._port = next(hosts.ports)
        self._tally = Tally(due=len(transfers))
        self._expected: dict[tuple[str, int], asyncio.Future[socket.socket]] = {}
        """By the sender's address and port, where to hand the receiver's end of a connection."""
        self._failure: BaseException | None = None
        self._stopping = threading.Event()
        self._ended = threading.Event()
        self._scratch = bytearray(len(_BLOCK))
        pairs = {pair for transfer in transfers for pair in (transfer.ends, transfer.ends[::-1])}
        for host, peer in pairs:
            hosts.introduce(host, peer)
        receivers = {transfer.ends[1] for transfer in transfers}
        self._listeners = [hosts.keep(self._socket(host, self._port)) for host in receivers]
        for listener in self._listeners:
            listener.listen(BACKLOG)

    @contextmanager
    def running(self, window: Window) -> Iterator[None]:
        """Run the transfers for the length of a block. Any that have not ended are then cut off."""
        self._start = window.start
        thread = threading.Thread(target=self._run, daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._stopping.set()
            thread.join()
        if isinstance(self._failure, OSError) and self._failure.errno in _OUT_OF_SOCKETS:
            raise RunError(
                f"too many transfers were open at once ({self._failure.strerror}); lower the "
                "arrivals or the size"
            )
        if self._failure:
            raise self._failure

    def has_ended(self) -> bool:
        return self._ended.is_set()

    def has_failed(self) -> bool:
        return self._failure is not None

    def tally(self) -> Tally:
        """Count the transfers that began on time as the load that was offered."""
        return self._tally

    def _now(self) -> float:
        return float(self._hosts.loop.time() - self._start)

    def _run(self) -> None:
        try:
            with real_time_priority(self._setup), full_collections_rare():
                asyncio.run(self._serve())
            self._tally.processor = time.thread_time() / self._now()
        except Exception as error:
            self._failure = error
        finally:
            self._ended.set()

    async def _serve(self) -> None:
        """Return once all transfers have ended, or on being stopped. That cancels what is left."""
        whole = asyncio.create_task(self._begin_each())
        watched = [whole, *(asyncio.create_task(self._accept(sock)) for sock in self._listeners)]
        while not (whole.done() or self._stopping.is_set() or self._failure):
            done, _ = await asyncio.wait(watched, timeout=0.05, return_when="FIRST_COMPLETED")
            for task in done:
                task.result()

    async def _begin_each(self) -> None:
        tasks = []
        for transfer in self._transfers:
            await asyncio.sleep(transfer.due - self._now())
            tasks.append(asyncio.create_task(self._carry_out(transfer)))
        await asyncio.gather(*tasks)

    async def _accept(self, listener: socket.socket) -> None:
        while True:
            sock, sender = await asyncio.get_running_loop().sock_accept(listener)
            arrival = self._expected.pop(sender[:2], None)
            if arrival and not arrival.done():
                arrival.set_result(sock)
            else:
                sock.close()

    async def _carry_out(self, transfer: Transfer) -> None:
        loop, (source, target) = asyncio.get_running_loop(), transfer.ends
        with ExitStack() as sockets:
            try:
                sender = sockets.enter_context(self._socket(source, 0))
            except OSError as error:
                self._failure = error
                return
            arrival: asyncio.Future[socket.socket] = loop.create_future()
            self._expected[sender.getsockname()[:2]] = arrival
            receiving = asyncio.create_task(self._receive(transfer, arrival))
            transfer.begun = self._now()
            late = transfer.begun - transfer.due
            self._tally.most_late = max(self._tally.most_late, late)
            self._tally.offered += late <= SENDER_LAG
            try:
                await loop.sock_connect(sender, (self._hosts.places[target].address, self._port))
                transfer.connected = self._now()
                for sent in range(0, transfer.size, len(_BLOCK)):
                    await loop.sock_sendall(sender, _BLOCK[: transfer.size - sent])
                await receiving
            except OSError as error:
                transfer.error = error.strerror or repr(error)
            finally:
                receiving.cancel()
                if transfer.ended is None:
                    sender.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, DISCARD_UNSENT)

    async def _receive(self, transfer: Transfer, arrival: "asyncio.Future[socket.socket]") -> None:
        loop = asyncio.get_running_loop()
        with await arrival as sock:
            try:
                while transfer.received < transfer.size:
                    if not (size := await loop.sock_recv_into(sock, self._scratch)):
                        raise ConnectionResetError(errno.ECONNRESET, "closed before its end")
                    transfer.received += size
                transfer.ended = self._now()
            except OSError as error:
                transfer.error = error.strerror or repr(error)
            finally:
                if transfer.ended is None:
                    sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, DISCARD_UNSENT)

    def _socket(self, host: str, port: int) -> socket.socket:
        sock: socket.socket = self._hosts.new_socket(host, socket.SOCK_STREAM)
        choose_congestion_control(sock, self._congestion_control)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # The last bytes must not wait.
        sock.setblocking(False)
        sock.bind((self._hosts.places[host].address, port))
        return sock
