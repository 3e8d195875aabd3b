"""Disco beside babeld, BIRD's OSPF and Yggdrasil on larger networks: moving, and idle.

All take about 3 s to detect a silent link. The movement is random waypoint, with its defaults.
``reproduce mesh`` makes the silent comparison on 50 routers, for many settings and seeds.
With the argument ``carrier``, this does only Disco's runs with carrier.
"""

import sys
import warnings

from common import finish, table, target

from disco_mn import RunError, measure_mobility, measure_stretch
from disco_mn.papers.mesh import APART, BABELD, HELLO, OSPF, RARE_UPDATES

WITH_CARRIER, SILENT, SECONDS, PATIENCE = (50, 100, 200), (100, 200), 30, 120
DISCO = {"protocol": "disco", "hello": HELLO}
DAEMONS = {"babeld": BABELD | RARE_UPDATES, "ospf": OSPF, "yggdrasil": {"protocol": "yggdrasil"}}
IDLE, REPEATS = "geometric:200", 3


def moving(size, changes, protocol, **options):
    """Return the figures; or None, and say why, if the machine cannot run so many of a daemon."""
    options |= {"changes": changes, "seconds": SECONDS, "timeout": PATIENCE}
    try:
        result = measure_mobility(f"line:{size}", protocol=protocol, **options)
    except RunError as error:
        if protocol == "disco":
            raise
        print(f"{protocol} on {size} routers has no result: {error}")
        return None
    return result["summary"] | result["fidelity"] | {"detection": result["detection_seconds"]}


def idle(seconds, **options):
    """One probe is sent, and its bytes do not count."""
    still = {"movement": "still", "pairs": 1, "interval": f"{seconds} s", "warm_up": 30}
    result = measure_mobility(IDLE, seconds=seconds, **still, **options)
    return result["summary"]["control_bytes_s"]


def row(name, found):
    figures = (
        (found["detection"], "g"),
        (found["delivered"], ".2%"),
        (found["stretch"]["mean"], ".3f"),
        (found["outage_seconds"]["mean"], ".2f"),
        (found["control_bytes_s"], ",.0f"),
        (found["processor"], ".2%"),
        (found["cpu"], ".0%"),
        (found["sender_lag"], ".1f"),
    )
    return (*name, *("-" if value is None else format(value, form) for value, form in figures))


def show(runs):
    columns = ("Routers", "Changes", "", "Detection, s", "Delivered", "Stretch", "Mean outage, s")
    columns += ("Control, B/s", "Processor", "Machine", "Lag, s")
    table(f"{SECONDS} s of random waypoint", columns, [row(*item) for item in runs.items()])


def main():
    warnings.simplefilter("ignore")  # The table says how busy the machine was.
    runs = {
        (size, "carrier", f"disco, run {run + 1}"): moving(size, "carrier", **DISCO)
        for size in WITH_CARRIER
        for run in range(REPEATS if size == WITH_CARRIER[-1] else 1)
    }
    for (size, _, name), found in runs.items():
        target(f"{size}, carrier, {name}: % delivered", 100 * found["delivered"], least=99.5)
    if sys.argv[1:] == ["carrier"]:
        show(runs)
        finish()
    for size in SILENT:
        for name, options in {"disco": DISCO | APART, **DAEMONS}.items():
            if found := moving(size, "silent", **options):
                runs[size, "silent", name] = found
    show(runs)

    # Disco renews some state every two minutes, and the rest every half hour.
    hour = measure_stretch(IDLE, backend="simulate", metric="hops", pairs=1, idle=3600)
    ours = {"disco": idle(120, **DISCO)}
    ours["disco, simulated for an hour"] = hour["summary"]["idle"]["control_bytes_s"]
    theirs = {name: idle(RARE_UPDATES["update"], **DAEMONS[name]) for name in ("babeld", "ospf")}
    rows = [(name, f"{rate:,.0f}") for name, rate in (ours | theirs).items()]
    table(f"Idle on {IDLE}", ("", "Control bytes a second a router"), rows)

    for (size, changes, name), found in runs.items():
        if name == "disco":
            ran = [daemon for daemon in DAEMONS if (size, changes, daemon) in runs]
            assert ran, f"no daemon has a result on {size} routers, so there is nothing to compare"
            best = max(runs[size, changes, daemon]["delivered"] for daemon in ran)
            what = f"{size} routers, silent: ÷ the best of {', '.join(ran)}"
            target(what, found["delivered"] / best, least=1)
    for name, rate in theirs.items():
        target(f"idle traffic ÷ that of {name}", max(ours.values()) / rate, most=1)
    finish()


if __name__ == "__main__":
    main()
