"""Models of movement against geometry of our own, and the measure against cases worked by hand."""

import hashlib
import math
import os
import signal
import socket
import subprocess
from collections import Counter
from dataclasses import replace
from itertools import combinations, pairwise
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.integrate import solve_ivp

from disco_mn import (
    InputError,
    RunError,
    load_topology,
    measure_mobility,
    run_experiment,
)
from disco_mn.backends.running import converged, started
from disco_mn.backends.setup import prepare
from disco_mn.measures import mobility
from disco_mn.papers import mesh
from disco_mn.presentation.plots import draw
from disco_mn.progress import Progress
from disco_mn.report.build import build
from disco_mn.results.record import header
from disco_mn.testbed.runs.emulation import Emulation
from disco_mn.topology.changes import MoveHost, SetDelay, SetLink
from disco_mn.topology.costs import link_costs
from disco_mn.topology.mobility import radio
from disco_mn.topology.mobility.choice import choose
from disco_mn.topology.walker import Walker
from disco_mn.wire.names import router_name
from tests.emulation import pings, round_trips, until

BONNMOTION = "0 0 0\n0 100 0 2 100 0 12 400 0 17 400 0 19 200 0\n"
NS2 = """# Node 1 leaves at 30 m/s, is turned back on its way, and is at last put far off.
$node_(0) set X_ 0.0
$node_(0) set Y_ 0.0
$node_(0) set Z_ 0.0
$node_(1) set X_ 100.0
$node_(1) set Y_ 0.0
$god_ set-dist 0 1 1
$ns_ at 2.0 "$node_(1) setdest 1000.0 0.0 30.0"
$ns_ at 12.0 "$node_(1) setdest 0.0 0.0 23.076923077"
$ns_ at 7.0 "$god_ set-dist 0 1 16777215"
$ns_ at 25.0 "$node_(1) set Y_ 900"
"""


def moved(topology, model, seconds=60, seed=0, **parameters):
    return choose(load_topology(topology), model, parameters, seconds, seed)[0]


def links_at(movement, when):
    up = {frozenset((k.a, k.b)) for k in movement.topology.links} - set(
        map(frozenset, movement.absent)
    )
    for at, change in movement.changes:
        if at <= when and isinstance(change, SetLink):
            assert (frozenset((change.a, change.b)) in up) == (change.state == "down")
            up ^= {frozenset((change.a, change.b))}
    return up


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "movement").write_text(text)
        return tmp_path / "movement"

    return write


# The models.


@settings(max_examples=10)
@given(st.integers(0, 1000), st.floats(0, 30))
def test_a_link_is_up_while_its_ends_are_in_range(seed, when):
    random = Random(seed)
    tracks = [radio.waypoint_track(random, 600, (5, 20), 1, 30) for _ in range(12)]
    for track in tracks:
        speeds = [math.dist(a[1:], b[1:]) / (b[0] - a[0]) for a, b in pairwise(track)]
        assert all(speed == 0 or 5 <= speed <= 20 for speed in speeds)
    places = [
        [np.interp(when, t, x), np.interp(when, t, y)] for t, x, y, _ in map(np.transpose, tracks)
    ]
    up = links_at(radio.within_range(load_topology("line:12"), tracks, 200, 30.1), when)
    for a, b in combinations(range(12), 2):
        if abs((apart := math.dist(places[a], places[b])) - 200) > 2:
            assert (frozenset(map(str, (a, b))) in up) == (apart < 200)


def test_models_repeat_by_seed_and_steps_keep_three_links_a_router():
    for model in ("waypoint", "steps"):
        assert moved("line:20", model) == moved("line:20", model) != moved("line:20", model, seed=1)
    movement = moved("line:50", "steps", steps=["100 m", "1 km"], seconds=20)
    assert {change.at for change in movement.changes} == {0, 10}
    assert [len(links_at(movement, when)) for when in (-1, 0, 10)] == [150] * 3


