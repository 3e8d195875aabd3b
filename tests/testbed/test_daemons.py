"""Real daemons, under the same commands, measured on the links."""

import os
import shlex
import signal
import struct
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import networkx as nx
import pytest

from disco_mn import (
    Experiment,
    InputError,
    RunError,
    connect_lab,
    measure_faults,
    measure_mobility,
    measure_stretch,
    run_experiment,
)
from disco_mn.backends.running import started
from disco_mn.backends.setup import prepare
from disco_mn.experiments.plan import plan
from disco_mn.progress import Progress
from disco_mn.protocols.daemon import Site
from disco_mn.protocols.daemons.babeld import Babeld
from disco_mn.protocols.registry import make_settings
from disco_mn.results.caveats import caveats
from disco_mn.testbed.daemons.probes import LARGE, PORT
from disco_mn.testbed.daemons.process import DaemonProcess
from disco_mn.testbed.readiness import checks
from disco_mn.testbed.readiness.builds import UNPACKED, usual_path
from disco_mn.wire.pcap import CaptureFile
from tests.emulation import is_alive, pings, until

pytestmark = pytest.mark.emulation(patient=True)
QUICK = {"babeld": {"hello": 0.25, "smoothing": 0}, "ospf": {"hello": 1}, "yggdrasil": {}}


def captured(folder):
    """Each frame in time order, with its nanoseconds and the two routers of its link."""
    for when, link, data in sorted(f for path in folder.iterdir() for f in CaptureFile(path)):
        yield when, frozenset(end[1:].partition("-")[0] for end in link.split("<->")), data


def links_of(paths):
    return [[frozenset(hop) for hop in pairwise(path)] for path in paths]


@pytest.mark.parametrize("daemon", ["babeld", "ospf"])
def test_shortest_paths_on_geant_as_captured(daemon, tmp_path):
    options = {"pairs": 500, "capture": tmp_path, "idle": 1, **QUICK[daemon]}
    result = measure_stretch("zoo:Geant2012", protocol=daemon, **options)
    summary = result["summary"]
    assert (summary["delivered"], summary["first"]["max"], summary["later"]["max"]) == (1, 1, 1)
    assert summary["state"] == {"mean": 36, "max": 36}
    assert summary["control_state"]["mean"] >= 36
    assert (result["datapath"], result["counters"]) == (None, {})
    assert result["daemon"].startswith(("babeld 1.", "bird 2."))
    assert result["daemon_notices"] == []
    assert len(result["daemon_setup"]["routers"]) == 37
    assert min(summary["idle"][key] for key in ("control_bytes_s", "megabytes")) > 0
    probes, control = defaultdict(list), 0
    for _, link, frame in captured(tmp_path):
        if frame[23] == 17 and frame[36:38] == struct.pack("!H", PORT):
            probes[int.from_bytes(frame[42:], "big")].append(link)
        elif not probes:
            control += len(frame)
    reported = [pair[which] for which in ("first", "later") for pair in result["pairs"]]
    assert [probes[probe] for probe in sorted(probes)] == links_of(reported)
    assert 0.8 * control < result["convergence"]["link_bytes"] <= control


def test_yggdrasil_delivers_on_geant_by_the_paths_captured(tmp_path):
    """It encrypts, so a capture shows only how many bytes crossed each link."""
    result = measure_stretch("zoo:Geant2012", protocol="yggdrasil", pairs=60, capture=tmp_path)
    assert result["daemon"].startswith("yggdrasil 0.5.")
    assert result["summary"]["delivered"] == 1
    assert "control_state" not in result["summary"]
    assert "unseen" not in result["summary"]
    carried, reported = defaultdict(int), defaultdict(int)
    large = [(when, link, len(data)) for when, link, data in captured(tmp_path) if len(data) > 1000]
    # Bloom filters are large too. They must have stopped well before the first probe.
    [start] = [b[0] for a, b in pairwise(large) if b[0] - a[0] > 4e9]
    for when, link, size in large:
        carried[link] += size * (when >= start)
    for path in links_of(pair[which] for pair in result["pairs"] for which in ("first", "later")):
        for link in path:
            reported[link] += LARGE
    # Headers add to that, and each probe's last short segment is left out.
    assert {link: size for link, size in carried.items() if size} == pytest.approx(
        dict(reported), rel=0.12
    )


