"""From a trace, and a window on it, to the movement of a run."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

from disco_mn.errors import InputError, unknown
from disco_mn.topology.changes import SetLink, Timed
from disco_mn.topology.graph import largest_component
from disco_mn.topology.mobility import radio
from disco_mn.topology.mobility.movement import Ends, Movement, between
from disco_mn.topology.mobility.trace import ALWAYS, LinkEvent, Trace
from disco_mn.topology.mobility.window import Window
from disco_mn.topology.model import Link, Node, Topology, plural


def own_routers(trace: Trace, window: Window) -> Topology:
    """Make a topology of the trace's nodes that are there at some time in the window."""
    nodes = trace.present(window.start, window.end)
    if len(nodes) < 2:
        raise _empty(trace, window, f"it has {plural(len(nodes), 'node')}")
    return in_one_piece(Topology(trace.name, {node: Node(node) for node in nodes}, []), trace)


def in_one_piece(routers: Topology, trace: Trace) -> Topology:
    """Join a topology's components, so that none is left out. The trace replaces its links.

    Positions for just as many nodes as its largest component has are meant for that one.
    """
    if len(largest_component(routers).nodes) == len(trace.tracks):
        return routers
    one_of_each = dict(zip(routers.components().tolist(), routers.nodes, strict=True)).values()
    return replace(
        routers, links=[*routers.links, *(Link(*ends) for ends in pairwise(one_of_each))]
    )


def replay(routers: Topology, trace: Trace, window: Window, reach: float | None) -> Movement:
    """Move routers as a trace says. ``reach`` is how far a link does, for one of positions."""
    present = trace.present(window.start, window.end)
    names = _matched(routers, trace, present)
    absent = {names[node] for node in names.keys() - set(present)}
    routers = replace(routers, nodes={k: n for k, n in routers.nodes.items() if k not in absent})
    stays = {
        names[node]: (window.in_run(stay[0]), window.in_run(stay[1]))
        for node in present
        if (stay := trace.stays.get(node))
    }
    notices = [*trace.notices, *window.cautions(trace)]
    if reach is None:
        movement = _with_events(routers, trace, window, notices)
    else:
        tracks = {
            names[node]: [(window.in_run(at), x, y, z) for at, x, y, z in track]
            for node, track in zip(trace.nodes, trace.tracks, strict=True)
            if names.get(node) in routers.nodes
        }
        if len(tracks) < min(2, len(trace.nodes)):
            raise _empty(trace, window, f"it has {plural(len(tracks), 'node')}")
        movement = radio.within_range(
            routers,
            [tracks[node] for node in routers.nodes],
            reach,
            window.in_run(window.end),
            [stays.get(node, ALWAYS) for node in routers.nodes],
        )
    return movement._replace(stays=stays, notices=tuple(f"{trace.name}: {n}" for n in notices))


def up_before(events: Iterable[LinkEvent]) -> list[Ends]:
    """Return the links whose first event takes them down, and which must have been up."""
    first: dict[frozenset[str], LinkEvent] = {}
    for event in events:
        first.setdefault(frozenset(event[2:4]), event)
    return [(event.a, event.b) for event in first.values() if event.kind == "down"]


def _matched(routers: Topology, trace: Trace, present: list[str]) -> dict[str, str]:
    """Find the router for each node: by its name, or in a trace of positions by its place."""
    if trace.tracks and set(routers.nodes) not in (set(present), set(trace.nodes)):
        if (count := len(trace.nodes)) != len(routers.nodes):
            raise InputError(
                f"{trace.name} moves {plural(count, 'node')}, and {routers.name} has "
                f"{len(routers.nodes):,}; leave the topology out, or use one such as line:{count}",
                "movement",
            )
        return dict(zip(trace.nodes, routers.nodes, strict=True))
    for node in present:
        if node not in routers.nodes:
            remedy = ". Or leave the topology out, and run the trace's own nodes" * trace.whole
            cause = unknown("node", node, routers.nodes)
            raise InputError(f"{trace.name}: {cause}{remedy}", "movement")
    return {node: node for node in trace.nodes if node in routers.nodes}


def _with_events(routers: Topology, trace: Trace, window: Window, notices: list[str]) -> Movement:
    if not trace.whole:
        first = [(link.a, link.b) for link in routers.links]
    elif first := up_before(trace.events):
        notices.append(
            f"took {plural(len(first), 'link')} to be up at first, as each begins with down"
        )
    at_start = {frozenset(ends): ends for ends in first}
    changes, up, repeats = [], set(at_start), 0
    for at, kind, a, b, _ in trace.events:
        if at >= window.end:
            break
        if ((pair := frozenset((a, b))) in up) == (kind == "up"):
            repeats += 1
            continue
        up ^= {pair}
        if at > window.start or (at == window.start and not trace.whole):
            changes.append(Timed(window.in_run(at), SetLink(a, b, "up" if pair in up else "down")))
        elif at_start.pop(pair, None) is None:
            at_start[pair] = a, b
    if repeats and not trace.whole:
        notices.append(f"{plural(repeats, 'event')} found the link in that state already")
    if trace.whole and not (at_start or changes):
        raise _empty(trace, window, "no link is up")
    return between(routers, at_start.values(), changes, keep=True)


def _empty(trace: Trace, window: Window, what: str) -> InputError:
    first, last = trace.span
    return InputError(
        f"{trace.name} runs from {first:.15g} to {last:.15g} s, and from {window.start:.15g} to "
        f"{window.end:.15g} s {what}; give another window",
        "window",
    )