@pytest.mark.parametrize(
    ("text", "times"),
    [
        (BONNMOTION, [7, 18.5]),
        ("#3D\n0 0 0 0\n0 0 0 100 10 0 0 400\n", [5]),
        (NS2, [7, 18.5, 25]),
        (NS2.replace("\n", " \r\n").replace(" at ", "\tat  "), [7, 18.5, 25]),
        ("9 1 0 up\n4.5 0 1 down\n9.5 0 1 up\n99 0 1 down\n", [4.5, 9]),
        ("4.5 CONN 0 1 down\n", [4.5]),
        ('time;a;b;state\n"4,5";0;1;DOWN\n;;;\n', [4.5]),
    ],
)
def test_traces(file, text, times):
    changes = moved("line:2", file(text)).changes
    assert [change.at for change in changes] == pytest.approx(times, abs=radio.SAMPLE)
    assert [change.state for _, change in changes] == ["down", "up", "down"][: len(times)]


def test_the_orbits_agree_with_newton_and_with_spherical_trigonometry():
    walker, radius, gm = Walker.parse("24x22"), 6371 + 550, 6.6743e-20 * 5.97217e24
    assert walker.period / 60 == pytest.approx(95.5, abs=0.1)
    tilt, speed, when = math.radians(53), math.sqrt(gm / radius), walker.period

    def fall(_, state):
        return [*state[3:], *(-gm * state[:3] / np.linalg.norm(state[:3]) ** 3)]

    launch = [radius, 0, 0, 0, speed * math.cos(tilt), speed * math.sin(tilt)]
    times = [0.3 * when, when]
    flight = solve_ivp(fall, (0, when), launch, t_eval=times, rtol=1e-10, atol=1e-9).y[:3].T
    assert math.dist(flight[1], launch[:3]) < 1  # One period later it is back, to a kilometre.
    for time, (x, y, z) in zip(times, flight, strict=True):
        turned = complex(x, y) * np.exp(-7.292115e-5j * time)
        assert math.dist(walker.positions(time)[0], (turned.real, turned.imag, z)) < 1

    topology = load_topology("walker:24x22")
    assert (len(topology.nodes), set(topology.degrees.values())) == (528, {4})
    for link in topology.links:
        (p, s), (q, t) = (divmod(int(end), 22) for end in (link.a, link.b))
        u, v = (math.tau * (slot / 22 + plane / 528) for plane, slot in ((p, s), (q, t)))
        apart, c = math.tau * (q - p) / 24, math.cos(tilt)
        cosine = (
            math.cos(apart) * (math.cos(u) * math.cos(v) + c * c * math.sin(u) * math.sin(v))
            + c * math.sin(apart) * math.sin(u - v)
            + (1 - c * c) * math.sin(u) * math.sin(v)
        )
        assert link.length == pytest.approx(radius * math.sqrt(2 - 2 * cosine))
        assert link.delay == pytest.approx(link.length / 299_792.458)
        assert link.length < 2100


def test_satellites_that_cannot_see_each_other_still_move():
    result = measure_mobility("walker:3x12", backend="simulate", ground=0, seconds=1)
    assert result["topology"]["nodes"] == 36


def test_links_delays_and_hosts_follow_the_orbits():
    walker = Walker.parse("8x10,1200,80")
    movement = moved("walker:8x10,1200,80", None, 30, speedup=100, ground=[[10, 50], [-70, -30]])
    delays = {(k.a, k.b): k.delay for k in movement.topology.links}
    delays |= {(c.a, c.b): c.seconds for _, c in movement.changes if isinstance(c, SetDelay)}
    places, up = walker.positions(2990), links_at(movement, 30)
    assert up != links_at(movement, 0)
    for (a, b), delay in delays.items():
        polar = (
            int(a) // 10 != int(b) // 10 and max(abs(places[[int(a), int(b)], 2])) > 7571 * 0.9397
        )
        assert (frozenset((a, b)) in up) == (not polar)
        if not polar:
            assert delay * 299_792 == pytest.approx(
                math.dist(places[int(a)], places[int(b)]), 0.021
            )
    here = 6371 * np.array([0.633022, 0.111619, 0.766044])
    handovers = [
        (at, c) for at, c in movement.changes if isinstance(c, MoveHost) and c.host == "h1"
    ]
    assert len(handovers) > 3
    for at, change in handovers:
        assert (
            int(change.node) == np.linalg.norm(walker.positions(100 * at) - here, axis=1).argmin()
        )