def test_yggdrasil_0_4_still_runs_and_takes_the_users_lines():
    """Debian's build of it cannot tell its version, so it also stands for an unknown one."""
    own = {"program": str(UNPACKED / "bookworm/yggdrasil"), "config": "IfMTU: 9000 # mine"}
    with pytest.warns(UserWarning, match="yggdrasil of unknown version has not been tested"):
        result = measure_stretch("line:3", protocol="yggdrasil", pairs="all", **own)
    assert (result["summary"]["delivered"], result["summary"]["later"]["max"]) == (1, 1)
    assert {"peers", "ring"} <= result["routers"][0]["tables"].keys()
    assert result["daemon_setup"]["command"][0] == own["program"]
    assert own["config"] in result["daemon_setup"]["routers"]["0"]
    assert result["detection_seconds"] is None


@pytest.mark.parametrize(
    ("timers", "detection", "least", "most"),
    [({}, 3, 1.9, 6), ({"bfd": True}, 0.5, 0.3, 3)],
    ids=["dead", "bfd"],
)
def test_ospf_notices_a_silent_cut_as_its_timers_say(timers, detection, least, most):
    cut = {"events": [{"at": "0 s", "link_silent": [0, 1]}], "flows": [("0", "1")]}
    result = measure_faults("ring:3", protocol="ospf", hello=1, dead=3, **timers, **cut)
    assert result["detection_seconds"] == detection
    assert least < result["faults"][0]["outage_seconds"] < most
    assert set(result["daemon_setup"]["routers"]) == {"0", "1", "2"}


def test_the_daemons_obey_the_users_lines_and_the_record_is_what_they_read():
    lines = {
        "config": "protocol static mine { ipv4; } # at the end",
        "protocol_config": "tick 2; # in the protocol",
        "interface_config": "priority 7; # at each interface",
    }
    with started(prepare("line:2", protocol="ospf", retransmit=2, **lines), {}) as network:
        bird = network.switches["0"].router
        asked = ("show protocols", "show ospf", "show ospf interface")
        said = "".join(bird.talk(f"{question}\n", r"^0000 ") for question in asked)
        read = Path(f"/proc/{bird.pid}/root/run/daemon.conf").read_text()
        assert network.as_built()["daemon_setup"]["routers"]["0"] == read
    for words in ("mine ", "RT scheduler tick: 2", "Priority: 7", "Retransmit timer: 2"):
        assert words in said
    filtered = "redistribute local ip 172.16.0.1/32 deny"
    setup = prepare("line:2", protocol="babeld", update=2, config=filtered, **QUICK["babeld"])
    with started(setup, {}) as network:
        first, second = (switch.router for switch in network.switches.values())
        until(first.routes)
        assert "172.16.0.1/32" not in first.talk("dump\n", r"^add xroute|^add route(?s:.*)^ok")
        assert not second.routes()


@pytest.mark.parametrize("daemon", QUICK)
def test_hosts_costs_and_changes(daemon):
    # Yggdrasil goes by the round trips that it times, so on a ring either way may be its choice.
    graph = nx.path_graph("adcb")
    if daemon != "yggdrasil":
        graph.add_edge("a", "b", weight=5)
    setup = prepare(graph, protocol=daemon, **QUICK[daemon])
    with started(setup, {"h1": "a", "h2": "b"}) as network:
        one, other = network.net.get("h1", "h2")

        def reached(path):
            flows = [("a", network.name_of("h2"))]
            until(lambda: pings(one, other.IP(), "-W0.3"), 60)
            until(lambda: network.trace(flows)[0].path == [*path], 60)

        reached("adcb")
        network.add_router("e")
        network.add_link("a", "e", 1)
        network.move_host("h2", "e")
        reached("ae")
        pids = [switch.router.pid for switch in network.switches.values()]
        network.set_router("e", "killed")
        assert not pings(one, other.IP(), "-W0.3")
    assert not any(map(is_alive, pids))


