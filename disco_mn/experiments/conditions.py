"""What a run was asked to do, and all else that could have moved its result.

Runs may be averaged only if their conditions are equal. The seed is no condition, and neither is
the graph that a generator drew from it.
"""

from typing import Any

from disco_mn.experiments.record import Result
from disco_mn.experiments.setup import SHAPING_OPTIONS
from disco_mn.topology.generators import GENERATORS


def parameters(result: Result) -> dict[str, Any]:
    """Every option of the run, given or not, in bits a second, seconds, shares and bytes."""
    found = {key: result[key] for key in ("backend", "protocol", "metric", "servers")}
    found |= result.get("parameters") or _recovered(result)
    for key, value in result["settings"].items():
        # A protocol from another package may have chosen a name that we use too.
        found[f"{result['protocol']}_{key}" if key in found else key] = value
    return found


def circumstances(result: Result) -> dict[str, Any]:
    """What nobody asked for. An earlier release's result lacks what it did not record."""
    topology = result["topology"]
    found = {"version": result["environment"]["disco-mn"]}
    found |= {"code": result["protocol_digest"]} if "protocol_digest" in result else {}
    if not topology.get("drawn_by_seed", topology["name"].partition(":")[0] in GENERATORS):
        found |= {key: topology[key] for key in ("nodes", "links")}
        found |= {"graph": topology["digest"]} if "digest" in topology else {}
    if result["backend"] == "emulate":
        found["datapath"] = result["datapath"]
        found |= {"daemon": result["daemon"]} if "daemon" in result else {}
        found["delay_and_loss_by"] = result["links"]["delay_and_loss_by"]
        if result["kind"] in ("throughput", "faults", "mobility"):
            found["kernel"] = kernel(result)
            found |= {"offloads": result["offloads"]} if "offloads" in result else {}
    if result.get("audit"):
        found["audit"] = "failed" if audit_failures(result) else "passed"
    return found


def conditions(result: Result) -> dict[str, Any]:
    """The datapath here is the one that was used."""
    asked = {k: v for k, v in parameters(result).items() if k not in ("seed", "datapath")}
    seen = circumstances(result)
    return {f"{result['protocol']}_{k}" if k in seen else k: v for k, v in asked.items()} | seen


def kernel(result: Result) -> str:
    return "+".join(result.get("kernels") or [result["environment"]["kernel"]])


def audit_failures(result: Result) -> list[str]:
    return list((result.get("audit") or {}).get("failures", ()))


def packet_loss(result: Result) -> float | None:
    """The share of a throughput run's packets that never arrived; None if it was not counted.

    TCP's ``loss`` is the share of segments sent again, which reordering causes too. So this goes
    by the audit's counts at the hosts' interfaces, with acknowledgements.
    """
    if result["workload"] != "tcp":
        return float(result["summary"]["loss"])
    audit = result.get("audit") or {}
    sent, received = audit.get("sent"), audit.get("received")
    return max(0.0, 1 - received / sent) if sent and received is not None else None


def fidelity_warnings(result: Result) -> list[str]:
    return list((result.get("fidelity") or {}).get("warnings", ()))


def _recovered(result: Result) -> dict[str, Any]:
    """Release 0.1.0 kept no ``parameters``, but most can be read from the rest of its result."""
    written = result.get("experiment", {}).get("parameters", {})
    found = {key: result["links"]["overrides"].get(key) for key in SHAPING_OPTIONS}
    found |= {key: result[key] for key in ("seconds", "interval", "hosts") if key in result}
    if "offered_mbit_s" in result:
        found["udp"] = result["offered_mbit_s"] and 1e6 * result["offered_mbit_s"]
    if "flows" in result and "experiment" not in result:
        found["flows"] = [[flow["src"], flow["dst"]] for flow in result["flows"]]
    if "faults" in result:
        found["events"] = [[row["at"], row["action"], *row["targets"]] for row in result["faults"]]
    if result["kind"] == "stretch":
        found["pairs"] = len(result["pairs"])
    known = {*found, *result["settings"], "backend", "metric", "servers"}
    return found | {key: _number(value) for key, value in written.items() if key not in known}


def _number(value: Any) -> Any:
    """An experiment file gives its numbers as text."""
    return int(value) if isinstance(value, str) and value.isdecimal() else value
