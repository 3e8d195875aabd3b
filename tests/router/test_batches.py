"""Frames that are read and sent in batches meet the same fates as they would one by one."""

import socket
import subprocess
from collections import Counter
from contextlib import closing
from pathlib import Path
from random import Random

import pytest

from disco_mn.router import ports
from disco_mn.router.batches import BATCH
from disco_mn.router.config import UNSEEN, PortConfig
from disco_mn.router.linux import inside_namespace
from disco_mn.router.loop import Loop
from disco_mn.router.netlink import Monitor, make_plain_pair
from disco_mn.router.ports import Port
from tests.emulation import until

pytestmark = pytest.mark.emulation(patient=True)


def frame(number, size=60, tagged=False):
    tag = b"\x81\x00" + number.to_bytes(2, "big") if tagged else b""
    return b"\x02" * 12 + tag + b"\x90\x00" + number.to_bytes(size - 14, "big")


def frames_sent(interface):
    rows = (row.split() for row in Path("/proc/thread-self/net/dev").read_text().splitlines())
    return next(int(row[10]) for row in rows if row[0] == f"{interface}:")


@pytest.fixture
def link():
    """Sends frames over a veth pair in one turn. Gives those that arrived, and the counters."""
    with inside_namespace(None), closing(Loop()) as loop:
        Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")  # It would chatter.
        make_plain_pair(("near", "far"), 1500)
        counters, arrived = Counter(), []
        near, far = (
            Port(PortConfig(name, host=UNSEEN), loop, counters, Random(0), reader, False)
            for name, reader in (("near", None), ("far", arrived.extend))
        )

        def carry(frames):
            loop.batching, before = True, len(arrived)
            for each in frames:
                near.send(each)
            loop.run_deferred()
            until(lambda: loop.run(0.001) or len(arrived) == frames_sent("near"), pause=0)
            return arrived[before:], counters

        with closing(near), closing(far):
            until(lambda: carry([frame(0)])[0])  # A new link drops all until Linux has started it.
            counters.clear()
            yield carry


def test_frames_keep_their_order_their_sizes_and_their_tags(link):
    random = Random(1)
    frames = [frame(n, random.randint(16, 1514), n % 97 == 5) for n in range(3 * BATCH + 1)]
    assert link(frames) == (frames, {})


@pytest.mark.parametrize("at", [0, 1, BATCH - 1, BATCH, 2 * BATCH - 1])
def test_one_that_is_too_big_is_counted_as_that_and_costs_no_other(link, at):
    frames = [frame(number, 1515 if number == at else 1514) for number in range(2 * BATCH)]
    assert link(frames) == (frames[:at] + frames[at + 1 :], {"drop.too-big": 1})


def test_a_queue_refuses_each_frame_once(link):
    shaper = "tc qdisc add dev near root tbf rate 8bit burst 1600 limit 3000"
    subprocess.run(shaper.split(), check=True)
    with closing(Monitor()) as monitor:
        arrived, counters = link([frame(number, 1000) for number in range(50)])
        queue = monitor.queues()[socket.if_nametoindex("near")]
    assert counters == {"drop.queue-full": 50 - len(arrived) - 3}
    assert queue.dropped == counters["drop.queue-full"]


def test_a_send_buffer_that_is_smaller_than_the_queue_is_named_as_the_cause(monkeypatch, request):
    monkeypatch.setattr(ports, "SOCKET_BUFFER", 2000)
    link = request.getfixturevalue("link")
    shaper = "tc qdisc add dev near root tbf rate 8bit burst 1600 limit 1000000"
    subprocess.run(shaper.split(), check=True)
    assert link([frame(number, 1000) for number in range(100)])[1].keys() == {
        "drop.send-buffer-full"
    }


def test_a_link_that_is_down_is_named_as_the_cause(link):
    subprocess.run(["ip", "link", "set", "near", "down"], check=True)
    assert link([frame(number) for number in range(9)]) == ([], {"drop.link-down": 9})
