"""Throughput means the same under every datapath, and in the simulator."""

import json
import socket
from functools import cache
from itertools import combinations
from pathlib import Path
from statistics import fmean

import pytest

from disco_mn import InputError, measure_throughput
from disco_mn.backends.running import converged
from disco_mn.backends.setup import prepare
from disco_mn.traffic import tcp
from tests.emulation import iperf, needs_p4

LOADS = {
    "underload": ("line:3", {"rate": "10 Mbit/s", "udp": "5 Mbit/s"}),
    "overload": ("line:3", {"rate": "10 Mbit/s", "udp": "20 Mbit/s"}),
    "14 flows": ("line:2", {"rate": "2 Mbit/s", "udp": "2 Mbit/s", "connections": 14}),
}
PAYLOAD_SHARE = 1448 / (1448 + 28 + 14 + 32 + 14)


@cache
def measured(load, how):
    topology, options = LOADS[load]
    way = {"backend": how} if how == "simulate" else {"datapath": how}
    return measure_throughput(topology, seconds=2, **options, **way)


def check_agreement(load, ways):
    for one, other in combinations((measured(load, way) for way in ways), 2):
        assert one["audit"]["failures"] == other["audit"]["failures"] == []
        assert one["summary"]["loss"] == pytest.approx(other["summary"]["loss"], abs=0.05)
        assert one["summary"]["mbit_s"] == pytest.approx(other["summary"]["mbit_s"], rel=0.1)


@pytest.mark.parametrize(
    ("load", "mbit_s", "loss"),
    [
        ("underload", 5, 0),
        # What is sent, less what the link carries and what its queue of 100 holds at the end.
        ("overload", 10 * PAYLOAD_SHARE, 1 - PAYLOAD_SHARE / 2 - 100 / 3453),
        ("14 flows", 4 * PAYLOAD_SHARE, 1 - PAYLOAD_SHARE / 7 - 200 / 4834),
    ],
)
def test_the_simulator_gives_what_arithmetic_does(load, mbit_s, loss):
    summary = measured(load, "simulate")["summary"]
    assert summary["mbit_s"] == pytest.approx(mbit_s, rel=0.01)
    assert summary["loss"] == pytest.approx(loss, abs=0.005)


@pytest.mark.emulation
@pytest.mark.parametrize("load", LOADS)
def test_python_ebpf_and_the_simulator_agree(load):
    check_agreement(load, ("python", "ebpf", "simulate"))
    assert [measured(load, way)["datapath"] for way in ("python", "ebpf")] == ["python", "ebpf"]
    counted = measured(load, "ebpf")["counters"]
    assert counted["in_kernel"] > 0.9 * (counted["forwarded"] + counted["delivered"])


@needs_p4
@pytest.mark.emulation
@pytest.mark.parametrize("load", LOADS)
def test_p4_agrees_too(load):
    check_agreement(load, ("p4", "simulate"))


@pytest.mark.emulation
@pytest.mark.parametrize("datapath", ["python", "ebpf"])
def test_no_queue_of_ours_holds_back_an_unmodified_sender(datapath):
    setup = prepare("line:2", rate="10 Mbit/s", queue="300 kB", datapath=datapath)
    with converged(setup, {"h1": "0", "h2": "1"}) as (network, _):
        sent = iperf(*network.net.get("h1", "h2"), "-t2", "-u", "-b20M", "-l1448")["sum"]["packets"]
        drops = network.packet_counts().counts["drop.qdisc"]
    assert sent == pytest.approx(3453, rel=0.1)
    assert drops > 0.3 * sent


@pytest.mark.emulation
def test_many_tcp_flows_share_one_window():
    result = measure_throughput("line:2", rate="2 Mbit/s", flows=[(0, 1)] * 14, seconds=5)
    assert not result["audit"]["failures"]
    assert 1 < result["summary"]["mbit_s"] < 2 * PAYLOAD_SHARE
    for flow in result["flows"]:
        assert fmean(flow["timeline"]) == pytest.approx(flow["mbit_s"])


@pytest.mark.emulation
@pytest.mark.parametrize(
    ("given", "used"), [([], "cubic"), (["--congestion-control=reno"], "reno")]
)
def test_the_result_says_how_it_was_made(cli, given, used):
    result = json.loads(cli("throughput", "line:2", "--seconds=1", "--json", *given).stdout)
    assert (result["parameters"]["congestion_control"], result["datapath"]) == (used, "ebpf")
    assert result["kernels"] == [result["environment"]["kernel"]]
    assert {"checksum", "tso"} <= set(result["offloads"])
    assert result["parameters"]["offload"] is None
    assert not result["audit"]["failures"]


@pytest.mark.emulation
def test_congestion_control_is_set_on_our_sockets_alone(monkeypatch):
    default = Path("/proc/sys/net/ipv4/tcp_congestion_control")
    before, seen, connect = default.read_text(), [], tcp.Bulk.connect

    def watch(flow):
        connect(flow)
        name = flow._sender.getsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, 16)
        seen.append((name.rstrip(b"\0"), default.read_text()))

    monkeypatch.setattr(tcp.Bulk, "connect", watch)
    measure_throughput("line:2", congestion_control="reno", seconds=1)
    assert seen == [(b"reno", before)]
    with pytest.raises(InputError, match="'renno'; did you mean 'reno'"):
        measure_throughput("line:2", congestion_control="renno")


@pytest.mark.emulation
@pytest.mark.filterwarnings("ignore:using the python datapath")
def test_slow_motion_gives_the_figures_of_real_time():
    options = {"rate": "2 Mbit/s", "delay": "200 ms", "queue": "20 kB", "interval": "1 ms"}
    slow, simulated = (
        measure_throughput("line:2", seconds=1, slowdown=2, backend=backend, **options)
        for backend in ("emulate", "simulate")
    )
    assert (slow["parameters"]["slowdown"], slow["parameters"]["rate"]) == (2, 2e6)
    assert slow["summary"] == pytest.approx(simulated["summary"], rel=0.1)
    assert slow["link_load"][0]["mbit_s"] < 2.1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"udp": "100 Gbit/s", "seconds": 1}, "8,632,597 datagrams.*lower the load"),
        ({"interval": "10 us", "connections": 12}, "6,000,000 datagrams"),
        ({"udp": "1 Mbit/s", "congestion_control": "reno"}, "only TCP has congestion control"),
        ({"slowdown": 2}, "TCP's timers cannot be slowed"),
        ({"udp": "1 Mbit/s", "slowdown": 0.5}, "slowdown is from 1"),
    ],
)
def test_bad_loads_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        measure_throughput("ring:4", backend="simulate", **options)
