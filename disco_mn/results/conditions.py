"""What a run was asked to do, and all else that could have moved its result.

Runs may be averaged only if their conditions are equal. The seed is no condition, and neither is
the graph that a generator drew from it.
"""

from typing import Any

from disco_mn.backends.base import Ability
from disco_mn.backends.setup import SHAPING_OPTIONS
from disco_mn.protocols.registry import Options
from disco_mn.results.record import Header, backend_of
from disco_mn.topology.generators import GENERATORS


def parameters(result: Header) -> Options:
    """Return every option of a run, given or not, in bits a second, seconds, shares and bytes."""
    found: Options = {key: result[key] for key in ("backend", "protocol", "metric", "servers")}
    found |= result.get("parameters") or _parameters_of_first_release(result)
    for key, value in result["settings"].items():
        # A protocol from another package may have chosen a name that we use too.
        found[f"{result['protocol']}_{key}" if key in found else key] = value
    return found


def circumstances(result: Header) -> Options:
    """Return what could move a result though nobody asked for it, as far as it was recorded."""
    topology = result["topology"]
    found: Options = {"version": result["environment"]["disco-mn"]}
    found |= {"code": result["protocol_digest"]} if "protocol_digest" in result else {}
    found |= {"measure_code": result["measure_digest"]} if "measure_digest" in result else {}
    if not topology.get("drawn_by_seed", topology["name"].partition(":")[0] in GENERATORS):
        found |= {key: topology[key] for key in ("nodes", "links")}
        found |= {"graph": topology["digest"]} if "digest" in topology else {}
    if backend_of(result).has(Ability.KERNEL):
        found["datapath"] = result["datapath"]
        found["processes"] = result.get("processes", "each")
        found |= {"daemon": result["daemon"]} if "daemon" in result else {}
        found["delay_and_loss_by"] = result["links"]["delay_and_loss_by"]
        if result.keys() & {"fidelity", "flows"}:  # It timed real traffic.
            found["kernel"] = kernel(result)
            found |= {"offloads": result["offloads"]} if "offloads" in result else {}
            if rootless := result.get("rootless"):
                found["rootless"] = "buffers of {receive_buffer} and {send_buffer} B".format(
                    **rootless
                )
    if result.get("audit"):
        found["audit"] = "failed" if audit_failures(result) else "passed"
    return found


def conditions(result: Header) -> Options:
    """Return a run's options and circumstances, with the datapath and processes that it got."""
    asked = {
        k: v for k, v in parameters(result).items() if k not in ("seed", "datapath", "processes")
    }
    seen = circumstances(result)
    return {f"{result['protocol']}_{k}" if k in seen else k: v for k, v in asked.items()} | seen


def kernel(result: Header) -> str:
    return "+".join(result.get("kernels") or [result["environment"]["kernel"]])


def audit_failures(result: Header) -> list[str]:
    return result["audit"]["failures"] if "audit" in result else []


def fidelity_warnings(result: Header) -> list[str]:
    return load.get("warnings", []) if (load := result.get("fidelity")) else []


def _parameters_of_first_release(result: Any) -> Options:
    """Read the parameters from the rest of a result, since release 0.1.0 did not store them."""
    written = result.get("experiment", {}).get("parameters", {})
    found = {key: result["links"]["overrides"].get(key) for key in SHAPING_OPTIONS}
    found |= {key: result[key] for key in ("seconds", "interval", "hosts") if key in result}
    if "offered_mbit_s" in result:
        found["udp"] = result["offered_mbit_s"] and 1e6 * result["offered_mbit_s"]
    if "flows" in result and "experiment" not in result:
        found["flows"] = [[flow["src"], flow["dst"]] for flow in result["flows"]]
    if "faults" in result:
        found["events"] = [[row["at"], row["action"], *row["targets"]] for row in result["faults"]]
    if "pairs" in result:
        found["pairs"] = len(result["pairs"])
    known = {*found, *result["settings"], "backend", "metric", "servers"}
    return found | {key: _number(value) for key, value in written.items() if key not in known}


def _number(value: Any) -> Any:
    """Turn a whole number, which an experiment file gives as text, into an int."""
    return int(value) if isinstance(value, str) and value.isdecimal() else value
