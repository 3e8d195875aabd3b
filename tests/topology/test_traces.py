"""Traces of movement: each is read as what it is, or is refused with the cause."""

import gzip
import json
import re
import warnings
from random import Random

import pytest
from hypothesis import given, settings, strategies as st

from disco_mn import InputError, load_topology, measure_mobility, run_experiment
from disco_mn.measures.mobility import Mobility
from disco_mn.topology.mobility import formats
from disco_mn.topology.mobility.formats import TRACE_FORMATS, load_trace
from disco_mn.topology.mobility.readers import bonnmotion
from tests.fuzzing import mutate
from tests.trace_writers import STEP, WRITERS, Visits

PLAIN = Visits([[0, 0, 1, 2], [0, 1, 1, 2], [1, 1, 1, 0], [2, 1, 0, 0]])
every_writer = pytest.mark.parametrize("writer", WRITERS)
quietly = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def file(tmp_path):
    def write(content, name="trace.txt"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def planned(path, topology=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return Mobility.plan(topology, movement=path, backend="simulate", **options)


def story(path, topology=None, **options):
    """Return the links at first, each change as (time, state, a, b), and the notices."""
    movement = planned(path, topology, **options)._movement
    links = {tuple(sorted((link.a, link.b))) for link in movement.topology.links}
    first = links - {tuple(sorted(ends)) for ends in movement.absent}
    changes = [(round(at, 6), c.state, *sorted((c.a, c.b))) for at, c in movement.changes]
    return first, sorted(changes), "\n".join(movement.notices)


def links_in_each_step(path, steps):
    """Look in the middle of each step, as tools that sample positions blur its edges."""
    up, changes, _ = story(path, window=f"0-{STEP * steps}", speedup=STEP / 2)
    for step in range(steps):
        while changes and changes[0][0] < 2 * step + 1:
            up = up ^ {changes.pop(0)[2:]}
        yield sorted((int(a), int(b)) for a, b in up)


# Every format.


def test_every_format_has_a_writer():
    assert {name for name, _ in WRITERS.values()} == set(TRACE_FORMATS)


@settings(max_examples=25)
@given(st.integers(3, 6), st.integers(3, 6), st.randoms(use_true_random=False))
def test_one_movement_reads_the_same_in_every_format(file, nodes, steps, random):
    visits = Visits([[random.randrange(nodes - 1) for _ in range(steps)] for _ in range(nodes)])
    expected = [visits.links(step) for step in range(steps)]
    for name, write in WRITERS.values():
        path = file(write(visits))
        assert load_trace(path).read_as.startswith(f"{name};")
        assert list(links_in_each_step(path, steps)) == expected, name
        if name in ("link-events", "contacts", "sightings", "one-events"):
            found = [
                (at, *sorted((int(a), int(b))), kind)
                for at, kind, a, b, _ in load_trace(path).events
            ]
            assert sorted(found) == visits.events()


@every_writer
def test_no_trace_passes_for_a_topology_unless_its_header_names_the_ends(file, writer):
    text = WRITERS[writer][1](PLAIN)
    if not text[0].isalpha():
        with pytest.raises(InputError, match=f"a trace of movement .{WRITERS[writer][0]}"):
            load_topology(file(text))


@pytest.mark.parametrize(
    "text",
    [
        "0 0 1\n0 1 1\n0 2 5\n",
        "0.0 1.0 2.5\n0.0 2.0 1.5\n",
        "1.5 2.5 3\n2.5 3.5 1\n",
        "20 40 1\n40 60 1\n60 20 1\n",
        "source,target,time\na,b,20\nb,c,45\n",
    ],
)
def test_links_that_look_like_a_trace_are_still_links(cli, file, text):
    assert json.loads(cli("topo", "info", file(text), "--json").stdout)["kind"] == "topology"


def _each_row(text, change):
    return "".join(
        line if line[0] == "#" else change(line[:-1]) + "\n" for line in text.splitlines(True)
    )


def _saved(text, is_table):
    """Yield a file as people save it, each time with whether it must still be read."""
    for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252"):
        yield text.replace("\n", "\r\n").encode(encoding), True
    for same in (text.upper(), text.lower(), text.replace("\n", " \n\n"), text.rstrip("\n")):
        yield same, True
    yield gzip.compress(text.encode()), True
    yield f"# Made in May\n{text}", True
    for title in ("Contacts", "Outages in the test, May 2024"):
        yield f"{title}\n\n{text}", is_table and title == "Contacts"
    for mark in ";,\t|" if is_table else "\t":
        yield _each_row(text, lambda row, m=mark: re.sub(r"[,\t]| (?!\()", m, row)), True
    if is_table:
        cells = _each_row(text, lambda row: re.sub(r"[,\t]| (?!\()", ";", row))
        yield _each_row(cells, lambda row: row.replace(".", ",")), True
        yield _each_row(cells, lambda row: '"' + row.replace(";", '";"') + '"'), True
        yield _each_row(cells, lambda row: f";{row};;") + ";;;\n", True
        yield _each_row(cells, lambda row: f"{row};note"), text[0].isalpha()


@every_writer
def test_however_it_was_saved_it_reads_the_same_or_is_refused(file, writer):
    name, write = WRITERS[writer]
    plain = load_trace(file(text := write(PLAIN)))
    for saved, must_read in _saved(text, is_table=name not in ("ns-2", "sumo")):
        try:
            found = load_trace(file(saved))
        except InputError as error:
            found = str(error)
        if must_read or not isinstance(found, str):
            assert found == plain, saved[:200]
        else:
            assert re.search(r"trace\.txt.*: .+[;,] ", found)


@every_writer
def test_a_damaged_trace_is_read_or_refused(file, writer):
    text, random, outcomes = WRITERS[writer][1](PLAIN)[:1500].encode(), Random(writer), set()
    for _ in range(60):
        try:
            trace = load_trace(file(mutate(random, text, 0)))
        except InputError:
            outcomes.add("refused")
            continue
        times = [[row[0] for row in rows] for rows in (*trace.tracks, trace.events)]
        assert all(own == sorted(own) for own in times)
    assert "refused" in outcomes


# What each format means.

DOWN_AND_UP = [(0.5, "down", "0", "1"), (2.5, "up", "0", "1")]
RING = {("0", "1"), ("1", "2"), ("2", "3"), ("0", "3")}


@pytest.mark.parametrize(
    ("text", "options", "notice"),
    [
        ("time (ms),a,b,state\n500,0,1,down\n2500,0,1,up\n", {}, ""),
        ("time [ms] a b state\n500 0 1 down\n2500 0 1 up\n", {}, ""),
        ("# t_ms src dst what\n500 0 1 down\n2500 0 1 up\n", {}, ""),
        ("500 0 1 down\n2500 0 1 up\n", {"time_unit": "ms"}, ""),
        ("500 ms,0,1,down\n2.5 s,0,1,up\n", {}, ""),
        ("a,b,time,state\n0,1,0.5,down\n0,1,2.5,up\n", {}, ""),
        ("Faults\n\ntime,x,y,what\n0.5,0,1,down\n2.5,0,1,up\n", {}, "the rows 'Faults'"),
        ("time,a,b,state,why\n0.5,0,1,down,rain\n2.5,0,1,up\n", {}, "the columns 'why'"),
        ("0.5 0 1 down\n1 0 1 down\n2.5 0 1 up\n", {}, "1 event found the link in that state"),
    ],
)
def test_link_events_change_a_topologys_links(file, text, options, notice):
    first, changes, notices = story(file(text), "ring:4", seconds=4, **options)
    assert (first, changes) == (RING, DOWN_AND_UP)
    assert notice in notices if notice else not notices


def test_the_ones_links_start_down_whatever_the_topology(file):
    path = file("0.5 CONN 0 2 up radio\n1 CONN 0 2 up wire\n1.5 C M1 0 1 9\n2 CONN 0 2 down radio\n"
        "2.5 CONN 2 0 down wire\n3 CONN 1 3 down\n")  # fmt: skip
    nodes = file("nodes: [0, 1, 2, 3]\nlinks: []\n", "nodes.yaml")
    for topology in (None, "ring:4", nodes):
        first, changes, notices = story(path, topology, seconds=4)
        assert first == {("1", "3")}
        assert changes == [(0.5, "up", "0", "2"), (2.5, "down", "0", "2"), (3, "down", "1", "3")]
        assert "events about messages 'C'" in notices
        assert "took 1 link to be up at first" in notices


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("# time CONN a b state\n1 CONN 0 1 up\n", "one-events"),
        ("# time x y\n0 1.5 2\n0 7.5 2\n", "bonnmotion"),
    ],
)
def test_a_comment_that_names_the_columns_changes_no_format(file, text, name):
    assert load_trace(file(text)).read_as.startswith(f"{name};")


