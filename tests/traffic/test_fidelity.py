"""A run says when the machine set its result, and is repeated only if a VM's host did."""

from unittest.mock import Mock

import pytest

from disco_mn.backends.setup import prepare
from disco_mn.traffic import fidelity
from disco_mn.traffic.attempts import attempt
from disco_mn.traffic.fidelity import Fidelity
from disco_mn.traffic.tally import Tally

LATE = {"delayed": 100, "delayed_late": 20}


@pytest.fixture
def judged(monkeypatch):
    """A result from a machine that spent these ticks, of 100, idle and stolen."""

    def judge(counters=(), idle=50, stolen=0, router=0, **tally):
        ticks = Mock(side_effect=[(0, 0, 0), (idle, stolen, 100)])
        monkeypatch.setattr(fidelity, "_processor_ticks", ticks)
        network = Mock(processor_seconds=Mock(side_effect=[{1: 0}, {1: router}]))
        seen = Fidelity(prepare("nsfnet"), network).judge(dict(counters), [Tally(**tally)])
        return {"fidelity": seen}

    return judge


@pytest.mark.parametrize(
    ("seen", "sign"),
    [
        ({"idle": 5}, "the processors were saturated"),
        ({"router": 1e6}, "a router or a flow filled a core"),
        ({"processor": 0.99}, "a router or a flow filled a core"),
        ({"counters": {"drop.socket-full": 3}}, "routers read too slowly and lost frames"),
        ({"counters": {"drop.send-buffer-full": 1}}, "net.core.wmem_max cut queues short"),
        ({"counters": LATE}, "delay lines ran late"),
        ({"most_late": 0.2}, "senders fell behind"),
    ],
)
def test_each_sign_warns(judged, seen, sign):
    with pytest.warns(UserWarning, match=f"may have set this result: {sign}. Lower the load"):
        assert attempt(prepare("nsfnet"), lambda: judged(**seen))["fidelity"]["attempts"] == 1


@pytest.mark.parametrize(
    ("runs", "warned"),
    [
        ([{"stolen": 30}], False),
        ([{"stolen": 30, "counters": LATE}, {}], False),
        ([{"stolen": 30, "counters": LATE}] * 3, True),
        ([{"stolen": 2, "idle": 0}], True),
    ],
)
def test_only_a_run_that_the_host_spoilt_is_repeated(judged, runs, warned):
    progress, left = Mock(), iter(runs)
    seen = attempt(prepare("nsfnet", progress=progress), lambda: judged(**next(left)))["fidelity"]
    assert (seen["attempts"], bool(seen["warnings"])) == (len(runs), warned)
    assert progress.notice.call_count == len(runs) - 1 + warned


@pytest.mark.parametrize(("topology", "asked"), [("nsfnet", bytes(4)), ("ring:4", b"")])
def test_cores_are_kept_awake_where_links_have_timers(monkeypatch, tmp_path, topology, asked):
    (device := tmp_path / "device").touch()
    monkeypatch.setattr(fidelity, "_WAKE_LATENCY", device)
    with fidelity.cores_awake(prepare(topology)):
        assert device.read_bytes() == asked
