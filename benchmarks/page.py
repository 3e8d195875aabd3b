"""The live page and ``exec``: how soon they answer, and what an open page costs the routers.

Chromium runs on the same cores as the routers, which it does not when they are in a VM.
"""

import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from statistics import fmean, median

import psutil
from common import finish, table, target

from disco_mn import connect_lab
from disco_mn.lab.places import Place
from disco_mn.presentation.estimates import Estimate
from disco_mn.testbed.processes.programs import await_port

sys.path.insert(0, str(Path(__file__).parent.parent))
from tests.pages import await_text, chromium, viewing

LARGE, SMALL = "gnm:1000", "zoo:Geant2012"
NAME = "benchmark"
TURNS, TURN = 150, 0.3
DISCO = [sys.executable, "-m", "disco_mn"]
PAINTED = "new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"


def timed(action, *arguments):
    start = time.monotonic()
    action(*arguments)
    return time.monotonic() - start


def painted(page, selector, count):
    page.wait_for_function(f"() => document.querySelectorAll('{selector}').length == {count}")
    page.evaluate(PAINTED)


def answers(page, url, lab=None):
    """The slowest of five, in seconds."""

    def draw():
        page.goto(url)
        painted(page, "#map .node .body", LARGE.partition(":")[2])

    def change(make, dead):
        make()
        painted(page, "#map .link.dead", dead)

    def settled():
        await_text(page, "#status", "Converged")

    page.set_default_timeout(300_000)
    times = {"the page draws": [timed(draw) for _ in range(5)], "a click shows": []}
    page.click("#show-link")
    for link in range(5):
        settled()
        page.select_option("#link", index=1 + 100 * link)
        times["a click shows"].append(timed(change, lambda: page.click("#cut"), link + 1))
    for number in range(5 if lab else 0):
        settled()
        switch = f"s{900 + number}"
        lab.run(switch, ["ip", "link", "set", f"{switch}-eth1", "down"], check=True)
        seconds = timed(painted, page, "#map .link.dead", 6 + number)
        times.setdefault("a change made with ip shows", []).append(seconds)
    settled()
    return {what: max(seconds) for what, seconds in times.items()}


def received(pid):
    rows = Path(f"/proc/{pid}/net/dev").read_text().splitlines()[2:]
    return sum(int(row.split()[1]) for row in rows), time.monotonic()


def forwarding(page, server, lab):
    """One TCP flow's Gbit/s, in short turns with a page that shows a router, and without.

    A flow's rate drifts by a tenth within a minute, so the turns must be short. A lab takes ten
    seconds to notice that a page has closed, so we freeze the page, its server and the lab's owner
    instead. Routers need none of them. The surveys that were held up fall in the page's turns.
    """
    page.goto(server.url)
    await_text(page, "#status", "Converged")
    page.select_option("#source", "s0")
    ours = psutil.Process().children(recursive=True)
    watchers = [process for process in ours if process.name().startswith("chrom")]
    watchers += map(psutil.Process, (server.pid, Place(NAME).owner().pid))
    sink, rates = lab.ask("enter", node="h9"), ([], [])
    quiet = {"stdout": subprocess.DEVNULL}
    with ExitStack() as stack:
        for host, words in (("h9", "-s -1"), ("h0", "-c 10.0.0.10 -t 0")):
            program = subprocess.Popen(lab.command_for(host, ["iperf3", *words.split()]), **quiet)
            stack.enter_context(program)
            stack.callback(program.kill)
            assert await_port(sink, 5201, 30)
        time.sleep(2)
        for turn in range(2 * TURNS):
            for process in watchers:
                with suppress(psutil.NoSuchProcess):
                    (process.resume if turn % 2 else process.suspend)()
            before, start = received(sink)
            time.sleep(TURN)
            after, end = received(sink)
            rates[turn % 2].append(8e-9 * (after - before) / (end - start))
    closed, opened = rates
    loss = Estimate.of(100 * (a - b) / fmean(closed) for a, b in zip(closed, opened, strict=True))
    return fmean(opened), fmean(closed), loss


@contextmanager
def lab_of(topology):
    subprocess.run([*DISCO, "up", topology, "--detach", "--name", NAME], check=True)
    lab = connect_lab(NAME)
    try:
        with viewing(NAME) as server:
            yield lab, server
    finally:
        lab.down()


def main():
    rates, times = {}, {}
    with chromium() as page:
        with viewing(LARGE, "--speed", "10") as server:
            times["simulated"] = answers(page, server.url)
        with lab_of(SMALL) as (lab, server):
            rates[SMALL] = forwarding(page, server, lab)
        with lab_of(LARGE) as (lab, server):
            times["emulated"] = answers(page, server.url, lab)
            rates[LARGE] = forwarding(page, server, lab)
            command = lab.command_for("h0", ["true"])
            starts = [timed(subprocess.check_call, command) for _ in range(21)]
    rows = [(name, *(f"{figure:.1f}" for figure in found)) for name, found in rates.items()]
    table("TCP", ("", "Page open, Gbit/s", "Without", "Slower, % (95% interval)"), rows)
    for how, figures in times.items():
        for what, seconds in figures.items():
            target(f"{LARGE}, {how}: {what}, s", seconds, most=2 if "draws" in what else 1)
    for name, (_, _, loss) in rates.items():
        target(f"{name}: an open page slows TCP, %", loss.value, most=5)
    target("exec of true, median s", median(starts), most=0.3)
    finish()


if __name__ == "__main__":
    main()
