"""VRR's records. Each goes to a neighbour."""

from typing import Annotated, NamedTuple

from disco_mn.wire.records import U8, U16, U64, Name, Names, Shown, record

Serial = Annotated[U64, Shown(hex=True)]
"""Names a path."""


@record(10)
class Active(NamedTuple):
    """A record that says that the sender has its place on the ring, and may carry packets."""

    router: Name


@record(11)
class SetupRequest(NamedTuple):
    """A record that asks for a path between ``asker`` and the name nearest to ``target``."""

    asker: Name
    target: Name
    via: Name
    """An endpoint to head for first, or 0."""
    hop_limit: U16
    trail: Names
    """The routers passed so far."""


@record(12)
class PathSetup(NamedTuple):
    """A record that lays a path, back along the trail of a request."""

    serial: Serial
    asker: Name
    answerer: Name
    target: Name
    hops: U16
    """From the answerer."""
    ahead: Names
    """The routers still to pass, the next one last."""


@record(13)
class PathTeardown(NamedTuple):
    """A record that removes a path, hop by hop."""

    serial: Serial


@record(14)
class Vset(NamedTuple):
    """A record in which one end of a path tells the other of names that are near to it."""

    serial: Serial
    wanted: U8
    near: Names
    """The names nearest to the receiver that the sender has a way to."""
