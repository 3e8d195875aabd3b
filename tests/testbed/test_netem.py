"""Delay and loss in the kernel. docs/install.md says how these were run."""

import pytest

from disco_mn.backends.running import converged
from disco_mn.backends.setup import prepare
from disco_mn.testbed.readiness.checks import has_qdisc
from tests.emulation import counters, pings, round_trips, run

pytestmark = pytest.mark.emulation


@pytest.fixture(autouse=True)
def netem():
    if not has_qdisc("netem"):
        pytest.skip("this kernel has no netem")


def test_netem_delays_above_the_rate_limit_and_outlives_a_silence():
    setup = prepare("line:3", delay="40 ms", rate="2 Mbit/s")
    assert (setup.backend.impairment_method(setup), setup.datapath) == ("netem", "ebpf")
    with converged(setup, {"h1": "0", "h2": "2"}) as (fleet, _):
        client, server = fleet.net.get("h1", "h2")
        for _ in range(2):
            qdiscs = run(fleet.switches["0"], "tc", "qdisc", "show", "dev", "s0-eth1")
            assert all(
                part in qdiscs for part in ("netem 2: root", "delay 40ms", "htb 1: parent 2:1")
            )
            assert 159 < min(round_trips(client, server.IP())) < 240
            fleet.set_link("0", "1", "silent")
            assert not pings(client, server.IP(), "-W1")
            fleet.set_link("0", "1", "up")
            fleet.converge()
        assert "delayed" not in counters(fleet.switches["1"])


def test_netem_loses_frames_each_way():
    with converged(prepare("line:2", loss="20%"), {"h1": "0", "h2": "1"}) as (fleet, _):
        client, server = fleet.net.get("h1", "h2")
        answered = len(round_trips(client, server.IP(), count=300))
        assert answered / 300 == pytest.approx(0.8**2, abs=0.12)
        assert "drop.link-loss" not in counters(fleet.switches["1"])
