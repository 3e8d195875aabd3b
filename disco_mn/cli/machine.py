"""The commands about Mininet and the machine."""

import os
import signal
import sys
from typing import Annotated, NoReturn

import typer

from disco_mn.cli import options as o
from disco_mn.errors import printable


def lacks_privileges() -> bool:
    return sys.platform == "linux" and os.geteuid() != 0


def gain_privileges() -> None:
    """Without root, enter a user namespace, and say what that lacks. Call it outside any bar."""
    if lacks_privileges():
        from disco_mn.cli.display import say
        from disco_mn.router.ports import buffer_sizes
        from disco_mn.testbed.readiness import rootless

        rootless.enter()
        say(
            "note: without root, this runs in a user namespace, which has no eBPF, no real-time "
            f"priority, and socket buffers of {min(buffer_sizes()) // 1000:,} kB"
        )


def become(command: list[str], advice: str) -> NoReturn:
    """Replace this process by a program, so that there is nothing to pass through."""
    for ignored_by_python in (signal.SIGPIPE, signal.SIGXFSZ):
        signal.signal(ignored_by_python, signal.SIG_DFL)
    try:
        os.execvp(command[0], command)
    except (OSError, ValueError) as error:
        why = f"{getattr(error, 'strerror', error)}; {advice}"
        print(printable(f"error: cannot run {command[0]!r}: {why}"), file=sys.stderr)
        raise typer.Exit(126 if isinstance(error, PermissionError) else 127) from None


def rootless(
    command: Annotated[list[str], typer.Argument(metavar="SCRIPT.py|COMMAND [ARGUMENT...]")],
) -> None:
    """Run a Mininet script, or any program, where it can emulate without root."""
    gain_privileges()
    is_script = command[0].endswith(".py")
    become([sys.executable] * is_script + command, "give a Python script, or a program on PATH")


def mn(context: typer.Context, capture: o.Capture = None) -> None:
    """Run Mininet's mn, with its own options and '--switch disco' built in."""
    from disco_mn.testbed.prompt.mn import run_mn

    gain_privileges()
    run_mn(context.args, capture)


def doctor() -> None:
    """Check whether this machine can emulate, and say how to mend it."""
    from disco_mn.cli.display import print_table
    from disco_mn.testbed.readiness import checks

    needed = [checks.user_namespace()] if lacks_privileges() else []
    if all(check.passed for check in needed):
        needed += checks.essentials()
    able = all(check.passed for check in needed)
    optional = checks.extras() if able else []
    if able:
        from disco_mn.testbed.readiness.datapaths import why_not_ebpf, why_not_p4

        for name, obstacle in (("ebpf", why_not_ebpf()), ("p4", why_not_p4())):
            optional.append(checks.Check(f"the {name} datapath", not obstacle, obstacle or ""))
    rows = [
        (check.what, "ok" if check.passed else verdict, "" if check.passed else check.remedy)
        for verdict, group in (("MISSING", needed), ("note", optional))
        for check in group
    ]
    print_table("disco-mn doctor", ("Check", "", "What to do"), rows, text_columns=3)
    if not all(check.passed for check in needed):
        raise typer.Exit(1)


def clean() -> None:
    """End what your dead runs left behind. Running networks and other programs are left alone."""
    from disco_mn.testbed.processes import ledger

    ended = ledger.clean()
    for process in ended:
        print(f"Ended the {process.what} with process id {process.pid}")
    if not ended:
        print("Nothing was left behind")
