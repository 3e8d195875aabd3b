"""What a measure declares: its parameters, its result, how to run it and how to show it.

Its command, its keys in experiment files, its CSV tables and its part of the report all follow from
that. ``store`` is a short example.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Generic, TypeVar, cast, get_args

import msgspec
from msgspec.inspect import ListType, TypedDictType, type_info
from typing_extensions import Self

from disco_mn.backends.base import Ability, Backend, Setup
from disco_mn.backends.registry import DEFAULT_BACKEND, find_backend, require
from disco_mn.backends.setup import prepare
from disco_mn.errors import InputError
from disco_mn.measures.parameters import Parameter, declared, parse
from disco_mn.presentation.parts import Section, Table
from disco_mn.protocols.registry import Options
from disco_mn.results.columns import Column, add_charts, add_table
from disco_mn.results.record import Header, Record, header
from disco_mn.results.series import series
from disco_mn.topology.load import TopologyLike

_P = TypeVar("_P")
_R = TypeVar("_R", bound=Record)


class Measure(ABC, Generic[_P, _R]):
    """One checked run. A subclass names its types, as in ``Measure[Params, Result]``.

    ``Params`` is a dataclass whose fields are made by ``parameter``. ``Result`` extends ``Header``
    with a ``summary``, which goes into runs.csv, and any lists of rows, each a table of its own.
    """

    name: ClassVar[str]
    params_type: ClassVar[type[Any]]
    result_type: ClassVar[type[Any]]
    details: ClassVar[list[str]]
    """The fields of its result that are lists of rows."""
    needs: ClassVar[Sequence[Ability]] = ()
    needs_topology: ClassVar[bool] = True
    """If not, its ``plan`` also takes None for one."""
    defaults: ClassVar[Mapping[str, object]] = {}
    """The shared options whose usual defaults do not suit it."""
    columns: ClassVar[Sequence[Column]] = ()
    """The figures of its summary that tables and charts show."""

    def __init_subclass__(cls) -> None:
        cls.name = cls.__module__.rpartition(".")[2]
        cls.params_type, cls.result_type = get_args(vars(cls)["__orig_bases__"][0])
        fields = cast("TypedDictType", type_info(cls.result_type)).fields
        cls.details = [each.name for each in fields if _is_list_of_rows(each.type)]

    def __init__(self, setup: Setup, params: _P) -> None:
        """Refuse here whatever would fail later, since a sweep checks all its runs first."""
        self.setup, self.params = setup, params

    @abstractmethod
    def run(self) -> _R:
        """Do the run, and return its result. Begin that with :meth:`header`."""

    @classmethod
    def describe(cls, result: _R) -> Table:
        """Show one result, for the terminal."""
        return Table("", ("", "Value"), [(c.title, c.cell([result])) for c in cls.columns])

    @classmethod
    def compare(cls, section: Section, runs: Sequence[_R]) -> None:
        """Fill in the section of the report for runs on one topology and one backend."""
        add_table(section, cls.name.capitalize(), series(runs), cls.columns)
        add_charts(section, cls.name, runs, cls.columns)

    @classmethod
    def failure(cls, result: _R) -> str | None:
        """Say why the command should exit with 1 although it has a result, if it should."""
        return None

    @classmethod
    def validate(cls, stored: Any) -> None:
        """Check a result that was read from a file. Raises msgspec's error or a ValueError."""
        msgspec.convert(stored, cls.result_type)

    @classmethod
    def shared_options(cls, given: Options) -> Options:
        """Return the options for ``prepare``, from those given that are not the measure's own."""
        return {**cls.defaults, **given}

    # What follows from that.

    @classmethod
    def plan(cls, topology: TopologyLike, **options: Any) -> Self:
        """Check a run, given the measure's parameters, shared options and the protocol's."""
        own = cls.parameters()
        shared = cls.shared_options({k: value for k, value in options.items() if k not in own})
        for ability in cls.needs:
            require(cls.backend_for(shared), ability, f"the measure {cls.name}")
        if Ability.FAULTS in cls.needs and shared.get("servers"):
            raise InputError(
                f"the measure {cls.name} keeps its time on one machine; leave out the servers",
                "servers",
            )
        return cls(prepare(topology, **shared), cast("_P", parse(cls.params_type, options)))

    @classmethod
    def backend_for(cls, options: Mapping[str, object]) -> Backend:
        return find_backend({**cls.defaults, **options}.get("backend", DEFAULT_BACKEND))

    @classmethod
    def parameters(cls) -> dict[str, Parameter]:
        return declared(cls.params_type)

    def header(self, **recorded: object) -> Header:
        """Begin the result. ``recorded`` replaces the parameters that are not stored as parsed."""
        return header(self.name, self.setup, vars(self.params) | recorded)


def _is_list_of_rows(kind: object) -> bool:
    return isinstance(kind, ListType) and isinstance(kind.item_type, TypedDictType)
