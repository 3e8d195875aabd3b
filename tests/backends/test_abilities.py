"""Each backend does what it declares, and one wording refuses the rest."""

import pytest

from disco_mn import InputError
from disco_mn.backends.base import Ability
from disco_mn.backends.registry import BACKENDS
from disco_mn.backends.running import converged
from disco_mn.backends.setup import prepare
from disco_mn.measures.registry import find_measure
from disco_mn.topology import changes


@pytest.mark.parametrize(
    ("measure", "backend", "options", "lacks", "remedy"),
    [
        ("throughput", "static", {"udp": "1 Mbit/s"}, Ability.HOSTS, "emulate or simulate"),
        ("throughput", "simulate", {}, Ability.TCP, "emulate"),
        ("faults", "static", {}, Ability.FAULTS, "emulate or simulate"),
        ("membership", "emulate", {}, Ability.NEW_HOSTS, "simulate"),
        ("store", "simulate", {}, Ability.WHOLE_GRAPH, "static"),
        ("stretch", "static", {"idle": 1}, Ability.TIME, "emulate or simulate, or leave it out"),
        ("stretch", "simulate", {"capture": "x"}, Ability.CAPTURES, "emulate, or leave it out"),
        ("stretch", "static", {"datapath": "python"}, Ability.KERNEL, "emulate, or leave it out"),
        ("stretch", "simulate", {"offload": False}, Ability.KERNEL, "emulate, or leave it out"),
        ("stretch", "simulate", {"servers": ["a"]}, Ability.KERNEL, "emulate, or leave it out"),
    ],
)
def test_a_refusal_names_what_lacks_and_who_has_it(measure, backend, options, lacks, remedy):
    assert not BACKENDS[backend].has(lacks)
    words = f"needs {lacks.value}, which the backend {backend} lacks; use the backend {remedy}$"
    with pytest.raises(InputError, match=words):
        find_measure(measure).plan("ring:4", backend=backend, **options)


@pytest.mark.parametrize("measure", ["faults", "mobility"])
def test_timed_changes_keep_to_one_machine(measure):
    with pytest.raises(InputError, match="on one machine; leave out the servers"):
        find_measure(measure).plan("ring:4", servers=["a", "b"])


@pytest.mark.parametrize(
    "backend", ["simulate", pytest.param("emulate", marks=pytest.mark.emulation)]
)
def test_the_same_changes_leave_the_same_network(backend):
    with converged(prepare("line:3", backend=backend), {"h1": "0"}) as (network, _):
        for change in (
            changes.AddRouter("3"),
            changes.AddLink("2", "3", 7),
            changes.SetLink("0", "1", "silent"),
            changes.MoveHost("h1", "3"),
            changes.SetRouter("1", "killed"),
        ):
            network.apply(change)
        assert network.condition() == (
            {"0": "running", "1": "killed", "2": "running", "3": "running"},
            {("0", "1"): ("silent", 1), ("1", "2"): ("up", 1), ("2", "3"): ("up", 7)},
            {"h1": "3"},
            {"h1": "up"},
            {},
        )
