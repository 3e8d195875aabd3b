"""What holds for every format: a file is read as the graph that it holds, or is refused."""

import os
from random import Random

import pytest
from hypothesis import given, settings, strategies as st

from disco_mn import InputError
from disco_mn.topology.formats import FORMATS
from tests.fuzzing import mutate
from tests.writers import WRITERS

AWKWARD = [
    *("source", "from", "src", "node1", "node2", "u", "v", "cost", "id", "#3", "1.0", "1", "2"),
    *("007", "no", "null", "Zürich", "a", "A", "New York", "router", "link", "node", "graph"),
    *("host", "label", "a-b", "s1-p1", "<b>", "a&b", 'a"b', "name", "members"),
]
PLAIN = ["a1", "b2", "c3", "d4"], [("a1", "b2"), ("b2", "c3"), ("c3", "a1"), ("c3", "d4")]
EXAMPLES = int(os.environ.get("DISCO_MN_FILE_EXAMPLES", "40"))
every_writer = pytest.mark.parametrize("writer", WRITERS.values(), ids=WRITERS)


def shape(topology):
    return set(topology.nodes), {frozenset((link.a, link.b)) for link in topology.links}


def expected(writer, nodes, links):
    ids = {node: node for node in nodes}
    if writer.numbered is not None:
        ids = {node: str(at) for at, node in enumerate(nodes, writer.numbered)}
    kept = nodes if writer.lone else [end for link in links for end in link]
    return {ids[node] for node in kept}, {frozenset((ids[a], ids[b])) for a, b in links}


def test_every_format_has_a_writer():
    assert {writer.format for writer in WRITERS.values()} == set(FORMATS)


@every_writer
def test_a_plain_file_is_recognised_and_read(load, writer):
    topology = load(writer.file, writer.write(*PLAIN))
    assert shape(topology) == expected(writer, *PLAIN)
    assert topology.read_as.startswith(f"{writer.format};")
    assert load("a.odd", writer.write(*PLAIN), format=writer.format).links == topology.links


@every_writer
@settings(max_examples=EXAMPLES)
@given(st.data())
def test_awkward_names_come_back_or_are_refused(load, writer, data):
    names = st.sampled_from([name for name in AWKWARD if not set(name) & set(writer.forbidden)])
    nodes = data.draw(st.lists(names, min_size=2, max_size=6, unique=True))
    pairs = st.permutations(nodes).map(lambda order: tuple(order[:2]))
    links = data.draw(st.lists(pairs, min_size=1, max_size=8, unique_by=frozenset))
    try:
        found = shape(load(writer.file, writer.write(nodes, links)))
    except InputError as error:
        found = str(error)
    assert writer.file in found if type(found) is str else found == expected(writer, nodes, links)


@every_writer
def test_however_it_was_saved_it_reads_the_same_or_is_refused(load, writer):
    text = writer.write(*PLAIN)
    nodes, links = shape(load(writer.file, text))
    for saved in (
        *(text.replace("\n", "\r\n").encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be")),
        text.encode("utf-32"),
        text.replace("\n", "\r"),
        text.replace("\n", " \n\n") + "\n",
        text.rstrip("\n"),
    ):
        assert shape(load(writer.file, saved)) == (nodes, links)
    for saved in (
        text.upper(),
        *(f"{title}\n{text}" for title in ("Network", "Our network, as of May 2024")),
        *(text.replace(old, new) for old, new in (",;", ";,", ",\t", " \t", "\t ")),
    ):
        try:
            topology = load(writer.file, saved)
        except InputError:
            continue
        assert {node.lower() for node in topology.nodes} == nodes, saved
        assert {frozenset(map(str.lower, link)) for link in shape(topology)[1]} == links, saved


@every_writer
def test_a_damaged_file_loads_or_is_refused_by_name(load, writer):
    random, text = Random(writer.format), writer.write(*PLAIN)
    words = text.split(" ") + list('01-e.,;"[]{}<>|:#%*= \n\t') + ["9" * 30, "null", "\\ud800", "²"]
    refused = 0
    for _ in range(4 * EXAMPLES):
        at, cut = random.randrange(len(text)), random.choice((0, 1, 2, 5, 20, 999))
        damaged = (text[:at] + random.choice(words) + text[at + cut :]).encode()
        damaged = bytes(mutate(random, damaged, 0)) if random.random() < 0.2 else damaged
        try:
            outcome = f"{writer.file}: {load(writer.file, damaged).digest}"
        except InputError as error:
            outcome, refused = str(error), refused + 1
        assert writer.file in outcome
    assert refused
