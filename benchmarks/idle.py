"""The processor time of idle routers, over one whole period of soft-state renewal."""

import time
from statistics import fmean

from common import cpu_seconds, finish, target

from disco_mn.backends.running import converged
from disco_mn.backends.setup import prepare
from disco_mn.protocols.disco.database import REFRESH


def main():
    setup = prepare("zoo:Geant2012")
    with converged(setup, {f"h{node}": node for node in setup.topology.nodes}) as (emulation, _):
        routers = [switch.router.pid for switch in emulation.net.switches]
        time.sleep(10)  # Hosts chatter while their IPv6 addresses come up.
        before = [cpu_seconds(pid) for pid in routers]
        time.sleep(REFRESH)
        used = [cpu_seconds(pid) - start for pid, start in zip(routers, before, strict=True)]
    target("mean idle router, % of a core", 100 * fmean(used) / REFRESH, most=0.2)
    target("busiest idle router, % of a core", 100 * max(used) / REFRESH, most=0.2)
    finish()


if __name__ == "__main__":
    main()