def test_positions_still_fit_the_largest_component_of_a_topology(file):
    stray = file("nodes: [a, b, c]\nlinks: [[a, b]]\n", "net.yaml")
    for rows, nodes in ((2, "ab"), (3, "abc")):
        assert list(planned(file("0 1.5 2\n" * rows), stray).setup.topology.nodes) == list(nodes)


def test_a_sighting_covers_the_interval_before_it_and_a_run_begins_with_the_first(file):
    path = file("1385982020 7 9\n1385982040 9 7\n1385982040 7 8\n1385982100 7 9\n")
    first, changes, notices = story(path, seconds=101)
    assert first == {("7", "9")}
    assert [change[:2] for change in changes] == [
        *((20, "up"), (40, "down"), (40, "down"), (80, "up"), (100, "down"))
    ]
    assert "20 s, as in SocioPatterns" in notices
    assert story(path, sighting_interval="1 min", seconds=141)[1][-1] == (140, "down", "7", "9")


def test_haggles_contacts_are_joined_and_those_of_no_length_are_told_of(file):
    path = file("1 2 0 10 1 0\n2 1 5 20 1 0\n1 3 8 8 1 0\n1 2 30 40 2 20\n")
    _, changes, notices = story(path)
    assert [change[:2] for change in changes] == [(20, "down"), (30, "up"), (40, "down")]
    assert "left out 1 contact of no length, and 1 node with no other" in notices
    assert (8, "down", "1", "3") in story(path, sighting_interval=4, window=0)[1]


