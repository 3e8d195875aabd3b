"""The live page in Chromium, on an emulated lab and a simulated one; and its server's guards."""

import json
import os
import re
import signal
import socket
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import networkx as nx
import pytest

from disco_mn import connect_lab
from disco_mn.backends.setup import prepare
from disco_mn.backends.simulate import simulation_of
from disco_mn.router.inspection import directory, inspect
from disco_mn.topology.naming import lab_hosts
from disco_mn.view.server import PORTS
from disco_mn.wire.names import router_name
from tests.conftest import ROOT
from tests.emulation import until
from tests.pages import (
    ask,
    await_current,
    await_text,
    click_link,
    click_router,
    drawn_paths,
    listed_paths,
    marked,
    request,
    rows,
    viewing,
)

TAG = "<img src=x onerror=document.title=1>"
NODES = [TAG, *map(str, range(1, 20))]
OPTIONS = {"shortcut": "none", "hello": "0.25", "damping": "0"}
FLAGS = [f"--set={key}={value}" for key, value in OPTIONS.items()]


@pytest.fixture
def ring(tmp_path):
    """Its nodes are numbered from 1, so node 7 is the switch s8."""
    path = tmp_path / "<b>ring.json"
    path.write_text(json.dumps(nx.node_link_data(nx.cycle_graph(NODES), edges="links")))
    return path


class Twin:
    """Answers as a lab does, from a simulation of its own. For one seed the paths are the same."""

    def __init__(self, ring):
        self.setup = setup = prepare(ring, backend="simulate", **OPTIONS)
        self.network = simulation_of(setup, lab_hosts(setup.topology))

    def wait(self):
        self.network.converge()

    def trace(self, source, target, first=False):
        name = self.network.name_of(target) if target[0] == "h" else router_name(self.node(target))
        return self.network.trace([(self.node(source), name)], first)[0]

    def inspect_router(self, switch):
        protocol = type(self.network.routers[TAG].protocol)
        names = directory(self.network, NODES, protocol, self.setup.settings)
        return inspect(self.network, self.node(switch), names)

    @staticmethod
    def node(switch):
        return NODES[int(switch[1:]) - 1]


@pytest.fixture(
    params=[
        pytest.param("emulated", marks=pytest.mark.emulation(patient=True)),
        pytest.param("simulated", marks=pytest.mark.slow),
    ]
)
def watched(request, ring, cli, browser):
    """A page on a converged ring; what answers ``trace`` for it; and any twin to keep in step."""
    if request.param == "emulated":
        request.getfixturevalue("labs")
        cli("up", ring, "--detach", *FLAGS)
        lab, arguments = connect_lab(), []
    else:
        lab, arguments = Twin(ring), [ring, "--speed", "1", *FLAGS]
    with viewing(*arguments) as server:
        browser.goto(server.url)
        await_text(browser, "#status", "Converged: 20 routers")
        lab.wait()
        yield browser, lab, getattr(lab, "network", None)


def await_paths(page, lab, source, target):
    """The page shows, in words, lines and hops, what ``trace`` finds."""
    await_current(page)
    lab.wait()
    first = lab.trace(source, target, first=True)
    lab.wait()
    later = lab.trace(source, target)
    assert first.delivered
    assert later.delivered
    for table, trace in (("#first-hops", first), ("#later-hops", later)):
        assert [tuple(row[:2]) for row in rows(page, table)] == trace.hops
    assert listed_paths(page) == drawn_paths(page)
    assert listed_paths(page)[1:] == [first.path, later.path]
    return listed_paths(page)[0]


def await_cost(page, change):
    """Returns who heard."""
    await_text(page, "#change", change, "Converged within")
    told = page.text_content("#change").replace(",", "")
    heard, frames = map(int, re.search(r"(\d+) of 20.* (\d+) control frames", told).groups())
    assert len(marked(page, "heard")) == heard
    assert frames >= heard - 2 > 0
    return marked(page, "heard")


