"""The live page and ``exec``: how soon they answer, and what an open page costs the routers.

Chromium runs on the same cores as the routers, which it does not when they are in a VM.
"""

import json
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from statistics import fmean, median

from common import finish, table, target

from disco_mn import connect_lab
from disco_mn.lab.watch import FORGOTTEN_AFTER, LONG_POLL
from disco_mn.testbed.processes.programs import await_port

sys.path.insert(0, str(Path(__file__).parent.parent))
from tests.pages import await_text, chromium, viewing

LARGE, SMALL = "gnm:1000", "zoo:Geant2012"
NAME = "benchmark"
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
    for link in range(5):
        settled()
        page.select_option("#link", str(100 * link))
        times["a click shows"].append(timed(change, lambda: page.click("#cut"), link + 1))
    for number in range(5 if lab else 0):
        settled()
        switch = f"s{900 + number}"
        lab.run(switch, ["ip", "link", "set", f"{switch}-eth1", "down"], check=True)
        seconds = timed(painted, page, "#map .link.dead", 6 + number)
        times.setdefault("a change made with ip shows", []).append(seconds)
    settled()
    return {what: max(seconds) for what, seconds in times.items()}


def tcp(lab, seconds):
    """Gbit/s from h0 to h9."""
    server = lab.command_for("h9", ["iperf3", "-s", "-1"])
    with subprocess.Popen(server, stdout=subprocess.DEVNULL):
        assert await_port(lab.ask("enter", node="h9"), 5201, 30)
        client = ["iperf3", "-J", "-c", "10.0.0.10", "-t", str(seconds)]
        report = json.loads(lab.run("h0", client, capture_output=True, check=True).stdout)
    return report["end"]["sum_received"]["bits_per_second"] / 1e9


def forwarding(page, url, lab, rounds, seconds):
    """With a page that shows a router, and with none, in turns. A turn spans a few surveys."""
    opened, closed = [], []
    for _ in range(rounds):
        page.goto(url)
        await_text(page, "#status", "Converged")
        page.select_option("#source", "s0")
        opened.append(tcp(lab, seconds))
        page.goto("about:blank")
        time.sleep(FORGOTTEN_AFTER + LONG_POLL)
        closed.append(tcp(lab, seconds))
    return opened, closed


@contextmanager
def lab_of(topology):
    subprocess.run([*DISCO, "up", topology, "--detach", "--name", NAME], check=True)
    lab = connect_lab(NAME)
    try:
        with viewing(NAME) as server:
            yield lab, server.url
    finally:
        lab.down()


def main():
    rates, times = {}, {}
    with chromium() as page:
        with viewing(LARGE, "--speed", "10") as server:
            times["simulated"] = answers(page, server.url)
        with lab_of(SMALL) as (lab, url):
            rates[SMALL] = forwarding(page, url, lab, 6, 5)
        with lab_of(LARGE) as (lab, url):
            times["emulated"] = answers(page, url, lab)
            rates[LARGE] = forwarding(page, url, lab, 3, 40)
            command = lab.command_for("h0", ["true"])
            starts = [timed(subprocess.check_call, command) for _ in range(21)]
    rows = [
        (name, *(f"{fmean(r):.2f} ({min(r):.2f} to {max(r):.2f})" for r in both))
        for name, both in rates.items()
    ]
    table("TCP in Gbit/s: the mean, and the range", ("", "Page open", "Closed"), rows)
    for how, figures in times.items():
        for what, seconds in figures.items():
            target(f"{LARGE}, {how}: {what}, s", seconds, most=2 if "draws" in what else 1)
    for name, (opened, closed) in rates.items():
        target(f"{name}: TCP with the page ÷ without", fmean(opened) / fmean(closed), least=0.95)
    target("exec of true, median s", median(starts), most=0.3)
    finish()


if __name__ == "__main__":
    main()
