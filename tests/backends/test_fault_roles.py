"""Faults whose targets are chosen by their role."""

import networkx as nx
import pytest

from disco_mn import Experiment, InputError, RunError, measure_faults, run_experiment
from disco_mn.backends.fault_roles import Chooser, Role
from disco_mn.backends.running import converged
from disco_mn.backends.setup import prepare
from disco_mn.measures.sections import sections
from disco_mn.router.calls import Router
from disco_mn.wire.names import router_name

QUICK = {"backend": "simulate", "protocol": "dv", "interval": "50 ms"}


def struck(topology, *events, **options):
    plan = [{"at": f"{at} s", **event} for at, event in enumerate(events)]
    return measure_faults(topology, events=plan, **QUICK | options)["faults"]


def test_discos_roles_are_those_that_its_packets_and_tables_show():
    setup = prepare("ring:90", backend="simulate", shortcut="none")
    hosts = {f"h{node}": str(node) for node in range(0, 90, 9)}
    with converged(setup, hosts) as (network, _):
        flows = [("h0", host) for host in hosts if host != "h0"]
        flows += [flow[::-1] for flow in flows]
        chooser, tables = Chooser(setup, network, flows), network.ask_all(Router.tables)
        assert chooser.routers(Role("root")) == [min(setup.topology.nodes, key=router_name)]
        drawn = chooser.routers(Role("landmark", number=3))
        assert {router_name(node) for node in drawn} < {*tables["0"]["landmarks"]}
        assert len(set(drawn) - {*hosts.values()}) == 3
        resolved = 0
        for number, (source, target) in enumerate(flows, 1):
            [landmark] = chooser.routers(Role("landmark", number))
            assert router_name(landmark) == tables[hosts[target]]["address"]["landmark"]
            [first] = network.trace([(hosts[source], network.name_of(target))], first=True)
            if first.hops[0].cause == "toward resolver":
                turn = next(hop for hop in first.hops if hop.cause != "toward resolver")
                assert chooser.routers(Role("resolver", number)) == [turn.router]
                resolved += 1
            else:
                with pytest.raises(RunError, match=f"flow {number} has no resolver"):
                    chooser.routers(Role("resolver", number))
        assert 0 < resolved < len(flows)


def test_the_busiest_is_where_the_flows_meet():
    graph, flows = nx.barbell_graph(3, 2), [(0, 6), (1, 7), (0, 4)]
    [link] = struck(graph, {"link_down": "busiest"}, flows=flows)
    [router] = struck(graph, {"stop": {"role": "busiest"}}, flows=flows)
    assert link["targets"] in (["2", "3"], ["3", "4"])
    assert router["targets"] in (["2"], ["3"])


def test_a_path_is_that_of_its_moment_and_all_that_failed_can_be_mended():
    on_second = {"link_down": {"role": "path", "flow": 2}}
    events = [on_second, {"stop": {"role": "path", "flow": 2}}, {"link_up": "failed"}]
    cut, stopped, mended, started = struck(
        "ring:6", *events, {"start": "failed"}, flows=[(1, 0), (0, 1)]
    )
    assert cut["targets"] == mended["targets"] == ["0", "1"]
    assert stopped["targets"] == started["targets"]
    assert stopped["targets"][0] in "2345"
    assert (stopped["outage_seconds"], cut["role"]) == (None, "path of flow 2")
    assert started["lost"] == 0


def test_a_random_share_strikes_all_protocols_alike_and_seeds_are_averaged(tmp_path):
    events = [{"at": "0 s", "link_down": {"role": "random", "share": "25%"}}]
    asked = {"backend": "simulate", "events": events, "interval": "50 ms"}
    runs = run_experiment(
        Experiment("", ["grid:4x4"], ["dv", "path-vector"], asked, [1, 2], "faults"), tmp_path
    )
    one, same, other, _ = (run["faults"][0]["targets"] for run in runs)
    assert one == same != other
    assert len(set(zip(one[::2], one[1::2], strict=True))) == 6
    [table] = sections(runs)[0].tables
    assert [row[1] for row in table.rows] == ["0 s: link_down random 25%"] * 2
    assert table.rows[0][2].endswith("of 2")


def test_a_node_named_as_a_role_goes_first():
    [row] = struck(nx.cycle_graph(["a", "root", "b", "c"]), {"stop": "root"}, flows=[("a", "b")])
    assert (row["targets"], "role" in row) == (["root"], False)


def test_a_role_that_nothing_has_ends_the_run():
    with pytest.raises(RunError, match="nothing had the role path"):
        struck("line:2", {"kill": "path"})
    with pytest.raises(RunError, match="only 2 could be drawn"):
        struck("line:3", {"link_down": {"role": "random", "count": 3}})


@pytest.mark.parametrize(
    ("event", "words"),
    [
        ({"kill": "landmark"}, "dv has no landmark"),
        ({"kill": "root"}, "dv has no root"),
        ({"kill": "landmrk"}, "did you mean 'landmark'"),
        ({"link_down": "landmark"}, "unknown role for link_down"),
        ({"link_down": "bussiest"}, "or a role: busiest"),
        ({"start": "random"}, "choose from failed"),
        ({"start": "failed"}, "nothing has failed before"),
        ({"add_router": {"role": "random"}}, "takes names, and no role"),
        ({"kill": {"share": "5%"}}, "unknown role"),
        ({"kill": {"role": "busiest", "count": 2}}, "unknown option of the role busiest"),
        ({"kill": {"role": "random", "share": 5}}, "has no unit"),
        ({"kill": {"role": "random", "share": "0%"}}, "no fault"),
        ({"kill": {"role": "random", "share": "101%"}}, "out of range"),
        ({"kill": {"role": "random", "count": 0}}, "1 or more"),
        ({"kill": {"role": "random", "count": 1, "share": "5%"}}, "only one of"),
        ({"kill": {"role": "path", "flow": 2}}, "flow 2, and the run names 1"),
    ],
)
def test_refusals(event, words):
    with pytest.raises(InputError, match=words):
        struck("ring:4", event)