def test_every_action(watched, cli, tmp_path):
    page, lab, twin = watched
    view = lab.inspect_router("s1")
    click_router(page, TAG)
    await_text(page, "#facts", f"landmark {view['address']['landmark']}, route")
    assert marked(page, "landmark") == set(view["landmarks"])
    assert marked(page, "vicinity") == set(view["vicinity"])
    for table in ("counters", "log"):
        page.click(f"summary:has-text('{table}')")
    await_text(page, "#tables", f"routes ({len(view['routes'])})", "control_frames", "is up")
    page.select_option("#marked", "group")
    assert marked(page, "vicinity") == set(view["group"]) & set(NODES)

    click_router(page, "8")
    assert await_paths(page, lab, "s1", "s9") == NODES[:9]
    labels = [row[4] for row in rows(page, "#first-hops") if row[2] == "LABELS"]
    used = [label.index("^") for label in labels]
    assert used == list(range(1, len(labels[-1])))  # On a ring, a bit a hop.
    landmark = lab.inspect_router("s9")["address"]["landmark"]
    assert rows(page, "#first-hops")[-2][3] == f"landmark {landmark}"

    click_link(page, "3", "4")
    page.check("#listen")
    await_text(page, "#frames", "from 3: ack", "from 4: ack", "hello")
    await_text(page, "#load", "kbit/s from 3")
    page.click("#cut")
    assert {"3", "4"} < await_cost(page, "link 3 – 4 is down")
    assert page.locator("#map .link.dead").count() == 1
    await_text(page, "#load", "It carries 0 bit/s from 3, and 0 bit/s")
    with page.expect_download() as saving:
        page.click("#save")
    saving.value.save_as(tmp_path / "saved.pcapng")
    decoded = cli("decode", tmp_path / "saved.pcapng").stdout.splitlines()
    assert page.text_content("#frames").splitlines() == decoded
    if twin:
        twin.set_link("3", "4", "down")
    page.click("#show-hops")
    assert await_paths(page, lab, "s1", "s9") == [TAG, *NODES[:7:-1]]

    page.click("#show-link")
    for button, state in (("mend", "up"), ("silence", "silent"), ("mend", "up")):
        page.click(f"#{button}")
        await_cost(page, f"link 3 – 4 is {state}")
    pipe = page.text_content("#pipe").replace("wireshark -k -i -", "tshark -r - -c 3")
    live = subprocess.run(pipe, shell=True, capture_output=True, text=True, timeout=60)
    assert len(live.stdout.splitlines()) == 3

    click_router(page, "5")
    for button, state in (("kill", "killed"), ("start", "running"), ("stop", "stopped")):
        page.click(f"#{button}")
        assert {"4", "6"} < await_cost(page, f"router 5 is {state}")
        assert marked(page, "off") == (set() if state == "running" else {"5"})
    page.select_option("#router", "s13")
    page.select_option("#host", "h3")
    page.click("#move")
    assert {"2", "12"} < await_cost(page, "host h3 is at 12")
    if twin:
        twin.set_link("3", "4", "up")
        twin.set_router("5", "stopped")
        twin.move_host("h3", "12")
    page.select_option("#source", "s1")
    page.select_option("#target", "h3")
    assert await_paths(page, lab, "s1", "h3") == [TAG, *NODES[:11:-1]]
    page.select_option("#target", "s6")
    await_text(page, "#paths", "there is none", "lost")

    assert "<b>ring" in page.text_content("#title")
    assert "<b>ring" in page.title()
    assert page.locator("img, h1 b").count() == 0


@pytest.mark.slow
def test_a_simulation_by_keyboard_alone(browser):
    def press(control, *keys):
        for _ in range(60):
            if browser.evaluate("document.activeElement.id") == control:
                return [browser.keyboard.press(key) for key in keys]
            browser.keyboard.press("Tab")
        pytest.fail(f"Tab never reaches {control}")

    def time():
        return float(browser.text_content("#time").split()[0])

    with viewing("grid:4x4", "--speed", "0") as server:
        browser.goto(server.url)
        await_text(browser, "#status", "Converging, 16 waiting")
        assert (time(), len(marked(browser, "waiting"))) == (0, 16)
        press("step", "Enter")
        assert until(time) == 0.01
        press("pause", "Enter")
        await_text(browser, "#status", "Converged")
        press("speed", "End")
        until(lambda: time() > 10, timeout=60)  # At the first speed, that would take 100 s.
        press("pause", "Space")
        await_text(browser, "#pause", "Play")

        press("source", "ArrowDown")
        press("target", "ArrowDown", "ArrowDown")
        await_text(browser, "#paths", "0 → 1")
        press("show-link", "Enter")
        press("link", "ArrowDown")
        paused_at = time()
        press("cut", "Enter")
        await_text(browser, "#change", "link 0 – 1 is down", "so far")
        await_text(browser, "#paths-note", "has changed since")
        assert time() == paused_at
        press("pause", "Enter")
        await_text(browser, "#paths", "0 → 4 → 5 → 1")
        press("show-router", "Enter")
        press("stop", "Enter")
        await_text(browser, "#router-title", "stopped")
        press("start", "Enter")
        press("move", "Enter")
        for control, key in (("zoom-in", "Enter"), ("map", "ArrowLeft")):
            before = browser.inner_html("#map g")
            press(control, key)
            until(lambda: browser.inner_html("#map g") != before)  # noqa: B023

        # Without their colours, the key's samples and the paths still all differ.
        shapes = browser.evaluate("""() => [...document.querySelectorAll(".sample")].map((sample) =>
          [...sample.querySelectorAll("path")].map((path) => [path.getAttribute("d"),
            getComputedStyle(path).strokeWidth, getComputedStyle(path).strokeDasharray]).join())""")
        assert len(set(shapes)) == len(shapes) >= 10
    await_text(browser, "#trouble", "All that is shown is old")