def test_babeld_is_not_awaited_for_an_offer_that_split_horizon_left_behind(monkeypatch):
    setup = prepare("line:4", protocol="babeld", **QUICK["babeld"])
    with started(setup, {}) as network:
        network.converge(60)
        middle, last = network.switches["1"].router, network.switches["3"].address
        talk, ports = middle.talk, middle.routes()

        def awaits_offer_from(neighbour):
            port = ports[network.switches[neighbour].address]
            offer = f"add route 1 prefix {last}/32 installed no id 1 metric 1 via ::1 if {port}\n"
            monkeypatch.setattr(middle, "talk", lambda *asked: offer + talk(*asked))
            return "a better route that it knows" in middle.status().pending

        assert awaits_offer_from("2")
        assert not awaits_offer_from("0")


def test_a_lab_of_daemons_is_sealed_off_and_ends_whole(cli, labs):
    cli("up", "line:3", "--detach", "--protocol=babeld", "--set=hello=0.25", "--set=smoothing=0")
    said = cli(
        "attach", input="link h0 s0 down\nlink h0 s0 up\nwait\npingall\ntrace h0 h2\n"
    ).stdout
    assert all(words in said for words in (" 0% dropped", "1            kernel route"))
    lab = connect_lab()
    assert lab.ask("paths", source="s0", target="s2")["later"]["stretch"] == 1
    assert lab.inspect_router("s0")["entries"] == {"routes": 2, "hosts": 3}
    shown = lab.run(
        "s1", ["sh", "-c", "ls /sys/class/net; ip route show default"], capture_output=True
    )
    assert shown.stdout.split() == [b"lo", b"s1-eth1", b"s1-eth2", b"s1-eth3"]
    assert not Path(Babeld.socket).exists()
    owner = lab._place.owner().pid
    children = Path(f"/proc/{owner}/task/{owner}/children").read_text().split()
    daemons = [pid for pid in children if Path(f"/proc/{pid}/comm").read_text() == "babeld\n"]
    assert len(daemons) == 3
    os.kill(owner, signal.SIGKILL)
    until(lambda: not any(map(is_alive, daemons)))


def test_throughput_and_movement_leave_empty_what_cannot_be_measured(cli):
    quick = ["--protocol=babeld", "--set=hello=0.25", "--set=smoothing=0"]
    said = cli("throughput", "line:3", *quick, "--rate=10Mbit/s", "--seconds=1").stdout
    assert all(words in said for words in ("babeld 1.", "Audit passed", "counts no drops"))
    # One pair, as two Yggdrasils that greet each other at once can lose a second of packets.
    result = measure_mobility("ring:4", protocol="yggdrasil", movement="still", seconds=2, pairs=1)
    found = result["summary"]
    assert result["timeline"][-1]["delivered"] == 1
    assert found["stretch"]["mean"] is found["control_bytes_s"] is None
    assert found["link_bytes_s"] > 0


def test_a_missing_or_dying_daemon_is_named(cli, monkeypatch):
    with started(prepare("line:2", protocol="ospf"), {}) as network:
        os.kill(network.switches["1"].router.pid, signal.SIGKILL)
        with pytest.raises(RunError, match="bird at 1 was ended by signal 9"):
            network.converge()
    with pytest.raises(RunError, match=r"bird at \d exited with 1, .*syntax error.*lines that you"):
        measure_stretch("line:2", protocol="ospf", config="nonsense")
    monkeypatch.setattr(Babeld, "program", "no-such-babeld")
    with pytest.raises(InputError, match=r"needs the daemon no-such-babeld.*setup --daemons"):
        prepare("line:2", protocol="babeld")


def claiming(version, program, folder):
    """A program that claims this version, and otherwise is the one given."""
    script = folder / "my build"
    run = f'exec {shlex.quote(usual_path(program))} "$@"'
    script.write_text(f"#!/bin/sh\ncase $1 in -V|-version) echo {version};; *) {run};; esac\n")
    script.chmod(0o755)
    return str(script)


