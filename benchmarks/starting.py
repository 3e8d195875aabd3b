"""How soon ``disco-mn --help`` answers, beside a Python that does nothing."""

import subprocess
import sys
import time
from pathlib import Path
from statistics import median

from common import finish, table, target

RUNS = 11
COMMANDS = {
    "python -c pass": [sys.executable, "-c", "pass"],
    "disco-mn --help": [Path(sys.executable).with_name("disco-mn"), "--help"],
}


def seconds(command):
    start = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def main():
    runs = [{name: seconds(command) for name, command in COMMANDS.items()} for _ in range(RUNS)]
    medians = {name: median(run[name] for run in runs) for name in COMMANDS}
    table(f"Medians of {RUNS}", ("", "Seconds"), [(k, f"{s:.3f}") for k, s in medians.items()])
    target("seconds for --help", medians["disco-mn --help"], most=0.3)
    finish()


if __name__ == "__main__":
    main()