@pytest.mark.slow
def test_strangers_are_refused(cli):
    with viewing("ring:4") as server, viewing("ring:4") as second:
        url, own, port = server.url, urlsplit(server.url).path, urlsplit(server.url).port
        cut = json.dumps({"a": "s0", "b": "s1", "state": "down"})
        for path, body in (
            ("", None),
            ("page.js", None),
            ("live.pcapng", None),
            ("ask/set_link", cut),
        ):
            for token in ("/", "//", own[:-2] + "/", urlsplit(second.url).path):
                assert request(url, token + path, body)[0] == 403
            for host in ("example.test", f"127.0.0.1.example.test:{port}", f"example.test:{port}"):
                assert request(url, own + path, body, Host=host)[0] == 403
            for origin in ("http://example.test", "null", "http://127.0.0.1:1"):
                assert request(url, own + path, body, Origin=origin)[0] == 403
        assert set(ask(url, "news", after=0)["links"]) == {"up"}
        tunnelled = {"Host": "localhost:9000", "Origin": "http://localhost:9000"}
        assert request(url, own + "ask/set_link", cut, **tunnelled)[0] == 200
        for path, body, status in (
            ("../server.py", None, 404),
            ("server.py", None, 404),
            ("ask/set_link", None, 405),
            ("ask/prompt", '{"line": "sh true"}', 400),
            ("ask/play", '{"speed": -1}', 400),
            ("ask/play", '{"speed": NaN}', 400),
            ("ask/inspect", '{"switch": 1}', 400),
            ("ask/inspect", '{"op": "s1"}', 400),
            ("ask/graph", "[", 400),
        ):
            assert request(url, own + path, body)[0] == status
        listeners = Path(f"/proc/{server.pid}/net/tcp").read_text()
        assert re.findall(rf"(\w+):{port:04X} \S+ 0A ", listeners) == ["0100007F"]
        assert "choose a --port" in cli("view", "ring:4", "--port", port, status=2).stderr


@contextmanager
def stalled(url, path):
    """A reader that asks, and never reads."""
    with socket.socket() as sock:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
        sock.connect(("127.0.0.1", urlsplit(url).port))
        sock.sendall(f"GET {urlsplit(url).path}{path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        yield


@pytest.mark.emulation
def test_the_server_is_not_root_and_holds_nothing_up(cli, labs, tmp_path):
    cli("up", "ring:4", "--detach")
    lab, caller = connect_lab(), os.environ | {"SUDO_UID": "4321", "SUDO_GID": "4321"}
    assert "give view only --port" in cli("view", "lab1", "--protocol", "s4", status=2).stderr

    def works():
        flood = ["ping", "-f", "-c", "3000", "-s", "1400", "-w", "60", "10.0.0.2"]
        assert lab.run("h0", flood, stdout=subprocess.DEVNULL).returncode == 0
        for state in ("down", "up"):
            lab.set_link("s2", "s3", state)
            lab.wait()

    with ExitStack() as stack:
        server = stack.enter_context(viewing(env=caller, stderr=subprocess.PIPE))
        ids = re.findall(r"^[UG]id:(.*)", Path(f"/proc/{server.pid}/status").read_text(), re.M)
        assert set("".join(ids).split()) == {"4321"}
        for _ in range(8):
            stack.enter_context(stalled(server.url, "live.pcapng?a=s0&b=s1"))
        works()
        assert ask(server.url, "frames", a="s0", b="s1", after=0)["last"] > 0
        server.send_signal(signal.SIGSTOP)
        works()
        server.send_signal(signal.SIGCONT)

        # What is done behind the page's back shows too.
        lab.run("s0", ["ip", "link", "set", "s0-eth1", "down"], check=True)
        until(lambda: ask(server.url, "news", after=0)["links"][0] == "down")
        cli("attach", input="py net.addSwitch('s9').start()\npy net.addLink(s9, s2)\n")
        until(lambda: len(ask(server.url, "news", after=0)["links"]) == 5)
        assert len(ask(server.url, "graph")["nodes"]) == 5
        lab.down()
        assert server.wait(30) == 1
        assert server.stderr.read().endswith("the lab lab1 has ended, and so has its page\n")


@pytest.mark.slow
def test_nothing_is_imported_once_root_is_given_up(tmp_path):
    """The user that it becomes may be unable to read the installation."""
    log = tmp_path / "imports"
    with log.open("w") as file, viewing("ring:8", python=["-Ximporttime"], stderr=file) as server:
        before = log.read_text()
        ask(server.url, "play", speed=10)
        until(lambda: ask(server.url, "news", after=0)["converged"])
        until(lambda: ask(server.url, "frames", a="s0", b="s1", after=0)["lines"])
        ask(server.url, "paths", source="h0", target="h4")
        ask(server.url, "inspect", switch="s0")
        for path in ("", "saved.pcapng?a=s0&b=s1", "x"):
            request(server.url, urlsplit(server.url).path + path)
        assert log.read_text() == before


def test_the_vm_forwards_the_servers_ports():
    assert f"({PORTS[0]}..{PORTS[-1]})" in (ROOT / "vm/machine.rb").read_text()