@pytest.mark.parametrize(
    ("topology", "options", "message"),
    [
        ("walker:2x9", {}, "at least 3 planes"),
        ("walker:3x12", {}, "no satellite is above the horizon"),
        ("walker:24x22", {"delay": "1 ms", "seconds": 1}, "delays: false"),
        ("walker:24x22", {"ground": [[0, 91], [0, 0]]}, "longitude and latitude"),
        ("line:5", {"movement": "orbits"}, "only a topology such as walker"),
        ("line:5", {"movement": "waypont"}, "did you mean 'waypoint'"),
        ("line:5", {"speedup": 2}, "waypoint has no speedup"),
        ("line:5", {"speed": "0-5"}, "is no speed"),
        ("line:5", {"range": 0}, "above zero"),
        ("line:5", {"changes": "loud"}, "carrier, silent"),
        ("line:5", {"metric": "delay"}, "one hop each"),
        ("line:5", {"interval": "1 ms"}, "10 ms"),
        ("line:5", {"backend": "static"}, "running routers"),
        ("line:5", {"protocol": "mtree"}, "works out its routes once"),
        ("line:1", {}, "nobody to send to"),
    ],
)
def test_bad_parameters(topology, options, message):
    with pytest.raises(InputError, match=message):
        measure_mobility(topology, **{"backend": "simulate"} | options)


# The measure.


def test_only_connected_pairs_count_and_stretch_is_against_the_moment(file):
    events = file("1 0 1 down\n2 2 3 down\n3 0 1 up\n")  # A ring, a line, two halves, a line.
    options = {"backend": "simulate", "protocol": "path-vector", "seconds": 4, "pairs": 30}
    result = measure_mobility("ring:6", movement=events, **options)
    assert [row["connected"] for row in result["timeline"]] == [300, 300, 140, 300]
    assert [row["link_changes"] for row in result["timeline"]] == [0, 1, 1, 1]
    assert result["summary"]["delivered"] > 0.97
    assert result["summary"]["stretch"] == {"mean": 1, "max": 1}


def test_control_bytes_are_the_links_less_the_probes():
    options = {"backend": "simulate", "seconds": 10, "speed": 20, "shortcut": "none"}
    result = measure_mobility("line:25", **options)
    counted = result["counters"]["control_bytes"] / 25 / 10
    assert result["summary"]["control_bytes_s"] == pytest.approx(counted, rel=0.002)
    assert result["summary"]["link_bytes_s"] > 1.3 * counted


@pytest.mark.parametrize(
    "backend", ["simulate", pytest.param("emulate", marks=pytest.mark.emulation)]
)
def test_a_silent_change_costs_an_outage_and_an_announced_one_none(backend, file):
    options = {
        "backend": backend,
        "movement": file("0.5 0 1 down\n1 0 2 up\n"),
        "seconds": 3,
        "hello": 1,
    }
    announced, silent = (
        measure_mobility("ring:5", changes=how, **options)["summary"]
        for how in ("carrier", "silent")
    )
    assert announced["delivered"] > 0.98 > silent["delivered"] > 0.7
    assert 0.4 < silent["outage_seconds"]["max"] < 2
    assert (silent["megabytes"] is None) == (backend == "simulate")


@pytest.mark.slow
def test_disco_keeps_up_with_cars_and_satellites():
    cars = measure_mobility("line:30", backend="simulate", speed="1-20", seconds=20)["summary"]
    assert cars["link_changes"] > 50
    assert cars["delivered"] > 0.99
    orbit = measure_mobility("walker:6x9,1500,80", backend="simulate", speedup=30, seconds=15)
    assert min(orbit["summary"][key] for key in ("handovers", "link_changes")) > 3
    assert orbit["summary"]["delivered"] > 0.9


