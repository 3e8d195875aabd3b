"""However a script ends, nothing of its network is left."""

import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

from tests.emulation import is_alive, until, witnesses

pytestmark = pytest.mark.emulation

SCRIPT = """
import json, sys
from mininet.net import Mininet
from mininet.topo import LinearTopo
from disco_mn import DiscoSwitch
from disco_mn.testbed.processes.workers import Launcher

net = Mininet(LinearTopo(3), switch=DiscoSwitch, controller=None, waitConnected=True)
net.start()
routers = [switch.router.pid for switch in net.switches]
nodes = [node.pid for node in net.values()]
print(json.dumps([nodes, routers, Launcher.current._process.pid]), flush=True)
for order in sys.stdin:
    print(eval(order), flush=True)
"""


@contextmanager
def script(processes="each"):
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    options = pipes | {"env": os.environ | {"DISCO_MN_PROCESSES": processes}}
    with subprocess.Popen([sys.executable, "-c", SCRIPT], text=True, bufsize=1, **options) as owner:
        try:
            yield owner, *json.loads(owner.stdout.readline())
        finally:
            owner.kill()


@pytest.mark.parametrize("ending", ["net.stop()", "1 / 0", signal.SIGINT, signal.SIGKILL])
@pytest.mark.parametrize("processes", ["each", "shared"])
def test_nothing_is_left(ending, processes):
    with script(processes) as (owner, nodes, routers, launcher), witnesses(nodes) as namespaces:
        assert namespaces() == 6
        os.kill(routers[0], signal.SIGSTOP)  # Even a router that can do nothing for itself.
        if isinstance(ending, str):
            print(ending, file=owner.stdin)
        else:
            owner.send_signal(ending)
        until(lambda: not namespaces() and not any(map(is_alive, [*nodes, *routers, launcher])))


def test_clean_ends_a_dead_runs_processes_and_spares_a_live_one(cli):
    with script() as (living, _, spared, _), script() as (dead, _, routers, launcher):
        os.kill(launcher, signal.SIGSTOP)  # So that it cannot notice its owner's end.
        try:
            dead.kill()
            dead.wait()
            assert is_alive(launcher)
            assert "disco-mn clean" in cli("doctor").stdout
        finally:
            cleaned = cli("clean").stdout
        assert f"launcher with process id {launcher}" in cleaned
        until(lambda: not any(map(is_alive, [launcher, *routers])))
        assert all(map(is_alive, spared))
        print("net.pingAll(3)", file=living.stdin)
        assert float(living.stdout.readline()) == 0
