"""One ``simple_switch`` process, and its Thrift interface.

Thrift listens on every address without authentication. It is out of anyone's reach here, as the
switch's namespace has no address but loopback.
"""

import json
import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from bm_runtime.standard import Standard, ttypes
from sswitch_runtime import SimpleSwitch
from thrift.protocol.TBinaryProtocol import TBinaryProtocolAccelerated
from thrift.protocol.TMultiplexedProtocol import TMultiplexedProtocol
from thrift.Thrift import TException
from thrift.transport.TSocket import TSocket
from thrift.transport.TTransport import TBufferedTransport, TTransportException

from disco_mn.errors import RunError
from disco_mn.router.linux import die_with_parent, pidfd_open, set_up

THRIFT_PORT = 9090
ANSWER_TIMEOUT = 60.0
REMOVAL_PAUSE = 0.02
QUEUE_DEPTH = 1 << 14
"""By default a port queues 64 frames, and a burst to the CPU port loses the rest."""

_CONTEXT = 0


class Switch:
    """A running BMv2 switch.

    Tables, actions and counters go by the last part of their P4 names. Values are integers.
    """

    def __init__(self, program: str) -> None:
        """``program`` is the JSON that p4c wrote."""
        described = json.loads(program)
        self._counters = {_short(c["name"]): c["name"] for c in described["counter_arrays"]}
        self._actions = {
            _short(action["name"]): (
                action["name"],
                [p["bitwidth"] for p in action["runtime_data"]],
            )
            for action in described["actions"]
        }
        widths = {(t["name"], f[0]): f[1] for t in described["header_types"] for f in t["fields"]}
        types = {header["name"]: header["header_type"] for header in described["headers"]}
        self.tables = {
            _short(table["name"]): (
                table["name"],
                [widths[types[key["target"][0]], key["target"][1]] for key in table["key"]],
            )
            for table in described["pipelines"][0]["tables"]
        }
        self._output = tempfile.TemporaryFile()  # noqa: SIM115
        with tempfile.TemporaryFile("w") as file:
            file.write(program)
            file.flush()
            self._process = self._spawn(file.fileno())
            self._ended = pidfd_open(self._process.pid)
            self._standard, self._target = self._connect()

    def fileno(self) -> int:
        """Becomes readable when the process ends."""
        return self._ended

    def died(self) -> RunError:
        try:
            what = f"has died with status {self._process.wait(1)}"
        except subprocess.TimeoutExpired:
            self._process.kill()
            what = f"has not answered for {ANSWER_TIMEOUT:g} s"
        self._output.seek(max(0, self._output.seek(0, os.SEEK_END) - 500))
        last = self._output.read().decode(errors="replace").strip().rpartition("\n")[2]
        return RunError(f"its simple_switch {what}; it last said: {last}")

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        os.close(self._ended)

    def add_port(self, interface: str, number: int) -> None:
        self._call("bm_dev_mgr_add_port", interface, number, "")

    def remove_port(self, number: int) -> None:
        """Close a port, after a pause that lets BMv2's reading thread fall idle.

        BMv2 1.15 deadlocks if that thread is busy, as it is just after another port was closed.
        It gives no sign of being idle, so this makes the deadlock rare and not impossible.
        """
        time.sleep(REMOVAL_PAUSE)
        self._call("bm_dev_mgr_remove_port", number)

    def mirror(self, session: int, port: int) -> None:
        self._target.mirroring_mapping_add(session, port)

    def add(self, table: str, key: int, action: str, values: Sequence[int]) -> int | None:
        """Returns the entry's handle, or None if the table is full."""
        name, [width] = self.tables[table]
        exact = ttypes.BmMatchParamExact(_packed(key, width))
        match = [ttypes.BmMatchParam(ttypes.BmMatchParamType.EXACT, exact=exact)]
        options = ttypes.BmAddEntryOptions(priority=0)
        try:
            return int(
                self._call(
                    "bm_mt_add_entry", _CONTEXT, name, match, *self._action(action, values), options
                )
            )
        except ttypes.InvalidTableOperation as error:
            if error.code != ttypes.TableOperationErrorCode.TABLE_FULL:
                raise
            return None

    def modify(self, table: str, handle: int, action: str, values: Sequence[int]) -> None:
        name = self.tables[table][0]
        self._call("bm_mt_modify_entry", _CONTEXT, name, handle, *self._action(action, values))

    def delete(self, table: str, handle: int) -> None:
        self._call("bm_mt_delete_entry", _CONTEXT, self.tables[table][0], handle)

    def set_default(self, table: str, action: str, values: Sequence[int]) -> None:
        name = self.tables[table][0]
        self._call("bm_mt_set_default_action", _CONTEXT, name, *self._action(action, values))

    def hits(self, table: str, handle: int) -> int:
        return int(
            self._call("bm_mt_read_counter", _CONTEXT, self.tables[table][0], handle).packets
        )

    def count(self, counter: str, cell: int) -> int:
        return int(self._call("bm_counter_read", _CONTEXT, self._counters[counter], cell).packets)

    def _action(self, action: str, values: Sequence[int]) -> tuple[str, list[bytes]]:
        name, widths = self._actions[action]
        return name, [_packed(*each) for each in zip(values, widths, strict=True)]

    def _call(self, method: str, *arguments: Any) -> Any:
        try:
            return getattr(self._standard, method)(*arguments)
        except (TTransportException, OSError):
            raise self.died() from None

    def _spawn(self, program: int) -> "subprocess.Popen[bytes]":
        with socket.socket() as sock:
            set_up(sock, "lo", True)
        _await_free_port()
        command = ["simple_switch", "--device-id", str(os.getpid()), f"/dev/fd/{program}"]
        command += ["--thrift-port", str(THRIFT_PORT)]
        # By default, notifications would go to a file in /tmp that all switches share. A BMv2
        # built without nanomsg has none, and refuses the option.
        usage = subprocess.run([command[0], "--help"], capture_output=True, timeout=ANSWER_TIMEOUT)
        if b"--notifications-addr" in usage.stdout:
            command += ["--notifications-addr", "inproc://unused"]
        return subprocess.Popen(
            [*command, "--log-level", "off"],
            stdout=self._output,
            stderr=self._output,
            pass_fds=[program],
            preexec_fn=partial(die_with_parent, os.getpid()),
        )

    def _connect(self) -> tuple[Any, Any]:
        """The port opens a moment before the target's own service is there."""
        deadline = time.monotonic() + ANSWER_TIMEOUT
        while self._process.poll() is None and time.monotonic() < deadline:
            sock, transport = socket.socket(), TSocket()
            sock.settimeout(ANSWER_TIMEOUT)
            transport.setHandle(sock)
            protocol = TBinaryProtocolAccelerated(TBufferedTransport(transport))
            target = SimpleSwitch.Client(TMultiplexedProtocol(protocol, "simple_switch"))
            with suppress(OSError, TException):
                sock.connect(("127.0.0.1", THRIFT_PORT))
                target.set_all_egress_queue_depths(QUEUE_DEPTH)
                return Standard.Client(TMultiplexedProtocol(protocol, "standard")), target
            sock.close()
            time.sleep(0.05)
        raise self.died()


def _await_free_port() -> None:
    """After a restart, the switch of the last router may take a moment longer to end."""
    deadline = time.monotonic() + ANSWER_TIMEOUT
    while time.monotonic() < deadline:
        with suppress(OSError), socket.create_server(("127.0.0.1", THRIFT_PORT)):
            return
        time.sleep(0.02)


def _short(name: str) -> str:
    return name.rpartition(".")[2]


def _packed(value: int, bits: int) -> bytes:
    return int(value).to_bytes((bits + 7) // 8, "big")
