"""A measure of your own: how long curl takes to fetch a page, the first time and the second."""

import sys
from random import Random
from subprocess import DEVNULL

from disco_mn import register_measure

SERVE = [sys.executable, "-m", "http.server", "--bind", "::", "-d", "/sys/class/net", "80"]
CURL = ["curl", "-fsSo", "/dev/null", "--retry", "9", "--retry-connrefused", "-w", "%{time_total}"]


def fetch(lab):
    hosts = lab.hosts()
    server, *clients = Random(lab.seed).sample(sorted(hosts), 4)
    lab.popen(server, SERVE, stdout=DEVNULL, stderr=DEVNULL)

    def milliseconds(client):
        done = lab.run(client, [*CURL, hosts[server]], capture_output=True, check=True)
        return 1000 * float(done.stdout)

    milliseconds(server)  # Waits until it serves.
    return {"first_ms": [*map(milliseconds, clients)], "second_ms": [*map(milliseconds, clients)]}


register_measure("fetch", fetch)