def _cars(*trips):
    """Write SUMO's file for cars that each stand at one x, from one second until another."""
    lines = []
    for time in range(10):
        for car, (x, sets_off, arrives) in enumerate(trips):
            placing = zip("XYZ", (x, 5.0, 0), strict=True) if time == sets_off else ()
            lines += [f"$node_({car}) set {axis}_ {value}" for axis, value in placing]
            lines += [f'$ns_ at {time}.0 "$node_({car}) setdest {x} 5.0 0.0"'] * (
                sets_off <= time < arrives
            )
    return "\n".join(lines)


@quietly
def test_a_car_is_no_router_before_it_sets_off_or_after_it_arrives(file):
    path = file(_cars((0.0, 0, 10), (400.0, 0, 10), (200.0, 2, 4), (9.0, 8, 10)))
    first, changes, _ = story(path, seconds=6)
    assert not first
    assert [change[:2] for change in changes] == [(2, "up")] * 2 + [(4, "down")] * 2
    result = measure_mobility(movement=path, backend="simulate", seconds=6, protocol="dv")
    assert result["topology"]["nodes"] == 3
    assert [row["connected"] for row in result["timeline"]] == [0, 0, 60, 60, 0, 0]
    carried = result["counters"]["control_bytes"]
    assert result["summary"]["control_bytes_s"] <= carried / (6 + 6 + 2)
    assert result["summary"]["control_bytes_s"] > carried / (3 * 6) * 0.5
    fresh = measure_mobility(movement=path, backend="simulate", seconds=6, fresh=True)
    assert [row["sent"] for row in fresh["timeline"]] == [20, 20, 60, 60, 20, 20]
    assert story(path, seconds=6, movement_format="ns-2")[0] >= {("0", "2"), ("0", "3")}


