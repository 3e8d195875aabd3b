"""What a reader must know before trusting a section's figures."""

from collections.abc import Sequence

from disco_mn.presentation.parts import Alarm
from disco_mn.results.conditions import audit_failures, conditions, fidelity_warnings
from disco_mn.results.record import Record, label_of
from disco_mn.results.series import describe

MOST_FAILURES = 5
_STATED = (
    "version",
    "daemon",
    "kernel",
    "rootless",
    "datapath",
    "processes",
    "delay_and_loss_by",
    "congestion_control",
    "slowdown",
)


def caveats(runs: Sequence[Record]) -> list[str]:
    """List the failed checks, the notices and the circumstances of some runs, doubts first."""
    notes: list[str] = []
    if failed := [run for run in runs if audit_failures(run)]:
        causes = [
            f"{label_of(run)} on {run['topology']['name']}, seed {run['seed']}: "
            f"{'; '.join(audit_failures(run))}."
            for run in failed[:MOST_FAILURES]
        ]
        notes.append(
            Alarm(
                f"{len(failed)} of {len(runs)} runs failed their audit, and are averaged with no "
                f"run that passed. {' '.join(causes)} runs.csv lists every failure."
            )
        )
    if suspect := [signs for run in runs if (signs := fidelity_warnings(run))]:
        seen = "; ".join(dict.fromkeys(sign for signs in suspect for sign in signs))
        notes.append(
            Alarm(f"In {len(suspect)} of {len(runs)} runs the machine may be the limit: {seen}.")
        )
    doubts = dict.fromkeys(text for run in runs for text in run.get("daemon_notices", ()))
    notes += [Alarm(f"{text}.") for text in doubts]
    about_graphs = (
        f"{run['topology']['name']}: {text}."
        for run in runs
        for text in run["topology"].get("notices", ())
    )
    notes += dict.fromkeys(about_graphs)
    stated = (
        text
        for key in _STATED
        for run in runs
        if conditions(run).get(key) not in (None, 1)
        for text in describe(run, [key])
    )
    return [*notes, f"Run with: {', '.join(dict.fromkeys(stated))}."]