@pytest.mark.parametrize(
    ("daemon", "version", "notice"),
    [
        ("babeld", "1.12.1", "1.12.2 mends that"),
        ("babeld", "2.0", "has not been tested"),
        ("yggdrasil", "0.4.7", "replaced in 0.5"),
    ],
)
def test_a_doubtful_version_is_tried_and_its_result_says_so(daemon, version, notice, tmp_path):
    own = {"protocol": daemon, "program": claiming(version, daemon, tmp_path)}
    briefly = {"movement": "still", "warm_up": 0, "seconds": 1, "pairs": 1}
    with pytest.warns(UserWarning, match=notice):
        [result] = run_experiment(
            Experiment("", ["line:2"], [own], briefly, [0], "mobility"), tmp_path
        )
    assert result["daemon"] == f"{daemon} {version}"
    assert notice in result["daemon_notices"][0]
    assert notice in (tmp_path / "runs.csv").read_text()
    assert any(notice in note for note in caveats([result]))


def test_an_unknown_version_fails_in_words(tmp_path, monkeypatch):
    monkeypatch.setattr(DaemonProcess, "talk", lambda *_: '{"response": {"neighbours": []}}')
    program = claiming("0.9", "yggdrasil", tmp_path)
    words = r"answer that we cannot read.*my build is yggdrasil 0.9; .* work are 0.4 and 0.5"
    with pytest.warns(UserWarning, match="not been tested"), pytest.raises(RunError, match=words):
        measure_stretch("line:2", protocol="yggdrasil", program=program)


def test_babeld_is_told_which_links_are_cables_and_which_lose_frames():
    site = Site("a", "172.16.0.1", {"sound": 1, "lossy": 2}, 3, frozenset({"lossy"}))
    lines = Babeld(make_settings("babeld", {}), site).configuration().splitlines()
    assert "default type wired" in lines
    assert lines[-2:] == [
        "interface sound rxcost 96",
        "interface lossy rxcost 192 link-quality true",
    ]


def test_timers_are_checked_together_only_once_a_sweep_has_given_them_all():
    experiment = Experiment("", ["line:2"], [{"protocol": "ospf", "dead": 3}], {"hello": [1, 2]})
    assert len(plan(experiment, Progress())) == 2
    with pytest.raises(InputError, match="set hello below 3"):
        plan(replace(experiment, parameters={"hello": [1, 3]}), Progress())


@pytest.mark.parametrize(
    ("topology", "options", "message"),
    [
        ("line:2", {"backend": "simulate"}, "ospf needs real processes.*use the backend emulate"),
        ("line:2", {"backend": "static"}, "ospf needs real processes.*use the backend emulate"),
        ("line:2", {"datapath": "ebpf"}, "datapath of its own"),
        ("line:2", {"damping": 0}, "unknown option of ospf"),
        ("line:2", {"hello": 0.5}, "no value for hello"),
        ("line:2", {"dead": 3}, "hellos 10 s apart and dead=3"),
        ("line:2", {"hello": 3, "dead": 3}, "set hello below 3"),
        ("line:2", {"bfd_interval": 0.1}, "add bfd=true"),
        ("line:2", {"bfd_multiplier": 3}, "add bfd=true"),
        ("line:2", {"bfd": "on", "bfd_interval": 1, "hello": 1}, "BFD would take 5 s"),
        ("line:2", {"protocol": "babeld", "update": 1}, "make update at least 4"),
        ("line:2", {"program": "/no/bird"}, "'/no/bird' is no program"),
        ("line:2", {"program": ""}, "'' is no program"),
        ("line:2", {"program": __file__}, "is no program"),
        ("geometric:20", {}, "counts to 65,534"),
        ("line:2", {"delay": "1 ms"}, "no netem"),
    ],
)
def test_what_a_daemon_cannot_do_is_refused(topology, options, message, monkeypatch):
    monkeypatch.setattr(checks, "has_qdisc", lambda _: False)
    with pytest.raises(InputError, match=message):
        measure_stretch(topology, **{"protocol": "ospf"} | options)