@quietly
def test_a_road_may_be_empty_for_a_while(file):
    path = file(_cars((0.0, 0, 2), (9.0, 0, 2), (5.0, 4, 6), (7.0, 5, 7)))
    result = measure_mobility(movement=path, backend="simulate", seconds=6)
    assert [row["connected"] for row in result["timeline"]] == [20, 20, 0, 0, 0, 20]
    assert result["timeline"][2]["link_bytes_s"] == 0


@pytest.mark.parametrize(
    "text",
    [
        "$node_(0) set X_ 0\n$node_(0) set Y_ 0\n$node_(1) set X_ 150\n$node_(1) set Y_ 0\n"
        '$ns_ at 0.5 "\\$node_(1) setdest 900 0 100"\n',
        "".join(f"$node_({n}) set {a}_ {200 * n * (a == 'X')}\n" for n in (0, 1) for a in "XYZ")
        + '$ns_ at 0 "$node_(1) setdest 200 0 900 100"\n',
        "100 102 0 900 0 100\n100 a 0 0\n100 b 100 0\n101 a 0 0\n101 b 200 0\n"
        "102 a 0 0\n102 b 300 0\n",
    ],
)
def test_positions_of_other_tools(file, text):
    [(at, *change)] = story(file(text), "line:2", seconds=3)[1]
    assert (at, change) == (pytest.approx(1.5, abs=0.01), ["down", "0", "1"])


# The window.

LONG = "a,b,start (h),end (h)\nx,y,1,3\ny,z,2,4\nw,z,3.5,5\n"


@pytest.mark.parametrize(
    "options",
    [
        {"window": "1.5-2.5 h", "seconds": 10},
        {"window": "5400 to 9000", "speedup": 360},
        {"window": "90 min", "speedup": 360, "seconds": 10},
        {"window": "1.5h-2.5h", "speedup": 360, "seconds": 10},
    ],
)
def test_any_two_of_window_speedup_and_seconds_choose_the_part(file, options):
    first, changes, notices = story(file(LONG), **options)
    assert (first, changes) == ({("x", "y")}, [(5, "up", "y", "z")])
    assert "leaves out 83.3% of its events" in notices
    run = planned(file(LONG), **options)
    assert (run.params.seconds, set(run.setup.topology.nodes)) == (10, {"x", "y", "z"})


def test_a_run_tells_and_records_what_it_left_out(file):
    with pytest.warns(UserWarning, match="trace: the run leaves out 75.0% of its events") as told:
        result = measure_mobility(
            "ring:4",
            movement=file("1 0 1 down\n10 0 1 up\n20 0 1 down\n30 0 1 up\n"),
            backend="simulate",
            seconds=2,
        )
    assert result["topology"]["notices"] == [str(told[0].message)]


def test_a_run_says_if_its_figures_rest_on_few_probes(file):
    with pytest.warns(UserWarning, match="only 20 of 300 probes had a path"):
        measure_mobility("line:6", movement=file("0 CONN 0 1 up"), backend="simulate", seconds=1)


