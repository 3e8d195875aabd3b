"""Why a probe was lost that no router owns up to dropping."""

from collections.abc import Callable, Iterable

from disco_mn.router.calls import Router, call
from disco_mn.router.router_set import ExplainedTrace, RouterSet, Trace
from disco_mn.wire.drops import ON_THE_WAY_IN, ON_THE_WAY_OUT, explain_drop


class LossInquiry:
    """Explains lost probes by the state of links, and by the counters that rose meanwhile.

    Make it before the probes are sent.
    """

    def __init__(self, router_set: RouterSet) -> None:
        self._routers = router_set
        self._before = self._counts(router_set.running())

    def explain(self, trace: Trace, called: Callable[[str], str] = str) -> Trace:
        """Return the trace with the fullest verdict. ``called`` gives its words for a router."""
        if not trace.hops:
            return trace
        last, cause = trace.hops[-1]
        if cause.startswith(("delivered", "drop.")):
            verdict = Trace([trace.hops[-1]._replace(router=called(last))], False).verdict
        else:
            clues = "; ".join(self._clues(last, called)) or "no counter rose, and its links work"
            verdict = f"Lost after router {called(last)}: {clues}."
        return trace if verdict == trace.verdict else ExplainedTrace.of(trace, verdict)

    def _clues(self, last: str, called: Callable[[str], str]) -> list[str]:
        clues, near = [], {last}
        for link in self._routers.links_of(last):
            near.add(link.neighbour)
            if link.silent:
                clues.append(f"its link to {called(link.neighbour)} is silent")
            elif link.neighbour_dead:
                clues.append(f"its neighbour {called(link.neighbour)} is dead")
            elif link.loss:
                clues.append(f"its link to {called(link.neighbour)} loses {link.loss:.1%}")
        # A link that is known to be broken refuses hellos too, so its count adds nothing.
        on_leaving = () if clues else ON_THE_WAY_OUT
        for router, counts in self._counts(near.intersection(self._routers.running())).items():
            before = self._before.get(router, counts)
            clues += (
                f"at {called(router)}, {explain_drop(name)}"
                for name in (on_leaving if router == last else ON_THE_WAY_IN)
                if counts.get(name, 0) > before.get(name, 0)
            )
        if not self._routers.ours:
            clues.append("a daemon counts no drops")
        return clues

    def _counts(self, routers: Iterable[str]) -> dict[str, dict[str, int]]:
        return self._routers.poll(dict.fromkeys(routers, call(Router.counts)))
