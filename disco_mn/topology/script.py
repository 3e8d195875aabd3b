"""``FILE.py:NAME``: a Mininet ``Topo`` in the user's own script. No other topology runs code."""

import ast
import re
import runpy
import sys
import traceback
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from disco_mn.errors import InputError, unknown

SPELLING = re.compile(r"(?P<file>.+\.py):(?P<name>[^,/]+)(?P<arguments>,.*)?", re.DOTALL)


def topo_in(path: Path, name: str, arguments: str | None) -> Any:
    """``name`` is a key of ``topos``, as for ``mn --custom``; or a class, function or object."""
    if not path.is_file():
        raise InputError(f"cannot read {path}: there is no such file")
    words = [word.rpartition("=") for word in (arguments or "").split(",")[1:]]
    keywords = {key: _value(text) for key, _, text in words if key}
    sys.path.insert(0, folder := str(path.resolve().parent))
    try:
        with redirect_stdout(sys.stderr):  # Standard output is for our results.
            names = runpy.run_path(str(path), run_name=path.stem)
            names |= names["topos"] if isinstance(names.get("topos"), dict) else {}
            found = names.get(name)
            if callable(found):
                found = found(*(_value(text) for key, _, text in words if not key), **keywords)
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        place = f"{path}, line {frames[-1].lineno}" if frames else path
        raise InputError(f"{place}: {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(folder)
    if name not in names:
        choices = [str(key) for key in names if not str(key).startswith("_")]
        raise InputError(f"{path}: {unknown('name', name, choices)}")
    if not hasattr(found, "isSwitch"):
        raise InputError(f"{path}: {name} gives a {type(found).__name__}; name a Mininet Topo")
    return found


def _value(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text
