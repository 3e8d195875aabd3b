"""The backend that runs real routers in Mininet, which is imported only when it is used."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

import msgspec

from disco_mn.backends.base import Ability, Boot, Setup
from disco_mn.backends.daemons import check_daemon, daemon_options, describe_daemon
from disco_mn.backends.running import RunningBackend, converge, is_impaired
from disco_mn.protocols.registry import find_daemon, find_protocol
from disco_mn.topology.naming import lab_hosts

if TYPE_CHECKING:
    from disco_mn.testbed.runs.emulation import Emulation

HELLO_LINKS = 64
"""By default, an emulation sends hellos on at most about this many links a second."""


class Emulate(RunningBackend):
    """Runs a router or a daemon for each node, in its own namespace, on veth links."""

    name, participle = "emulate", "emulated"
    abilities = frozenset(
        {Ability.TIME, Ability.HOSTS, Ability.FAULTS, Ability.TCP, Ability.CAPTURES, Ability.KERNEL}
    )

    def adapt(self, setup: Setup, given: Mapping[str, object]) -> Setup:
        from disco_mn.testbed.readiness.sharing import check_processes

        check_processes(setup.wanted_processes, bool(find_daemon(setup.protocol)))
        if daemon := find_daemon(setup.protocol):
            check_daemon(daemon, setup)
            for notice in describe_daemon(daemon, setup.settings)["daemon_notices"]:
                setup.progress.notice(notice)
            return setup
        # Hellos at the usual rate would alone keep two cores busy at a thousand routers.
        hello = len(setup.topology.links) // HELLO_LINKS
        if "hello" in given or hello <= setup.settings.hello:
            return setup
        setup.progress.notice(
            f"hellos are {hello} s apart, to spare the machine; the option hello sets it"
        )
        return replace(setup, settings=msgspec.structs.replace(setup.settings, hello=float(hello)))

    def choose_datapath(self, setup: Setup) -> tuple[str | None, str | None]:
        if find_daemon(setup.protocol):
            return None, None
        from disco_mn.testbed.readiness.checks import require_essentials
        from disco_mn.testbed.readiness.datapaths import choose_datapath

        if setup.wanted_datapath in ("auto", "ebpf"):  # The choice then depends on the machine.
            require_essentials()
        delay_lines = self.impairment_method(setup) == "delay line"
        choice = choose_datapath(
            setup.wanted_datapath,
            find_protocol(setup.protocol),
            setup.settings,
            delay_lines,
            bool(setup.hook),
        )
        if setup.wanted_datapath == "auto" and choice.is_news:
            setup.progress.notice(f"using the {choice.datapath} datapath: {choice.reason}")
        return choice

    def choose_processes(self, setup: Setup) -> str:
        if not setup.datapath:
            return "each"
        from disco_mn.testbed.readiness.sharing import choose_processes

        return choose_processes(
            setup.wanted_processes,
            len(setup.topology.nodes),
            find_protocol(setup.protocol),
            setup.datapath,
            bool(setup.hook),
        )

    def impairment_method(self, setup: Setup) -> str | None:
        if not is_impaired(setup):
            return None
        from disco_mn.testbed.readiness.checks import has_qdisc, require_essentials

        require_essentials()
        return "netem" if has_qdisc("netem") else "delay line"

    @contextmanager
    def start(self, setup: Setup, boot: Boot) -> Iterator["Emulation"]:
        from disco_mn.testbed.runs.network import emulate

        with emulate(
            setup.topology.slowed(setup.slowdown),
            setup.costs,
            boot.hosts,
            _switch_options(setup, boot) | {"protocol": setup.protocol, "capture": setup.capture},
            setup.progress,
            setup.servers,
            setup.slowdown,
            boot.absent,
            boot.often_silenced,
        ) as emulation:
            yield emulation
        switches = emulation.net.switches
        setup.capture_gaps[:] = [gap._asdict() for s in switches for gap in s.capture_gaps]


@contextmanager
def converged_lab(setup: Setup) -> Iterator[tuple["Emulation", float]]:
    """Start a network for people to use, with hosts and broadcasts; yield it once converged."""
    with Emulate().start(setup, Boot(lab_hosts(setup.topology), flood=True)) as emulation:
        yield emulation, converge(setup, emulation)


def _switch_options(setup: Setup, boot: Boot) -> dict[str, object]:
    if daemon := find_daemon(setup.protocol):
        plain = setup.capture or any(k.rate or k.delay or k.loss for k in setup.topology.links)
        offload = not plain if setup.offload is None else setup.offload
        return daemon_options(daemon, setup) | {"offload": offload}
    return {
        "offload": setup.offload,
        "flood": boot.flood,
        **({"hook": setup.hook.function, "whole_frames": setup.whole_frames} if setup.hook else {}),
        "processes": setup.backend.choose_processes(setup),
        **msgspec.structs.asdict(setup.settings),
        "datapath": setup.datapath,
        "hello": setup.settings.hello * setup.slowdown,
    }
