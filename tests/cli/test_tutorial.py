"""The tutorial's commands work, and print what it says they print."""

import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.conftest import ROOT
from tests.pages import viewing

PROMPT = "mininet> "


def steps():
    """Each shell command, with what is typed at its prompt and the output that is shown."""
    found = []
    text = (ROOT / "docs/tutorial.md").read_text()
    for kind, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S):
        if kind == "yaml":
            name = block.split()[1]
            found.append((f"cat > {name}", block.splitlines(), []))
        for line in block.splitlines() if kind == "console" else ():
            if line.startswith("$ "):
                found.append((line[2:], [], []))
            elif line.startswith(PROMPT):
                found[-1][1].append(line.removeprefix(PROMPT))
            elif line.strip():
                found[-1][2].append(line)
    return found


@pytest.mark.emulation(patient=True)
def test_the_tutorial(tmp_path, labs, request):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "HOME": str(tmp_path), "COLUMNS": "200"}
    assert len(steps()) > 5
    for command, typed, shown in steps():
        if command.endswith(" view"):  # It runs on, as in a second terminal.
            stack = ExitStack()
            request.addfinalizer(stack.close)
            assert stack.enter_context(viewing()).url.startswith(shown[0].removesuffix("..."))
            continue
        done = subprocess.run(
            ["bash", "-c", command.removeprefix("sudo ")],
            input="".join(f"{line}\n" for line in typed),
            cwd=tmp_path,
            env=environment,
            text=True,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            timeout=120,
        )
        assert done.returncode == 0, done.stdout
        rest = " ".join(done.stdout.split())
        for part in (" ".join(part.split()) for line in shown for part in line.split("...")):
            assert part in rest, f"{command} did not print {part!r}:\n{done.stdout}"
            rest = rest.partition(part)[2] if part else rest
    assert list(tmp_path.glob("results/*/figures/*.png"))
