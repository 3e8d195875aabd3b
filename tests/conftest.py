import os
import signal
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from hypothesis import HealthCheck, settings

from disco_mn import connect_lab, load_topology
from disco_mn.lab.places import living
from disco_mn.testbed.readiness.checks import essentials
from tests.pages import CHROMIUM, chromium

pytest.register_assert_rewrite("tests.oracle")

ROOT = Path(__file__).parent.parent
LOCAL = ("http://127.0.0.1:", "file:", "data:")
SHARED = ROOT.parent / "shared" / "data"

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")
# A background job ignores Ctrl-C, and so would the programs that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Emulations take turns on one worker, and those that mostly wait on a second.

    The rest keep to a third, but for Disco's long simulations, which fill the second's spare time.
    Measurements of rates go last, when the second has finished and a core is free.
    """
    markers = [item.get_closest_marker("emulation") for item in items]
    shared_out = not any(markers) or "not emulation" in config.option.markexpr
    for item, marker in zip(items, markers, strict=True):
        second = marker.kwargs if marker else item.path.stem == "test_disco"
        lane = "patient" if second else "real" if marker else "rest"
        if marker or not shared_out:
            item.add_marker(pytest.mark.xdist_group(lane))
    items.sort(key=lambda item: item.path.stem in ("test_audit", "test_throughput"))


def pytest_runtest_setup(item):
    """Emulation tests fail, and never skip, where a prerequisite is missing."""
    marker = item.get_closest_marker("emulation")
    if os.geteuid() == 0:  # Real packets keep real time, so the other workers give way to them.
        os.setpriority(os.PRIO_PROCESS, 0, 19 if not marker else 10 if marker.kwargs else 0)
    if marker:
        for check in essentials():
            if not check.passed:
                pytest.fail(f"needs {check.what}; or leave these out with -m 'not emulation'")


@pytest.fixture
def shared():
    if not SHARED.is_dir():
        pytest.skip("the published topologies are not in ../shared/data")
    return SHARED


@pytest.fixture
def cli():
    """Run disco-mn, check its exit status, and return the finished process."""

    def run(*arguments, status=0, prefix=(), **options):
        command = [*prefix, sys.executable, "-m", "disco_mn", *map(str, arguments)]
        options["env"] = os.environ | {"COLUMNS": "200"} | options.get("env", {})
        done = subprocess.run(command, capture_output=True, text=True, timeout=220, **options)
        assert done.returncode == status, done.stdout + done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run


@pytest.fixture
def browser():
    """A page in Chromium. A script's error, or a request to another machine, fails the test."""
    if not CHROMIUM and not os.environ.get("CI"):
        pytest.skip("needs chromium, which Ubuntu offers only as a snap")
    faults = []
    with chromium() as page:
        page.on("pageerror", faults.append)
        page.on("request", lambda r: r.url.startswith(LOCAL) or faults.append(r.url))
        yield page
    assert not faults


@pytest.fixture
def labs(monkeypatch):
    """A folder for the test's labs, apart from the user's. It ends those that are left."""
    with TemporaryDirectory() as folder:
        monkeypatch.setenv("DISCO_MN_LABS", folder)
        yield Path(folder)
        for place in living():
            connect_lab(place.name).down()


@pytest.fixture
def load(tmp_path):
    """Loads a topology from a file of this name and content."""

    def from_content(name, content, **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load_topology(tmp_path / name, **options)

    return from_content
