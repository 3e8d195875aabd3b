"""The prompt of a running lab. The owner obeys each line, but programs run at this terminal."""

import os
import readline
import shutil
import signal
import subprocess
import sys
import time
from cmd import Cmd
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from disco_mn.errors import DiscoError, InputError, printable
from disco_mn.lab.channel import EndedError
from disco_mn.lab.client import Lab

HISTORY_LINES = 1000


def attach(lab: Lab) -> None:
    history = Path("~/.mininet_history").expanduser()
    with suppress(OSError):
        readline.read_history_file(history)
    readline.set_history_length(HISTORY_LINES)
    try:
        _Prompt(lab).run()
    finally:
        if sys.stdin.isatty():
            try:
                readline.write_history_file(history)
            except OSError as error:
                print(f"note: the history is not saved in {history}: {error}", file=sys.stderr)


class _Prompt(Cmd):
    prompt = "mininet> "

    def __init__(self, lab: Lab) -> None:
        super().__init__()
        self._lab = lab
        self._words: list[str] = lab.ask("prompt_words")
        # A program must not swallow the lines that are piped in after its own.
        self._stdin = None if sys.stdin.isatty() else subprocess.DEVNULL

    def run(self) -> None:
        while True:
            try:
                return self.cmdloop()
            except KeyboardInterrupt:
                print("\nInterrupt")

    def onecmd(self, line: str) -> bool:
        try:
            return super().onecmd(line.partition("#")[0])
        except EndedError:
            raise
        except DiscoError as failure:
            print(f"*** {printable(failure)}", file=sys.stderr)
            return False

    def completenames(self, text: str, *_: Any) -> list[str]:
        return [word for word in self._words if word.startswith(text)]

    completedefault = completenames

    def emptyline(self) -> bool:
        return False

    def default(self, line: str) -> None:
        with closing(self._lab.open()) as channel:
            program = channel.converse(_show, "prompt", line=line, folder=str(Path.cwd()))
        if program:
            with _leaving_interrupts():
                self._lab.run(program[0], ["bash", "-c", program[1]], stdin=self._stdin)

    def do_help(self, arg: str) -> None:
        self.default(f"help {arg}")

    def do_exit(self, _: str) -> bool:
        return True

    do_quit = do_exit

    def do_EOF(self, _: str) -> bool:
        print()
        return True

    def do_noecho(self, line: str) -> None:
        self.default(line)

    def do_time(self, line: str) -> None:
        start = time.monotonic()
        self.onecmd(line)
        print(f"*** Elapsed time: {time.monotonic() - start:.6f} secs")

    def do_sh(self, line: str) -> None:
        with _leaving_interrupts():
            subprocess.run(line, shell=True, stdin=self._stdin)

    def do_source(self, line: str) -> bool:
        try:
            lines = Path(line).read_text().splitlines()
        except (OSError, UnicodeError) as error:
            raise InputError(f"cannot read {line!r}: {error}; usage: source FILE") from None
        return any(map(self.onecmd, lines))

    def do_xterm(self, line: str) -> None:
        if not (shutil.which("xterm") and os.environ.get("DISPLAY")):
            raise InputError("there is no xterm or no display; use 'disco-mn exec NODE -- bash'")
        for node in line.split():
            self._lab.ask("enter", node=node)
            shell = self._lab.command_for(node, ["bash"])
            subprocess.Popen(["xterm", "-T", node, "-e", *shell], start_new_session=True)

    do_gterm = do_xterm


def _show(text: str) -> None:
    print(text, end="", flush=True)


@contextmanager
def _leaving_interrupts() -> Iterator[None]:
    """To the program that has the terminal. A handler, unlike ignoring, is not inherited."""
    sys.stdout.flush()
    before = signal.signal(signal.SIGINT, lambda *_: None)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