@pytest.mark.emulation
def test_movement_goes_first_and_ends_the_run_if_it_falls_behind(file, monkeypatch):
    policies, usual = [], os.sched_getscheduler(0)

    def slowly(network, _):
        policies.append(os.sched_getscheduler(0) & ~os.SCHED_RESET_ON_FORK)
        network.wait(0.6)

    monkeypatch.setattr(Emulation, "apply", slowly)
    options = {"movement": file("0.1 0 1 down\n"), "seconds": 1}
    with pytest.warns(UserWarning, match="senders fell behind"):
        assert measure_mobility("ring:3", **options)["fidelity"]["sender_lag"] > 0.4
    monkeypatch.setattr(mobility, "MOST_LAG", 0.4)
    with pytest.raises(RunError, match=r"too slow for this run.*fewer routers"):
        measure_mobility("ring:3", **options)
    allowed = not subprocess.run(["chrt", "--rr", "1", "true"]).returncode
    assert policies == [os.SCHED_RR if allowed else usual] * 2
    assert os.sched_getscheduler(0) == usual


@pytest.mark.emulation
def test_tcp_between_ground_hosts_survives_ten_handovers():
    setup = prepare("walker:6x9,1500,80", hello=2)
    places = {"ground": [[10, 50], [-70, -30]], "speedup": 400}
    movement, _ = choose(setup.source, None, places, 20, 0)
    setup = replace(setup, topology=movement.topology, costs=link_costs(movement.topology, "hops"))
    sent, got, block = hashlib.sha256(), hashlib.sha256(), Random(1).randbytes
    absent = dict.fromkeys(movement.absent, "down")
    with started(setup, movement.topology.hosts, absent=absent) as network:
        network.converge()
        hosts = network.hosts_here
        listener, sender = (
            hosts.open(*ends, socket.SOCK_STREAM) for ends in (("h2", "h1"), ("h1", "h2"))
        )
        listener.bind((hosts.places["h2"].address, 5000))
        listener.listen()
        sender.settimeout(60)
        sender.connect(listener.getsockname())
        receiver, handovers = hosts.keep(listener.accept()[0]), 0
        receiver.settimeout(60)
        for _, change in movement.changes:
            if isinstance(change, MoveHost):  # Data is on its way each time, and must get through.
                sent.update(data := block(20_000))
                sender.sendall(data)
            if not isinstance(change, SetDelay) or change.a == "0":
                network.apply(change)
            if isinstance(change, MoveHost):
                with receiver.makefile("rb") as stream:
                    got.update(stream.read(len(data)))
                if (handovers := handovers + 1) == 10:
                    break
    assert (handovers, got.digest()) == (10, sent.digest())


@pytest.mark.slow
def test_an_experiment_file_and_the_mesh_report(cli, tmp_path, file):
    file("1 0 1 down\n")
    text = "measure: mobility\ntopologies: [ring:5]\n"
    text += "parameters: {backend: simulate, seconds: 2, movement: movement}"
    (tmp_path / "e.yaml").write_text(text)
    assert "Outages" in cli("run", tmp_path / "e.yaml", "--out", tmp_path / "e").stdout
    file("1 0 4 down\n")  # Another content makes another run.
    run_experiment(tmp_path / "e.yaml", tmp_path / "e")
    assert len((tmp_path / "e/timeline.csv").read_text().splitlines()) == 1 + 2 * 2

    for sweep in mesh.experiments(False)[:5]:
        graphs = ["grid:3x3"] if "walker" not in sweep.topologies[0] else ["walker:5x8,2500"]
        small = {**sweep.parameters, "backend": "simulate", "processes": "auto"}
        small |= {"seconds": 17} if "steps" in small else {}
        seeds = [1, 2] if "convergence" in sweep.name else [1]
        run_experiment(
            replace(sweep, topologies=graphs, protocols=["dv"], parameters=small, seeds=seeds),
            tmp_path / "m",
        )
    page, sections = build(tmp_path / "m", Progress())
    notes = {section.title: section.tables[0].note for section in sections}
    assert all(title in page.read_text() for title in notes)
    assert "means over 2 runs" in notes["Mesh, convergence"]
    assert "from one run with one seed" in notes["Mesh, side by side"]
    assert "from one run with one seed" in notes["Mesh, scalability"]