@quietly
def test_an_experiment_needs_no_topology_and_follows_the_files_content(file, tmp_path):
    file(LONG, "day.csv")
    plan = file(
        "measure: mobility\nparameters:\n"
        "  {backend: simulate, movement: day.csv, window: [1-3 h, 3-5 h], seconds: 2}\n",
        "e.yaml",
    )
    for text, sizes in ((LONG, [3, 3]), (f"{LONG}v,w,4,5\n", [3, 4])):
        file(text, "day.csv")
        assert [r["topology"]["nodes"] for r in run_experiment(plan, tmp_path / "out")] == sizes
    with pytest.raises(InputError, match="'topologies' is missing"):
        run_experiment(file("measure: stretch\n", "e.yaml"), tmp_path / "other")


def test_stored_runs_of_plain_traces_keep_their_names(file):
    """These digests are those of commit bfcc843."""
    assert load_trace(file("1 0 1 down\n2.5 0 1 up\n")).digest == "0dd61b0c2f2e"
    assert load_trace(file("0 0 0\n0 100 0 2 400 0\n")).digest == "9f2fcf8edbe8"


# Refusals.


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "holds no movement"),
        ("time,a,b,state\n", {}, "holds no events"),
        ("1 0 1\n1 1 2\n2 2 3\n3 0 3\n", {}, "not plainly of any format"),
        ("0 1 2\n0 2 3\n", {}, "not plainly of any format"),
        ("time,lat,lon\n20,48.1,2.3\n40,48.2,2.4\n", {}, "not plainly of any format"),
        ("1 2 5 9\n2 3 6 7\n", {}, "not plainly of any format"),
        ("0 1 1 2 1 0\n0 2 2 3 1 0\n", {}, "may be contacts or bonnmotion"),
        ("time,a,b\n1,0,1\n2,1,2\n", {}, "give --sighting-interval"),
        ("ms,from,to,state\n500,0,1,down\n", {}, "line 1: .* may be a header"),
        ("time (ticks),a,b,state\n5,0,1,down\n", {}, "line 2: unknown unit of time 'ticks'"),
        ("time,a,b,state\n09:30,0,1,down\n", {}, "line 2: .* a time of day"),
        ("1700000000000 0 1 down\n", {}, "out of range.*--time-unit"),
        ("time (ms);a;b;state\n20.000;0;1;up\n", {}, "line 2: '20.000' is ambiguous"),
        (
            "20;7;9;1;2\n40;7;9;1;2\n;7;9;1;2\n",
            {"movement_format": "sightings", "sighting_interval": 5},
            "line 3: '' is not a time",
        ),
        ("1 0 1 up\n2 0 0 up\n", {}, "line 2: both ends are '0'"),
        ("1 0 1 up\n2 0 1 off\n", {}, "line 2: 'off' is no state"),
        ("1 0 1 up\n2 0 1\n", {}, "line 2: it has 3 values"),
        ("1,0,1,down\n#VALUE!,0,1,up\n", {}, "line 2: #VALUE! is a spreadsheet's error"),
        ("a,b,start,end\n0,1,5,4\n", {}, "line 2: the contact ends before it starts"),
        ("a,b,start,end\n0,1,5,5\n", {}, "none of its contacts has any length"),
        ("1 C M1 0 1 9\n", {}, "no events of links"),
        ("1 CONN 0 1 up\n2 JUMP 0 1 up\n", {}, "line 2: write the ONE's events"),
        ("0 9 0 9 0 9\n1 a 0 0\n1 a 1 1\n", {}, "line 3: node a is not in time order"),
        ("0.0 1.5 2\n0.0 2.5 2\n0 1\n", {}, "line 3: BonnMotion gives"),
        ("5 1 2 4 1 2\n", {"movement_format": "bonnmotion"}, "in time order"),
        ("$node_(0) set X_ 1\n", {}, "node 0 has no place"),
        ('$ns_ at 1 "$node_(0) setdest 1 2"\n', {}, "line 1: setdest takes"),
        ("$node_(0) start\n", {}, "line 1: ns-2's movement"),
        ("$node_(0) set X_ 1\n$node_(0) set Y_ 1\n$node_(0) setdest 1 2 3 4", {}, "has no Z_"),
        (_cars((0.0, 0, 9)).replace("at 8.0", "at 8.5"), {}, "steps in time are uneven"),
        ("<fcd-export>\n</fcd-export>\n", {}, "traceExporter"),
        ("1 0 1 up\n", {"movement_format": "contact"}, "did you mean 'contacts'"),
        ("1 0 1 up\n", {"sighting_interval": 5}, "has no sightings"),
        ("1 0 1 up\n", {"time_unit": "ticks"}, "unknown unit of time"),
        ("1 0 7 up\n", {"topology": "ring:4"}, "unknown node '7'"),
        ("0.0 1.5 2.5\n", {"topology": "ring:4"}, "moves 1 node, .*line:1"),
        (LONG, {"topology": "ring:4"}, "leave the topology out"),
        (LONG, {"window": "0-60"}, "runs from 3600 to 18000 s, and from 0 to 60 s it has 0 nodes"),
        (LONG, {"window": "2h-1h"}, "must end after it starts"),
        (LONG, {"window": "1h-2h", "speedup": 2, "seconds": 5}, "takes 1,800 s, and not 5"),
        (LONG, {"window": "1h-30h"}, "shorten it, or give a speedup"),
        (LONG, {"range": "5 m"}, "has no range"),
    ],
)
def test_refusals(file, text, options, message):
    with pytest.raises(InputError, match=message):
        planned(file(text), **options)


