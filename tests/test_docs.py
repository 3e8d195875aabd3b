"""What the docs show is what happens, and their links lead somewhere."""

import re

import pytest

from disco_mn.backends.running import converged
from disco_mn.backends.setup import prepare
from disco_mn.router.calls import Router
from disco_mn.simulator.network import SimulatedRouter
from disco_mn.wire.codec import Codec
from disco_mn.wire.describe import Directory
from disco_mn.wire.frames import Mode
from disco_mn.wire.names import router_name
from tests.conftest import ROOT


def test_the_worked_example(monkeypatch):
    seen, transmit, names = [], SimulatedRouter.transmit, Directory("abcdef")

    def watch(router, port, frame, control):
        if not control:
            packet, link = (
                Codec(0).decode(frame),
                (names(router.protocol.me), router.ports[port].peer),
            )
            route = f"{str(packet.route)[: packet.cursor]}^{str(packet.route)[packet.cursor :]}"
            seen.append((which, *link, Mode(packet.mode).name, names(packet.landmark), route))
        transmit(router, port, frame, control)

    monkeypatch.setattr(SimulatedRouter, "transmit", watch)
    setup = prepare(ROOT / "examples/six.yaml", backend="simulate", shortcut="none")
    with converged(setup) as (network, _):
        for which in ("First", "Later"):  # noqa: B007
            network.trace([("a", router_name("f"))])
            network.converge()
        near = {
            k: set(map(names, v["vicinity"])) for k, v in network.ask_all(Router.tables).items()
        }
    row = r"^\| (First|Later) \| (\w) → (\w) \| `(\w+)` \| (\S) \| `(\S+)` \|"
    assert seen == re.findall(row, (ROOT / "docs/disco.md").read_text(), re.MULTILINE)
    assert len(seen) == 5
    assert (near["a"], near["f"]) == (set("bcde"), set("acde"))


@pytest.mark.parametrize(
    "page", sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]), ids=lambda p: p.name
)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
