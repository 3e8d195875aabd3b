"""Cold start and repair on grid:7x7, beside babeld. Needs Debian's package babeld."""

import subprocess
import time
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from random import Random
from statistics import median

from common import finish, table, target
from mininet.net import Mininet

from disco_mn import Settings, load_topology
from disco_mn.experiments.setup import converged, prepare
from disco_mn.experiments.traffic import WatchedStream
from disco_mn.progress import Progress
from disco_mn.testbed.links.link import DiscoLink
from disco_mn.testbed.plugin.dynamics import set_link
from disco_mn.testbed.processes.programs import running
from disco_mn.testbed.readiness.checks import program, require
from disco_mn.testbed.runs.emulation import Emulation
from disco_mn.testbed.runs.network import tear_down

GRID, STARTS, FAULTS = load_topology("grid:7x7"), 3, 5
PATIENCE = 90


class Stopwatch(Progress):
    def stage(self, what, total=None):
        if what == "Starting routers":
            self.started = time.monotonic()


@contextmanager
def disco():
    """Timed to full convergence, which comes after all pairs are reachable."""
    watch = Stopwatch()
    with converged(prepare(GRID, progress=watch), {"a": "0", "b": "48"}) as (emulation, _):
        yield emulation, time.monotonic() - watch.started


@contextmanager
def babel(hello, dad=0):
    """Timed until every kernel has every route. With ``dad``, babeld meets tentative addresses."""
    net = Mininet(controller=None, link=DiscoLink)
    names = {node: {"0": "a", "48": "b"}.get(node, f"r{node}") for node in GRID.nodes}
    with ExitStack() as stack:
        stack.callback(tear_down, net)
        for name in names.values():
            net.addHost(name).cmd(f"sysctl -w net.ipv6.conf.default.accept_dad={dad}")
        for link in GRID.links:
            net.addLink(names[link.a], names[link.b])
        for number, host in enumerate(net.hosts, 1):
            for intf in host.intfList():
                intf.setIP(f"10.0.0.{number}/32")
        started = time.monotonic()
        for host in net.hosts:
            command = ["babeld", "-c", "/dev/null", "-I", "", "-S", "", "-r", "-H", f"{hello:g}"]
            command += ["-C", "default type wired", *host.intfNames()]
            stack.enter_context(running(host, command, stderr=subprocess.DEVNULL))
        while any(len(routes(host)) < len(net.hosts) - 1 for host in net.hosts):
            assert time.monotonic() < started + PATIENCE, "babeld did not converge"
            time.sleep(0.05)
        seconds = time.monotonic() - started
        assert "1 received" in net["a"].cmd("ping -c1 -W1", net["b"].IP())
        yield stack.enter_context(closing(Emulation(net, {}))), seconds


def routes(host):
    rows = Path(f"/proc/{host.pid}/net/route").read_text().splitlines()[1:]
    return {row.split()[1] for row in rows if not row.startswith("*")}


def frames_sent(intf):
    rows = Path(f"/proc/{intf.node.pid}/net/dev").read_text().splitlines()
    fields = next(row for row in rows if f"{intf.name}:" in row).split(":")[1].split()
    return int(fields[1]) + int(fields[9])


def outage(emulation, stream, fault):
    start = emulation.now()
    fault()
    emulation.wait(1.5)
    while (seconds := stream.damage(start, emulation.now() - 0.2)[1]) is None:
        assert emulation.now() < start + PATIENCE, "the flow did not recover"
        emulation.wait(0.5)
    return seconds


def outages(emulation, movable):
    """Cut a link that the flow is using; then, if we can, move its destination."""
    stream, random = WatchedStream(emulation.hosts_here, ("a", "b"), 0.002), Random(1)
    stream.begin(emulation.now(), Random(2))
    links, cuts = emulation.net.links[: len(GRID.links)], []
    for _ in range(FAULTS):
        emulation.wait(2)
        before = [frames_sent(link.intf1) for link in links]
        emulation.wait(0.5)
        used = [k for k, old in zip(links, before, strict=True) if frames_sent(k.intf1) - old > 150]
        link = random.choice(used)
        ends = link.intf1.node, link.intf2.node
        cuts.append(outage(emulation, stream, lambda ends=ends: set_link(*ends, "down")))
        set_link(*ends, "up")
    homes = random.sample(list(GRID.nodes)[1:48], FAULTS) if movable else []
    moves = [outage(emulation, stream, lambda n=n: emulation.move_host("b", n)) for n in homes]
    return median(cuts), median(moves) if moves else None


def main():
    require(program("babeld"))
    ours = Settings().hello
    contenders = {
        "Disco": disco,
        "babeld, hello 4 s (its default)": lambda: babel(4),
        f"babeld, hello {ours:g} s (ours)": lambda: babel(ours),
        "babeld, hello 4 s, addresses still tentative": lambda: babel(4, dad=1),
    }
    starts, repairs = {name: [] for name in contenders}, {}
    for _ in range(STARTS):
        for name, boot in contenders.items():
            with boot() as (emulation, seconds):
                starts[name].append(seconds)
                repairs[name] = repairs.get(name) or outages(emulation, name == "Disco")
    rows = [
        (
            name,
            f"{median(starts[name]):.2f}",
            *("-" if s is None else f"{1000 * s:,.0f}" for s in repairs[name]),
        )
        for name in contenders
    ]
    table("grid:7x7, medians", ("", "Cold start, s", "Carrier loss, ms", "Host move, ms"), rows)
    own, default, tuned, _ = map(median, starts.values())
    target("cold start, against babeld's default", own / default, most=1.25)
    target("cold start, against babeld at our hello", own / tuned, most=1.25)
    target("outage after carrier loss, ms", 1000 * repairs["Disco"][0], most=100)
    target("outage after a host move, ms", 1000 * repairs["Disco"][1], most=500)
    finish()


if __name__ == "__main__":
    main()
