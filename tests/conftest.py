import gc
import os
import signal
import subprocess
import sys
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from hypothesis import HealthCheck, settings

from disco_mn import connect_lab, load_topology
from disco_mn.collector import full_collections_rare
from disco_mn.lab.places import living
from disco_mn.testbed.processes.workers import Launcher
from disco_mn.testbed.readiness.checks import essentials
from tests import priority
from tests.commands import run_forked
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
def pytest_collection_modifyitems(items):
    """Emulations take turns on one worker, and those marked patient on two others.

    The rest go to any worker that is free. Long simulations go first, as they do not mind being
    held up by the emulations. Measurements of rates go last, when the machine is quieter.
    """
    patient = cycle(("patient-1", "patient-2"))
    for item in items:
        if marker := item.get_closest_marker("emulation"):
            item.add_marker(pytest.mark.xdist_group(next(patient) if marker.kwargs else "timed"))

    def turn(item):
        rates = item.path.stem in ("test_audit", "test_throughput")
        return rates, item.path.parent.name not in ("protocols", "static")

    items.sort(key=turn)


def pytest_runtest_setup(item):
    """Emulation tests fail, and never skip, where a prerequisite is missing."""
    if not (marker := item.get_closest_marker("emulation")):
        priority.adopt_for_session(priority.COMPUTING)
        return
    priority.adopt_for_session(priority.PATIENT if marker.kwargs else priority.TIMED)
    for check in essentials():
        if not check.passed:
            pytest.fail(f"needs {check.what}; or leave these out with -m 'not emulation'")


@pytest.fixture(autouse=True)
def _collecting_between_tests():
    """Scanning all that earlier tests had imported and made would take a sixth of the time."""
    gc.freeze()
    with full_collections_rare():
        yield
    gc.collect()


@pytest.fixture(scope="session")
def held_launchers():
    held = []
    yield held
    for launcher in held:
        launcher.release()


@pytest.fixture(autouse=True)
def _one_launcher(request, held_launchers):
    """Emulations share a launcher of routers, but for those that read what its routers print."""
    if "capfd" in request.fixturenames:
        while held_launchers:
            held_launchers.pop().release()
    elif request.node.get_closest_marker("emulation") and not held_launchers:
        held_launchers.append(Launcher.acquire())


@pytest.fixture
def shared():
    if not SHARED.is_dir():
        pytest.skip("the published topologies are not in ../shared/data")
    return SHARED


@pytest.fixture
def cli():
    """Run disco-mn, check its exit status, and return the finished process.

    Given a ``prefix`` or an ``env``, which may change what an import does, Python starts afresh.
    """

    def run(*arguments, status=0, prefix=(), env=None, **options):
        words = list(map(str, arguments))
        options |= {"env": os.environ | {"COLUMNS": "200"} | (env or {}), "timeout": 220}
        if prefix or env:
            command = [*prefix, sys.executable, "-m", "disco_mn", *words]
            done = subprocess.run(command, capture_output=True, text=True, **options)
        else:
            done = run_forked(words, **options)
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
