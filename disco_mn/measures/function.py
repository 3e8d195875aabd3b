"""A measure of the user's own: a function that takes a lab, and returns its figures as a dict."""

import math
import traceback
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from inspect import signature
from typing import Any, cast

from disco_mn.backends.base import Ability, Setup
from disco_mn.errors import FunctionError, InputError, RunError
from disco_mn.measures.base import Measure
from disco_mn.measures.parameters import as_given, parameter
from disco_mn.presentation.charts import Distribution
from disco_mn.presentation.estimates import Estimate
from disco_mn.presentation.parts import Section, Table
from disco_mn.results.columns import Column, add_charts, add_table
from disco_mn.results.conditions import fidelity_warnings, parameters
from disco_mn.results.record import Header, Record
from disco_mn.results.rows import OUR_COLUMNS
from disco_mn.results.series import one_series, series
from disco_mn.router.user_code import UserFunction
from disco_mn.traffic.fidelity import cores_awake, is_timed

Value = float | str | bool | list[float] | None
_EXAMPLE = "return a dict of numbers, texts and lists of numbers, such as {'rtt_ms': 1.5}"


@dataclass(frozen=True)
class Params:
    """The function, which an experiment gives as its measure."""

    function: UserFunction = parameter(as_given, None, "", "")


class Result(Header):
    """What the function returned, with the keys of any inner dicts joined by underscores."""

    summary: dict[str, Value]


class _Key(Column):
    """A column of one of the function's keys, which may hold any characters. A list is its mean."""

    def over(self, runs: Sequence[Record]) -> Estimate:
        return Estimate.of(_number(run["summary"].get(self.title)) for run in one_series(runs))


class Function(Measure[Params, Result]):
    """Starts a lab, lets it converge, and hands it to the function."""

    needs = (Ability.KERNEL, Ability.FAULTS)

    def __init__(self, setup: Setup, params: Params) -> None:
        super().__init__(setup, params)
        try:
            signature(params.function.function).bind("lab")
        except (TypeError, ValueError) as error:
            cause = f"the measure {params.function.name} must take one argument, the lab: {error}"
            raise InputError(cause, "measure") from None

    def run(self) -> Result:
        from disco_mn.lab.start import temporary_lab

        setup, own = self.setup, self.params.function
        begun = self.header(function=own.name)
        with temporary_lab(setup) as lab, cores_awake(setup):
            built = lab.ask("watch")
            setup.progress.stage(f"Running {own.name}")
            summary = self._checked(_call(own, lab))
            account = lab.ask("account")
        found = {**begun, **built, **account, "measure_digest": own.digest, "summary": summary}
        result = cast("Result", found)
        if is_timed(setup) and (signs := "; ".join(fidelity_warnings(result))):
            setup.progress.notice(f"the machine, not the links, may have set this result: {signs}")
        return result

    def _checked(self, returned: object) -> dict[str, Value]:
        name, summary = self.params.function.name, dict[str, Value]()
        if not isinstance(returned, Mapping) or not returned:
            raise RunError(f"{name} returned {returned!r:.60}; {_EXAMPLE}")
        for key, given in _flattened(returned):
            if key in OUR_COLUMNS or key in summary or key.startswith("param_"):
                raise RunError(f"runs.csv already has a column {key!r}; rename that key in {name}")
            value = given.tolist() if hasattr(given, "tolist") else given  # NumPy's types.
            if isinstance(value, float) and not math.isfinite(value):
                self.setup.progress.notice(f"{name} gave {value} as {key}, so that has no figure")
                value = None
            if isinstance(value, list | tuple):
                value = [item.item() if hasattr(item, "item") else item for item in value]
                sound = all(isinstance(n, int | float) and math.isfinite(n) for n in value)
            else:
                sound = isinstance(value, int | float | str | None)
            if not sound:
                raise RunError(f"{name} gave {given!r:.60} as {key}; {_EXAMPLE}")
            summary[key] = value
        return summary

    @classmethod
    def compare(cls, section: Section, runs: Sequence[Result]) -> None:
        groups, values = series(runs), dict[str, list[Value]]()
        for run in runs:
            for key, value in run["summary"].items():
                values.setdefault(key, []).append(value)
        texts = [key for key, own in values.items() if any(isinstance(v, str) for v in own)]
        columns = [_Key(key, "", _form(own)) for key, own in values.items() if key not in texts]
        add_table(section, str(parameters(runs[0]).get("function", "")), groups, columns)
        if texts:
            rows = [
                [name, *(_each_text(same, key) for key in texts)] for name, same in groups.items()
            ]
            section.tables.append(Table("Texts", ["", *texts], rows, len(texts) + 1))
        for number, column in enumerate(columns, 1):  # Keys may differ only in what a file drops.
            add_charts(section, f"{number} {column.title}", runs, [column])
            if any(isinstance(value, list) for value in values[column.title]):
                lists = {n: [_list(r, column.title) for r in same] for n, same in groups.items()}
                chart = Distribution(lists, column.title, "Share of values")
                section.figures[f"{number} distribution of {column.title}"] = [chart]


def _call(own: UserFunction, lab: object) -> object:
    try:
        return own.function(lab)
    except (Exception, SystemExit) as error:
        frames = error.__traceback__ and error.__traceback__.tb_next
        place = "".join(
            f" at line {f.lineno} of {f.filename}" for f in traceback.extract_tb(frames, 1)
        )
        text = "".join(traceback.format_exception(type(error), error, frames))
        raise FunctionError(f"{own.name} raised {error!r}{place}", text) from None


def _flattened(mapping: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in mapping.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}_")
        else:
            yield f"{prefix}{key}", value


def _number(value: Value) -> float | None:
    if isinstance(value, list):
        return sum(value) / len(value) if value else None
    return None if value is None or isinstance(value, str) else float(value)


def _list(run: Result, key: str) -> list[float]:
    value = run["summary"].get(key)
    return value if isinstance(value, list) else []


def _form(values: Sequence[Value]) -> str:
    """Choose a format that shows about four digits of the largest value."""
    largest = max((abs(_number(value) or 0) for value in values), default=0) or 1
    decimals = max(0, 3 - math.floor(math.log10(largest)))
    return f",.{decimals}f" if decimals < 9 else ".3e"


def _each_text(runs: Sequence[Result], key: str) -> str:
    return "; ".join(dict.fromkeys(str(run["summary"].get(key, "-")) for run in runs))