def test_options_that_need_a_trace_are_refused_without_one():
    for topology, options, message in (
        (None, {}, "give a topology, or a file"),
        ("line:3", {"time_unit": "ms"}, "is for a file of movement"),
        ("line:3", {"window": "0-9"}, "waypoint has no window"),
    ):
        with pytest.raises(InputError, match=message):
            measure_mobility(topology, backend="simulate", **options)


def test_one_past_the_limit_is_refused_before_it_is_read(file, monkeypatch):
    for module in (formats, bonnmotion):
        monkeypatch.setattr(module, "MAX_ENTRIES", 3)
    assert len(load_trace(file("1 0 1 up\n" * 3)).events) == 3
    with pytest.raises(InputError, match="it has 4 lines, and the limit"):
        load_trace(file("1 0 1 up\n" * 3 + "damaged"))
    assert load_trace(file("0.0 1.5 2\n0.0 1.5 2 1 3 3\n")).tracks
    for mark in " ;,":
        with pytest.raises(InputError, match="it has 4 waypoints, and the limit"):
            load_trace(file("0.0 1.5 2 1 3 3\n".replace(" ", mark) * 2))


# Before any run.


def test_topo_info_describes_a_trace(cli, file):
    path = file("a,b,start,end,room\n0,1,100,200,A\n1,2,150,200,A\n2,3,100,150,B\n", "day.csv")
    found = json.loads(cli("topo", "info", path, "--json").stdout)
    assert found.pop("read_as").startswith("contacts; utf-8")
    assert found == {
        **{"format": 1, "name": "day", "kind": "movement", "nodes": 4, "link_events": 6},
        **{"start_s": 100, "end_s": 200, "mean_nodes_present": 3.5},
        "mean_degree": pytest.approx(8 / 7),
        "pairs_connected": pytest.approx((4 + 6) / (12 + 6)),
        "notices": ["ignored the columns 'room'"],
    }
    path = file("0.0 0 0 10 0 0\n0.0 0 0 10 400 0\n", "two.movements")
    assert re.search(r"Pairs connected +25.0%", cli("topo", "info", path, "--range", "100m").stdout)


def test_the_command_runs_a_trace_by_itself(cli, file):
    given = ("--window", "1-3h", "--seconds", "2", "--backend", "simulate", "--json")
    result = json.loads(cli("mobility", "--movement", file(LONG), *given).stdout)
    assert (result["summary"]["link_changes"], result["topology"]["name"]) == (1, "trace")
