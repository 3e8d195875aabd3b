"""Results, as tables for people or JSON for programs."""

from collections.abc import Callable, Iterable
from pathlib import Path

from disco_mn.cli.display import figure, print_table, say, showing_progress
from disco_mn.errors import InputError, printable
from disco_mn.experiments.record import BACKEND_WORDS, Result, save, to_json
from disco_mn.files import make_directory

_WORKLOADS = {"tcp": "TCP", "udp": "UDP", "window": "Acknowledged messages"}


def measure(run: Callable[..., Result], out: Path | None, as_json: bool) -> Result:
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
            {"stretch": _print_stretch, "throughput": _print_throughput}[result["kind"]](result)
    require_written_captures([result])
    return result


def require_written_captures(results: Iterable[Result]) -> None:
    """Fail as for any full disk if a capture could not be written. The gaps were told already."""
    if any(gap["write_failed"] for result in results for gap in result.get("capture_gaps", ())):
        raise InputError("the figures stand, but not all captures could be written; make room")


def title(result: Result) -> str:
    topology = result["topology"]
    how = BACKEND_WORDS[result["backend"]]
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


def _print_stretch(result: Result) -> None:
    summary = result["summary"]
    heading = (
        f"{title(result)}\n{summary['delivered']:.1%} of probes delivered between "
        f"{len(result['pairs']):,} pairs, {summary['fallbacks']:,} by a fallback; "
        f"metric: {result['metric']}"
    )
    rows = [
        (label, figure(summary[key]["mean"], mean), figure(summary[key]["max"], most))
        for label, key, mean, most in (
            ("Stretch, first packet", "first", ".3f", ".3f"),
            ("Stretch, later packets", "later", ".3f", ".3f"),
            ("Stretch over the best valley-free path", "policy_stretch", ".3f", ".3f"),
            ("Entries a router", "state", ",.1f", ",.0f"),
            ("Announcements kept", "control_state", ",.1f", ",.0f"),
            ("Bytes a router, 4-byte names", "bytes_ipv4", ",.0f", ",.0f"),
            ("Bytes of an address's route", "route_bytes", ".2f", ".2f"),
            ("Paths over a link", "congestion", ",.1f", ",.0f"),
        )
        if key in summary
    ]
    shares = {"isolated": "Paths that keep to the lowest level", "saving": "Space saved"}
    rows += [(label, f"{summary[key]:.1%}", "") for key, label in shares.items() if key in summary]
    if idle := summary.get("idle"):
        rows.append(
            ("Idle: control bytes a second a router", f"{idle['control_bytes_s']:,.0f}", "")
        )
        rows.append(("Idle: share of a core", figure(idle["processor"], ".3%"), ""))
        rows.append(("Idle: MB a router", figure(idle["megabytes"], ".1f"), ""))
    if unseen := summary.get("unseen"):
        heading += f"\n{unseen:,} probes arrived by paths that could not be seen"
    print_table(heading, ("", "Mean", "Max"), rows)


def _print_demands(heading: str, result: Result) -> None:
    """They are too many to list."""
    summary, busiest = result["summary"], result["summary"]["busiest"]
    rows = [
        ("Demands", f"{len(result['flows']):,}"),
        ("Offered, Mbit/s", f"{result['offered_mbit_s']:,.2f}"),
        ("Delivered", f"{summary['delivered']:.2%}"),
        (
            f"Busiest link ({busiest['src']} to {busiest['dst']}), Mbit/s",
            f"{busiest['mbit_s']:,.2f}",
        ),
    ]
    if busiest["utilisation"] is not None:
        rows.append(("Its utilisation", f"{busiest['utilisation']:.1%}"))
    print_table(heading, ("Scale", f"{result['parameters']['scale']:g}"), rows)


def _print_throughput(result: Result) -> None:
    rows = [
        (f["src"], f["dst"], f"{f['mbit_s']:,.2f}", f"{f['lost'] / max(f['sent'], 1):.2%}")
        for f in result["flows"]
    ]
    if len(rows) > 1:
        summary = result["summary"]
        rows.append(("all", "", f"{summary['mbit_s']:,.2f}", f"{summary['loss']:.2%}"))
    asked, audit = result["parameters"], result["audit"]
    heading = f"{title(result)}\n{_WORKLOADS[result['workload']]} for {result['seconds']} s"
    if asked["congestion_control"]:
        heading += f", with {asked['congestion_control']}"
    if asked.get("slowdown", 1) != 1:
        heading += f", emulated {asked['slowdown']:g} times slower"
    if asked["demands"]:
        _print_demands(heading, result)
    elif result["workload"] == "tcp":
        print_table(heading, ("From", "To", "Mbit/s", "Sent again"), rows, text_columns=2)
        lost = figure(result["summary"]["packet_loss"], ".2%")
        print(f"Lost: {lost} of all packets. TCP also sends again what is late or out of order.")
    else:
        print_table(heading, ("From", "To", "Mbit/s", "Loss"), rows, text_columns=2)
    if audit["failures"]:
        print(printable(f"AUDIT FAILED: {'; '.join(audit['failures'])}"))
    else:
        counted = audit["dropped"] is not None
        drops = f"{sum(audit['dropped'].values()):,} counted as dropped" if counted else ""
        print(
            f"Audit passed: {audit['sent']:,} packets sent, {audit['received']:,} received, "
            f"{drops or 'and a daemon counts no drops'}"
        )
