"""What docs/architecture.md says of the code, where import-linter cannot check it."""

import ast
import re
from functools import cache

from disco_mn.backends.base import Ability
from disco_mn.backends.registry import BACKENDS
from disco_mn.protocols.registry import BUILT_IN
from disco_mn.static.registry import MODELS
from tests.conftest import ROOT

SOURCE = ROOT / "disco_mn"
PACKAGES = {path.parent.name for path in SOURCE.glob("*/__init__.py")}
PAGE = (ROOT / "docs/architecture.md").read_text()


@cache
def trees():
    paths = SOURCE.rglob("*.py")
    return {path.relative_to(SOURCE).as_posix(): ast.parse(path.read_text()) for path in paths}


def files_with(is_wanted):
    return {name for name, tree in trees().items() if any(map(is_wanted, ast.walk(tree)))}


def test_the_table_of_packages_is_in_the_order_that_imports_are_held_to():
    table = PAGE.partition("| Package | Job |")[2].partition("\n\n")[0]
    listed = re.findall(r"`(\w+)`", " ".join(row.split("|")[1] for row in table.splitlines()[1:]))
    layers = (ROOT / "pyproject.toml").read_text().partition("layers = [")[2].partition("]")[0]
    assert listed == [name for name in re.findall(r"\w+", layers) if name in PACKAGES]
    assert set(listed) == PACKAGES


def test_the_table_of_backends_gives_their_abilities():
    for ability in Ability:
        [row] = re.findall(rf"^\| `{ability.name}` \|[^|]*\|(.*)\|$", PAGE, re.MULTILINE)
        assert [cell.strip() == "yes" for cell in row.split("|")] == [
            backend.has(ability) for backend in BACKENDS.values()
        ]
    assert BUILT_IN.keys() - MODELS.keys() == {"rdvrp"}


def test_nothing_compares_a_backends_name():
    def compares_one(node):
        tested = isinstance(node, ast.Compare | ast.MatchValue) and ast.walk(node)
        return any(getattr(part, "value", None) in tuple(BACKENDS) for part in tested or ())

    assert files_with(compares_one) == {"topology/readers/gexf.py"}  # "static" is GEXF's word too.


def test_modules_are_imported_by_name_only_from_lists_that_point_down():
    """import-linter cannot see these. Each loads only modules beside it or beneath it."""
    by_name = files_with(lambda node: getattr(node, "id", None) in ("import_module", "EntryPoint"))
    assert by_name == {
        "__init__.py",  # The public names.
        "cli/sweeps.py",  # A paper's experiments.
        "measures/registry.py",
        "protocols/registry.py",
        "router/__main__.py",  # The optional datapaths.
    }


def test_every_public_class_says_what_it_is():
    silent = [
        f"{name}: {node.name}"
        for name, tree in trees().items()
        for node in tree.body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
        if not (ast.get_docstring(node) or "").partition("\n\n")[0].endswith(".")
    ]
    assert not silent


def test_the_tests_folders_are_named_for_packages():
    assert {path.parent.name for path in ROOT.glob("tests/*/test_*.py")} <= PACKAGES
