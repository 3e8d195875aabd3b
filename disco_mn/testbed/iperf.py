"""Throughput between hosts, by iperf3."""

import json
import subprocess
import time
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

from disco_mn.errors import RunError
from disco_mn.progress import Progress
from disco_mn.router.fleet import Transfer
from disco_mn.testbed.programs import await_listener, running

FIRST_PORT = 5201
GRACE = 30.0
"""Seconds allowed for setting up and for exchanging results."""


def iperf(
    flows: Sequence[tuple[Any, Any]], seconds: int, udp_rate: float | None, progress: Progress
) -> list[Transfer]:
    """Run all flows, each a (client, server) pair of hosts, at once."""
    with ExitStack() as stack:
        servers, clients = [], []
        for port, (_, server) in enumerate(flows, FIRST_PORT):
            command = ["iperf3", "--server", "--one-off", "--json", "--bind", server.IP()]
            servers.append(stack.enter_context(running(server, [*command, "--port", str(port)])))
            if not await_listener(server, port, GRACE):
                raise RunError(
                    f"the iperf3 server on {server} did not start; try 'disco-mn doctor'"
                )
        for port, (client, server) in enumerate(flows, FIRST_PORT):
            command = ["iperf3", "--client", server.IP(), "--port", str(port), "--json"]
            command += ["--time", str(seconds), "--connect-timeout", str(int(GRACE * 500))]
            if udp_rate:
                command += ["--udp", "--bitrate", str(round(udp_rate))]
            clients.append(stack.enter_context(running(client, command)))
        progress.stage("Running iperf3", seconds)
        start = time.monotonic()
        while (elapsed := time.monotonic() - start) < seconds and clients[0].poll() is None:
            progress.reach(elapsed)
            time.sleep(0.25)
        return [_transfer(_report(c), _report(s)) for c, s in zip(clients, servers, strict=True)]


def _report(process: "subprocess.Popen[str]") -> Any:
    try:
        output, errors = process.communicate(timeout=GRACE)
        report = json.JSONDecoder().raw_decode(output[output.find("{") :])[0]
    except subprocess.TimeoutExpired:
        raise RunError("iperf3 did not finish; the path may be too lossy or too slow") from None
    except ValueError:
        raise RunError(f"iperf3 failed: {errors.strip() or output.strip()}") from None
    if "error" in report:
        raise RunError(f"iperf3 failed: {report['error']}")
    return report


def _transfer(client: Any, server: Any) -> Transfer:
    intervals = [interval["sum"] for interval in server["intervals"]]
    mbit_s = 8e-6 * sum(interval["bytes"] for interval in intervals) / intervals[-1]["end"]
    timeline = [i["bits_per_second"] / 1e6 for i in intervals if i["seconds"] > 0.5]
    if client["start"]["test_start"]["protocol"] == "UDP":
        total = client["end"]["sum"]
        return Transfer(mbit_s, total["packets"], total["lost_packets"], timeline)
    total = client["end"]["sum_sent"]
    segments = total["bytes"] // client["start"]["tcp_mss_default"] + total["retransmits"]
    return Transfer(mbit_s, segments, total["retransmits"], timeline)
