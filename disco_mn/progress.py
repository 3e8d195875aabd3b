"""How long jobs tell of themselves."""

import warnings


class Progress:
    """Where a long job reports its stages and notices.

    Shows nothing, and turns notices into warnings. The command line draws bars instead.
    """

    def stage(self, what: str, total: float | None = None) -> None:
        """Begin a stage, which ends the one before."""

    def reach(self, done: float) -> None:
        """Say how much of the stage's total is done."""

    def notice(self, text: str) -> None:
        """Say something that the user should know about the result."""
        warnings.warn(text, stacklevel=2)
