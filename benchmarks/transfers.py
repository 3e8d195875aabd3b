"""Whether one machine bears 200 transfers a second on GÉANT, and how well paths explain them."""

from common import finish, measured, table, target

rows = []
for links in (["--delay", "distance"], ["--rate", "100Mbit/s"]):
    load = ["--size", "10kB", "--arrivals", 200, "--seconds", 20]
    result, _, _ = measured("transfers", "zoo:Geant2012", *links, *load, "--json")
    summary, name, machine = result["summary"], " ".join(links), result["fidelity"]
    rows.append(
        [
            name,
            result["datapath"],
            f"{summary['transfers']:,}",
            *(f"{1000 * summary['completion'][p]:.1f}" for p in ("p50", "p99")),
            f"{summary['later']['over_paths']['p50']:.2f}",
            f"{machine['cpu']:.0%}",
            "; ".join(machine["warnings"]) or "none",
        ]
    )
    target(f"{name}: checks of the audit that failed", len(result["audit"]["failures"]), most=0)
    target(f"{name}: transfers that never ended", summary["unfinished"], most=0)
heads = ("Links", "Datapath", "Transfers", "p50, ms", "p99", "Over its paths", "Cores", "Warnings")
table("Transfers of 10 kB on GÉANT, 200 a second", heads, rows)
finish()
