"""Each check of the audit fires when what it guards is broken, and only then."""

import csv
import socket
import time
from itertools import count

import pytest
from hypothesis import given, settings, strategies as st

from disco_mn import Protocol, measure_faults, measure_throughput, write_report
from disco_mn.cli.results import show_run
from disco_mn.protocols.shared.fifo import Fifo
from disco_mn.testbed.links import link
from disco_mn.testbed.runs import hosts
from disco_mn.traffic import tcp
from disco_mn.traffic.datagrams import Stream

BACKENDS = ["simulate", pytest.param("emulate", marks=pytest.mark.emulation)]
pytestmark = pytest.mark.filterwarnings("ignore:(using the python|the machine, not the links)")


def throughput(backend, **options):
    options = {"rate": "1 Mbit/s", "udp": "4 Mbit/s", "queue": "20 kB", "seconds": 1} | options
    return measure_throughput("line:3", backend=backend, **options)


def faults(backend, **options):
    events = [{"at": "0.5 s", "add_router": "new"}]
    options = {"rate": "300 kbit/s", "interval": "1 ms", "queue": "2 kB"} | options
    return measure_faults("line:3", backend=backend, events=events, **options)


def failure(run, *arguments, **options):
    with pytest.warns(UserWarning, match="failed its audit"):
        [found] = run(*arguments, **options)["audit"]["failures"]
    return found


@pytest.fixture
def leaky_links(monkeypatch):
    """They carry half as much again as they should, in both backends."""
    make, shape = Fifo.__init__, link.shape
    monkeypatch.setattr(Fifo, "__init__", lambda fifo, rate, limit: make(fifo, 1.5 * rate, limit))
    monkeypatch.setattr(
        link, "shape", lambda pid, name, how: shape(pid, name, how._replace(rate=1.5 * how.rate))
    )


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("run", [throughput, faults])
def test_a_link_over_its_rate(leaky_links, run, backend):
    assert failure(run, backend).startswith("the link from 0 to 1 carried")


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("run", [throughput, faults])
def test_packets_that_vanish(monkeypatch, run, backend):
    """Every fifth is lost between the host's interface and the receiver."""
    make, turns = Stream.__init__, count()

    def deaf(stream, *arguments):
        hear = stream._on_message
        stream._on_message = lambda message: next(turns) % 5 and hear(message)
        make(stream, *arguments)

    monkeypatch.setattr(Stream, "__init__", deaf)
    assert "counted as dropped" in failure(run, backend, rate="10 Mbit/s")


@pytest.mark.parametrize("counted", [0, 2])
def test_a_router_that_miscounts_its_drops(monkeypatch, counted):
    forward = Protocol.forward

    def careless(router, packet):
        if router.context.name == "1" and len(packet.payload) > 1000:
            router.counters["drop.no-route"] += counted
        else:
            forward(router, packet)

    monkeypatch.setattr(Protocol, "forward", careless)
    assert "but 0 received" in failure(throughput, "simulate", rate="10 Mbit/s")


@pytest.mark.parametrize("run", [throughput, faults])
def test_a_sender_that_gives_up(monkeypatch, run):
    tick = Stream._tick
    monkeypatch.setattr(Stream, "_tick", lambda s, due: s._tally.sent < 200 and tick(s, due))
    assert "of the load was offered" in failure(run, "simulate")


@pytest.mark.emulation
def test_a_load_beyond_the_machine_ends_with_its_window():
    assert "of the load was offered" in failure(throughput, "emulate", udp="1 Tbit/s")


@pytest.mark.emulation
def test_a_sender_that_its_host_holds_back(monkeypatch):
    send, turns = hosts._send_datagram, count()
    monkeypatch.setattr(hosts, "_send_datagram", lambda *what: next(turns) % 2 and send(*what))
    assert "of the load was offered" in failure(throughput, "emulate")


@pytest.mark.emulation
@pytest.mark.parametrize("how", ["starved", "broken"])
def test_a_tcp_sender_that_stops(monkeypatch, how):
    def send(sock, data, flags=0, real=socket.socket.send):
        if data is not tcp._BLOCK:
            return real(sock, data, flags)
        if how == "broken":
            if next(turns) % 100 == 99:
                raise ConnectionResetError
            return real(sock, data)
        time.sleep(0.1)
        return real(sock, data[:100])

    turns = count()
    monkeypatch.setattr(socket.socket, "send", send)
    rate = {"rate": "10 Mbit/s"} if how == "starved" else {}
    assert "of the load was offered" in failure(measure_throughput, "line:2", seconds=1, **rate)


def test_a_failure_shows_everywhere_and_is_not_averaged(request, tmp_path, capsys):
    def run(progress):
        return throughput("simulate", progress=progress)

    show_run(run, tmp_path, False)
    assert "Audit passed" in capsys.readouterr().out
    request.getfixturevalue("leaky_links")
    show_run(run, tmp_path, False)
    shown = capsys.readouterr()
    assert "AUDIT FAILED: the link from 0 to 1" in shown.out
    assert "failed its audit" in shown.err
    with pytest.warns(UserWarning, match="1 of 2 runs failed their audit"):
        page = write_report(tmp_path).read_text()
    for part in ('class="alarm">1 of 2 runs failed', "disco, audit passed", "disco, audit failed"):
        assert part in page
    with (tmp_path / "runs.csv").open() as file:
        assert sorted(row["audit"][:8] for row in csv.DictReader(file)) == ["passed", "the link"]


@settings(max_examples=25)
@given(
    load=st.sampled_from([{"udp": "10 kbit/s"}, {"udp": "3 Mbit/s"}, {"interval": "2 ms"}]),
    protocol=st.sampled_from(["disco", "rdvrp", "vrr", "rofl"]),
    rate=st.sampled_from(["50 kbit/s", "1 Mbit/s", "100 Mbit/s"]),
    delay=st.sampled_from(["0 ms", "2 ms", "150 ms"]),
    loss=st.sampled_from(["0%", "3%"]),
    connections=st.integers(1, 4),
)
def test_a_sound_run_passes_and_waits_for_its_last_packet(load, **options):
    options |= load | {"seconds": 1, "queue": "15 kB"}
    audit = measure_throughput("ring:5", backend="simulate", **options)["audit"]
    assert audit["failures"] == []
    assert audit["received"] + sum(audit["dropped"].values()) >= audit["sent"]


@pytest.mark.parametrize(
    "way",
    [
        {"backend": "simulate"},
        pytest.param({"datapath": "python"}, marks=pytest.mark.emulation),
        pytest.param({"datapath": "ebpf"}, marks=pytest.mark.emulation),
    ],
    ids=str,
)
def test_no_fault_upsets_the_counts_of_packets(way):
    """Each cuts an overloaded flow, while queues are full and counters are being reset."""
    events = [
        {"link_silent": [1, 2]},
        {"link_up": [1, 2]},
        {"kill": 1},
        {"start": 1},
        {"link_down": [0, 1]},
        {"link_up": [0, 1]},
        {"kill": 0},
        {"move": [0, 1]},
        {"stop": 1},
        {"start": 1},
    ]
    timed = [event | {"at": f"{0.4 * at:.1f} s"} for at, event in enumerate(events)]
    shaping = {"rate": "400 kbit/s", "queue": "10 kB", "interval": "1 ms"}
    audit = measure_faults("line:3", protocol="dv", events=timed, **shaping, **way)["audit"]
    assert audit["failures"] == []
    lost = audit["sent"] - audit["received"]
    assert sum(audit["dropped"].values()) == pytest.approx(lost, rel=0.05)
    assert lost > audit["sent"] / 2
