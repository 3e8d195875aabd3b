"""A whole measure in one file: how long routing takes to converge from a cold start."""

from dataclasses import dataclass

from typing_extensions import TypedDict

from disco_mn.backends.base import Ability
from disco_mn.backends.running import converged
from disco_mn.measures.base import Measure
from disco_mn.measures.parameters import count_up_to, parameter
from disco_mn.results.columns import Column
from disco_mn.results.record import Header
from disco_mn.router.calls import Router


@dataclass(frozen=True)
class Params:
    hosts: int = parameter(count_up_to(100), 1, "N", "How many hosts each router has.")


class Sender(TypedDict):
    router: str
    frames: int


class Summary(TypedDict):
    seconds: float
    frames: int


class Result(Header):
    senders: list[Sender]
    summary: Summary


class ColdStart(Measure[Params, Result]):
    needs = (Ability.HOSTS,)
    columns = (
        Column("Seconds", "seconds", ".2f", "The time until routing had converged."),
        Column("Frames", "frames", ",.0f", "The control frames that all routers sent."),
    )

    def run(self):
        begun, nodes = self.header(), list(self.setup.topology.nodes) * self.params.hosts
        with converged(self.setup, {f"h{n}": at for n, at in enumerate(nodes)}) as (net, seconds):
            counts = net.ask_all(Router.counts)
        senders = [
            {"router": node, "frames": own["control_frames"]} for node, own in counts.items()
        ]
        summary = {"seconds": seconds, "frames": sum(row["frames"] for row in senders)}
        return {**begun, "senders": senders, "summary": summary}
