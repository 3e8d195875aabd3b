"""What an owner may ask of a router, live or simulated.

A call names its method, as in ``network.ask("s1", Router.counts)``, so that mypy checks the
arguments and the answer at both ends.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Concatenate, Generic, NamedTuple, ParamSpec, TypeVar, cast

from disco_mn.protocols.base import Protocol, Pulse, Sighting, Status

_P = ParamSpec("_P")
_R = TypeVar("_R", bound="Router", contravariant=True)
_T = TypeVar("_T", covariant=True)


class Router:
    """The calls that any running router answers. :class:`Protocol` says what each means."""

    protocol: Protocol

    def brief(self, briefing: Any) -> None:
        self.protocol.brief(briefing)

    def probe(self, probes: Iterable[tuple[int, int]], first: bool) -> None:
        self.protocol.probe(probes, first)

    def forget(self, name: int) -> None:
        self.protocol.forget(name)

    def sightings(self) -> list[Sighting]:
        return self.protocol.sightings()

    def status(self) -> Status:
        return self.protocol.status()

    def pulse(self) -> Pulse:
        return self.protocol.pulse(self.status())

    def state(self) -> dict[str, int]:
        return self.protocol.state()

    def control_state(self) -> int | None:
        return self.protocol.control_state()

    def tables(self) -> dict[str, Any]:
        return {"labels": self.protocol.neighbours_by_label()} | self.protocol.tables()

    def overview(self) -> dict[str, Any]:
        return self.protocol.overview()

    def spanning_root(self) -> int | None:
        return self.protocol.spanning_root()

    def resolver_for(self, name: int) -> int | None:
        return self.protocol.resolver_for(name)

    def counts(self) -> dict[str, int]:
        return dict(self.protocol.counters)

    def log(self) -> list[tuple[float | None, str]]:
        return list(self.protocol.context.log_lines)


QUESTIONS = ("status", "pulse", "state", "control_state", "tables", "overview")
"""The calls that a user's protocol answers, and that change nothing. A router survives an error."""


class Failure(NamedTuple):
    """The traceback that a router returns in place of an answer that raised."""

    traceback: str


@dataclass(frozen=True)
class Call(Generic[_R, _T]):
    """A method call for a router to carry out, perhaps in another process.

    It goes by the method's name, so a subclass's own method answers. Make one with ``call``.
    """

    method: str
    args: tuple[Any, ...]
    kwargs: dict[str, object]

    def on(self, router: _R) -> _T:
        return cast("_T", getattr(router, self.method)(*self.args, **self.kwargs))


def call(
    method: Callable[Concatenate[_R, _P], _T], *args: _P.args, **kwargs: _P.kwargs
) -> Call[_R, _T]:
    return Call(method.__name__, args, kwargs)
