"""Do emulated links keep their rate and delay?"""

import re
from statistics import median

from common import finish, target

from disco_mn import measure_throughput
from disco_mn.backends.running import converged
from disco_mn.backends.setup import prepare
from disco_mn.traffic.datagrams import MESSAGE_BYTES
from disco_mn.wire.frames import ETHERNET_SIZE, HEADER_SIZE

UDP_AND_IP = 28


def main():
    result = measure_throughput("nsfnet", protocol="dv", interval="1 ms", seconds=10)
    ceiling = 1.5 * MESSAGE_BYTES / (MESSAGE_BYTES + UDP_AND_IP + HEADER_SIZE + 2 * ETHERNET_SIZE)
    error = abs(result["summary"]["mbit_s"] / ceiling - 1)
    target("one saturating flow: % away from the rate less headers", 100 * error, most=5)
    for ms in (1, 10, 50):
        setup = prepare("line:2", protocol="dv", delay=f"{ms} ms")
        with converged(setup, {"h1": "0", "h2": "1"}) as (emulation, _):
            near, far = emulation.net.get("h1", "h2")
            pings = near.cmd("ping -c 30 -i 0.12", far.IP())
        one_way = median(map(float, re.findall(r"time=([\d.]+)", pings))) / 2
        what = f"{ms} ms by {setup.backend.impairment_method(setup)}: ms away, host to host"
        target(what, abs(one_way - ms), most=max(0.5, ms / 20))
    finish()


if __name__ == "__main__":
    main()
