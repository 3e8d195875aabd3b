"""The dict and the list that users get results in. A notebook shows them as tables and figures."""

from importlib import import_module
from typing import Any

from yaml.representer import Representer, SafeRepresenter

from disco_mn.experiments.record import Result


class ShownResult(dict[str, Any]):
    def _repr_html_(self) -> str:
        return ShownResults([self])._repr_html_()

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)  # A pickle of it opens without disco-mn.


class ShownResults(list[Result]):
    def _repr_html_(self) -> str:
        return str(import_module("disco_mn.report.notebook").show_results(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)


for _kind in (SafeRepresenter, Representer):  # YAML goes by the exact type.
    _kind.add_representer(ShownResult, SafeRepresenter.represent_dict)
    _kind.add_representer(ShownResults, SafeRepresenter.represent_list)