def test_the_curves_have_every_protocol_at_several_timers_and_at_its_defaults():
    sweeps = [sweep for sweep in mesh.experiments(False) if "equal cost" in sweep.name]
    points = [point for sweep in sweeps for point in sweep.protocols]
    swept = Counter(point["protocol"] for point in points if isinstance(point, dict))
    assert {point for point in points if isinstance(point, str)} == {*swept, "yggdrasil"}
    assert min(swept[name] for name in ("disco", "path-vector", "babeld", "ospf")) >= 2
    assert min(len(sweep.seeds) for sweep in sweeps) >= 3


@pytest.mark.slow
def test_the_curves_show_what_quicker_detection_buys_and_costs(tmp_path):
    quick = {"protocol": "dv", "hello": 0.2, "label": "dv, quick"}
    given = {"backend": "simulate", "changes": "silent", "seconds": 10, "speed": "10-20"}
    sweep = mesh.experiments(False)[-1]
    small = replace(sweep, topologies=["line:12"], protocols=[quick, "dv"], parameters=given)
    runs = run_experiment(small, tmp_path)
    [section] = build(tmp_path, Progress())[1]
    assert [row[:3] for row in section.tables[0].rows] == [
        ["dv (simulated)", "3", "3"],
        ["dv, quick (simulated)", "3", "0.54"],
    ]
    by_cost, by_time = draw(section.figures["curves"]).axes
    (cheap, lossy), (dear, sound) = by_cost.lines[0].get_xydata()
    assert cheap < dear
    assert lossy < sound
    assert lossy == pytest.approx(np.mean([run["summary"]["delivered"] for run in runs[1::2]]))
    assert by_time.lines[0].get_xdata().tolist() == [3, 0.54]
    _across, _up, ring = by_cost.collections
    assert ring.get_offsets().tolist() == [[cheap, lossy]]


@pytest.mark.parametrize("hello", [0.05, 0.2, 2, 10])
def test_a_silent_neighbour_is_lost_after_the_time_that_results_state(hello):
    setup = prepare("line:2", backend="simulate", protocol="dv", hello=hello)
    stated = header("faults", setup, {})["detection_seconds"]
    with converged(setup) as (network, _):
        [link] = network.routers["0"].protocol.links.adjacent()
        step = hello / 200
        while not link.silence:
            network.wait(step)
        while link.silence:  # Until a hello has just come.
            network.wait(step)
        network.set_link("0", "1", "silent")
        network.wait(0.88 * stated)
        assert link.adjacent
        network.wait(0.24 * stated)
        assert not link.adjacent


@pytest.mark.emulation
def test_a_moving_network_silences_links_without_adding_or_removing_a_qdisc():
    with started(prepare("line:2"), {"h1": "0", "h2": "1"}, often_silenced=True) as network:
        one, other = network.net.get("h1", "h2")
        for state, room in (("up", 1000), ("silent", 0), ("up", 1000)):
            network.set_link("0", "1", state)
            for switch in network.switches.values():
                assert f"limit {room}p" in switch.cmd("tc qdisc show")
            until(lambda room=room: pings(one, other.IP(), "-W0.2") == bool(room))


@pytest.mark.emulation
def test_probes_go_on_while_a_router_is_too_busy_to_hand_over_its_sightings():
    with converged(prepare("line:3")) as (network, _):
        busy = network.switches["0"].router.pid
        os.kill(busy, signal.SIGSTOP)
        seen = network.sightings_so_far(ask=True)
        ids = [network.launch([("0", router_name("2"))], first=False)[0] for _ in range(100)]
        os.kill(busy, signal.SIGCONT)

        def all_arrived():
            seen.extend(network.sightings())
            return {s.probe for _, s in seen if s.cause == "delivered"} == set(ids)

        until(all_arrived)


@pytest.mark.emulation
def test_a_delay_changes_on_a_running_link():
    with converged(prepare("line:2", delay="40 ms"), {"h1": "0", "h2": "1"}) as (network, _):
        one, other = network.net.get("h1", "h2")
        assert min(round_trips(one, other.IP(), 3)) > 79
        network.set_delay("0", "1", 0.005)
        assert 9 < min(round_trips(one, other.IP(), 3)) < 60
