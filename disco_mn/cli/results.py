"""Results, as tables for people or JSON for programs."""

from collections.abc import Callable, Iterable
from pathlib import Path

from disco_mn.cli.display import print_table, say, showing_progress
from disco_mn.errors import InputError, printable
from disco_mn.files import make_directory
from disco_mn.measures.registry import find_measure
from disco_mn.results.record import Record, backend_of, save, to_json


def show_run(run: Callable[..., Record], out: Path | None, as_json: bool) -> Record:
    """Do one run, and show and save its result. A folder that cannot take it fails first."""
    if out:
        make_directory(out)
    with showing_progress() as progress:
        result = run(progress=progress)
    try:
        if out:
            say(f"Saved {save(result, out)}")
    finally:  # The run is not lost for want of a file.
        if as_json:
            print(to_json(result))
        else:
            _print_result(result)
    require_written_captures([result])
    return result


def require_written_captures(results: Iterable[Record]) -> None:
    """Fail as for any full disk if a capture could not be written. The gaps were told already."""
    if any(gap["write_failed"] for result in results for gap in result.get("capture_gaps", ())):
        raise InputError("the figures stand, but not all captures could be written; make room")


def title(result: Record) -> str:
    topology = result["topology"]
    how = backend_of(result).participle
    if result.get("daemon"):
        how += f", {result['daemon']}"
    if result["datapath"]:
        how += f", {result['datapath']} datapath"
        if method := result["links"]["delay_and_loss_by"]:
            how += f", {method}"
    return (
        f"{result['protocol']} on {topology['name']} "
        f"({topology['nodes']:,} routers, {topology['links']:,} links; {how})"
    )


def _print_result(result: Record) -> None:
    table = find_measure(result["kind"]).describe(result)
    print_table(*table._replace(title=f"{title(result)}\n{table.title}".strip()))
    if not (audit := result.get("audit")):
        return
    if audit["failures"]:
        print(printable(f"AUDIT FAILED: {'; '.join(audit['failures'])}"))
        return
    drops = "and a daemon counts no drops"
    if audit["dropped"] is not None:
        drops = f"{sum(audit['dropped'].values()):,} counted as dropped"
    print(f"Audit passed: {audit['sent']:,} packets sent, {audit['received']:,} received, {drops}")
