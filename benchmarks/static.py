"""The static backend's time and memory: python benchmarks/static.py caidaRouterLevel.tar.gz"""

import sys

from common import finish, measured, table, target


def main():
    measured("stretch", "geometric:100", "--backend", "static", "--json")  # Numba compiles once.
    rows = []
    for topology in (
        *(f"gnm:{n}" for n in (2000, 20_000, 200_000)),
        sys.argv[1],
    ):
        result, seconds, megabytes = measured(
            "stretch", topology, "--backend", "static", "--pairs", 10_000, "--json"
        )
        state, later = (result["summary"][key]["mean"] for key in ("state", "later"))
        rows.append(
            (
                result["topology"]["name"],
                f"{seconds:.0f}",
                f"{megabytes:,.0f}",
                f"{state:,.0f}",
                f"{later:.3f}",
            )
        )
    table(
        "Disco, all state and 10,000 pairs", ("", "Seconds", "MB", "Entries", "Later stretch"), rows
    )
    target("the map, seconds", seconds, most=180)
    target("the map, MB", megabytes, most=4096)
    finish()


if __name__ == "__main__":
    main()
