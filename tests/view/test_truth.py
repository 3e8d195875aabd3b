"""Through random changes, all that a page shows as current is what the lab itself answers."""

import random
import re
from itertools import pairwise

import networkx as nx
import pytest

from disco_mn import connect_lab
from tests.emulation import until
from tests.pages import ALL_CURRENT, ask, await_current, viewing

SEED = 1
FLAGS = ["--set=hello=0.25", "--set=damping=0", "--set=shortcut=none"]
GRAPH = nx.relabel_nodes(nx.circular_ladder_graph(7), str)
LINKS = sorted(tuple(sorted(link)) for link in GRAPH.edges)

SHOWN = """(() => {
  const all = (selector) => [...document.querySelectorAll(selector)];
  const text = (selector) => document.querySelector(selector).textContent;
  const current = (id, read) => (document.getElementById(id).matches(".old") ? null : read());
  const onMap = (part, read) => (document.querySelector(`#map.old-${part}`) ? null : read());
  const under = (point) => text(`#map [transform="translate(${point})"] title`);
  const links = (look) => all(`#map .link${look}`).map((line) =>
    line.getAttribute("d").slice(1).split("L").map(under).sort()).sort();
  const nodes = (mark) => all(`#map .node.${mark} title`).map((title) => title.textContent).sort();
  const hosts = all("#source option").map(({ text }) => text).filter((t) => t.startsWith("host"));
  return {
    condition: { dead: links(".dead"), silent: links(".silent"), off: nodes("off"), hosts,
      unplugged: nodes("unplugged") },
    residents: text("#hosts"),
    landmarks: onMap("pulses", () => nodes("landmark")),
    ringed: onMap("tables", () => nodes("vicinity")),
    facts: current("router-tables", () => text("#facts")),
    drawn: onMap("paths", () => all("#map polyline").map((line) =>
      line.getAttribute("points").split(" ").filter(Boolean).map(under))),
    listed: current("ways", () => all("#paths td:last-child").map((cell) =>
      cell.textContent.split(" → ").filter(Boolean))),
    figures: current("ways", () => all("#paths .figure").map((cell) => cell.textContent)),
    load: current("load", () => text("#load")),
    link: text("#link-title"),
    status: current("status", () => text("#status")),
  };
})()"""


class Truth:
    """The state of the network, by what the test has done to it."""

    def __init__(self):
        self.links = dict.fromkeys(LINKS, "up")
        self.routers = dict.fromkeys(GRAPH, "running")
        self.hosts = {f"h{node}": node for node in GRAPH}
        self.host_links = dict.fromkeys(self.hosts, "up")

    def state_of(self, link):
        own, ends = self.links[link], {self.routers[end] for end in link}
        if own == "down" or "stopped" in ends:
            return "down"
        return "silent" if "killed" in ends else own

    def working(self):
        graph = nx.empty_graph(node for node in GRAPH if self.routers[node] == "running")
        graph.add_edges_from(link for link in LINKS if self.state_of(link) == "up")
        return graph

    def condition(self):
        unplugged = [host for host, state in self.host_links.items() if state != "up"]
        return {
            "dead": [[*link] for link in LINKS if self.state_of(link) == "down"],
            "silent": [[*link] for link in LINKS if self.state_of(link) == "silent"],
            "off": sorted(node for node, state in self.routers.items() if state != "running"),
            "hosts": sorted(f"host {h}{', link down' * (h in unplugged)}" for h in self.hosts),
            "unplugged": sorted({self.hosts[host] for host in unplugged}),
        }


class Emulated:
    """Changes a lab and questions it, without the page or its server."""

    def __init__(self):
        self.lab = lab = connect_lab()
        self.set_link, self.set_router, self.move_host = lab.set_link, lab.set_router, lab.move_host
        self.inspect, self.wait = lab.inspect_router, lab.wait

    def paths(self, source, target):
        first = self.lab.trace(source, target, first=True)
        self.lab.wait()
        return [first.path, self.lab.trace(source, target).path]

    def set_host_link(self, host, state):
        listed = self.lab.run(host, ["ls", "/sys/class/net"], capture_output=True, text=True)
        [interface] = set(listed.stdout.split()) - {"lo"}
        self.lab.run(host, ["ip", "link", "set", interface, state], check=True)


class Simulated:
    """Does the same for a simulation, as a second user of its server."""

    def __init__(self, url):
        self.url = url

    def set_link(self, a, b, state):
        ask(self.url, "set_link", a=a, b=b, state=state)

    def set_router(self, switch, state):
        ask(self.url, "set_router", switch=switch, state=state)

    def move_host(self, host, switch):
        ask(self.url, "move_host", host=host, switch=switch)

    def inspect(self, switch):
        return ask(self.url, "inspect", switch=switch)

    def wait(self):
        until(lambda: ask(self.url, "news", after=0)["converged"])

    def paths(self, source, target):
        found = ask(self.url, "paths", source=source, target=target)
        return [found[kind]["path"] for kind in ("first", "later")]


class Clicking:
    """Makes the same changes on the page."""

    def __init__(self, page):
        self.page = page

    def set_link(self, a, b, state):
        self.choose_link(a, b)
        self.page.click({"up": "#mend", "down": "#cut", "silent": "#silence"}[state])

    def set_router(self, switch, state):
        self.choose(switch)
        self.page.click({"running": "#start", "stopped": "#stop", "killed": "#kill"}[state])

    def move_host(self, host, switch):
        self.choose(switch)
        self.page.select_option("#host", host)
        self.page.click("#move")

    def choose(self, switch):
        self.page.click("#show-router")
        self.page.select_option("#router", switch)

    def choose_link(self, a, b):
        self.page.click("#show-link")
        values = self.page.locator("#link option").evaluate_all("(all) => all.map((o) => o.value)")
        self.page.select_option("#link", *{f"{a},{b}", f"{b},{a}"}.intersection(values))


class Walk:
    """Random changes to a network, with a page that shows the paths from s0 to h10."""

    def __init__(self, page, lab, seed):
        self.page, self.lab, self.random = page, lab, random.Random(seed)
        self.truth, self.clicking = Truth(), Clicking(page)
        self.path = []

    def run(self):
        await_current(self.page)
        self.check_converged()
        changes = [self.change_link, self.change_router, self.move_host]
        steps = [(change, by) for change in changes for by in (self.lab, self.clicking)]
        steps += [(self.change_link, self.lab)] * 2
        steps += [(self.change_host_link, self.lab)] * 2 * isinstance(self.lab, Emulated)
        for change, by in self.random.sample(steps, len(steps)):
            words = change(by)
            print(type(by).__name__, words)
            self.check_at_once(words)
            self.check_converged()

    def choose(self, states, good, bad, on_path):
        """Mend something, or break something on the path, but leave the network in one piece."""
        broken = [key for key, state in states.items() if state != good]
        mending = [(key, good) for key in broken]
        breaking = [(key, state) for key in on_path if key not in broken for state in bad]
        for key, state in self.random.sample(mending + breaking, len(mending + breaking)):
            before, states[key] = states[key], state
            if nx.is_connected(self.truth.working()):
                return key, state
            states[key] = before
        return self.choose(states, good, bad, self.spare(states))

    def spare(self, states):
        return [key for key in states if key not in ("0", self.truth.hosts["h10"])]

    def change_link(self, by):
        on_path = [tuple(sorted(hop)) for hop in pairwise(self.path)]
        (a, b), state = self.choose(self.truth.links, "up", ("down", "silent"), on_path)
        self.clicking.choose_link(f"s{a}", f"s{b}")  # So that its state and its load are shown.
        by.set_link(f"s{a}", f"s{b}", state)
        return f"link {a} – {b} is {state}"

    def change_router(self, by):
        on_path = sorted({*self.path} & {*self.spare(self.truth.routers)})
        node, state = self.choose(self.truth.routers, "running", ("stopped", "killed"), on_path)
        by.set_router(f"s{node}", state)
        return f"router {node} is {state}"

    def move_host(self, by):
        node = self.random.choice(sorted({*self.truth.working()} - {"0", self.truth.hosts["h10"]}))
        self.truth.hosts["h10"], self.truth.host_links["h10"] = node, "up"
        by.move_host("h10", f"s{node}")
        return f"host h10 is at {node}"

    def change_host_link(self, by):
        state = {"up": "down", "down": "up"}[self.truth.host_links["h0"]]
        self.truth.host_links["h0"] = state
        by.set_host_link("h0", state)
        return f"the link of host h0 is {state}"

    def shown_when(self, condition, argument=None):
        """Return what the page shows at the first moment at which the condition holds."""
        watch = f"""(argument) => new Promise((done) => {{
          const look = () => ({condition}) && (done({SHOWN}), observer.disconnect());
          const observer = new MutationObserver(look);
          observer.observe(document.body, {{ subtree: true, childList: true, attributes: true }});
          look();
        }})"""
        return self.page.wait_for_function(watch, arg=argument).json_value()

    def check_at_once(self, words):
        """Nothing that the change has made false may be current, once the change itself shows."""
        shown = self.shown_when(
            "document.querySelector('#change').textContent.includes(argument)", words
        )
        self.check_against_truth(shown)

    def check_against_truth(self, shown):
        truth, working = self.truth, self.truth.working()
        shown["condition"]["hosts"].sort()
        assert shown["condition"] == truth.condition()
        assert shown["drawn"] == shown["listed"]
        if shown["listed"]:
            ends = "0", truth.hosts["h10"]
            assert all(nx.is_path(working, path) for path in shown["listed"])
            assert shown["listed"][0] in nx.all_shortest_paths(working, *ends)
        if shown["status"]:
            assert f": {len(working)} routers" in shown["status"]
        if found := re.match(r"Link (\d+) – (\d+): (\w+)", shown["link"]):
            state = truth.state_of(tuple(sorted(found.group(1, 2))))
            assert found[3] == state
            if state == "down" and shown["load"]:
                assert re.findall(r"([\d.]+) \w?bit/s", shown["load"]) == ["0", "0"]

    def check_converged(self):
        node = self.random.choice(sorted(self.truth.working()))
        self.clicking.choose(f"s{node}")
        read = "document.querySelector('#facts td + td')?.textContent === argument"
        probed = "document.querySelector('#paths td')"
        shown = self.shown_when(f"{ALL_CURRENT} && {read} && {probed}", node)
        self.check_against_truth(shown)
        self.lab.wait()
        view = self.lab.inspect(f"s{node}")
        assert shown["landmarks"] == sorted(view["landmarks"])
        assert shown["ringed"] == sorted(view["vicinity"])
        assert "landmark {landmark}, route {route}".format(**view["address"]) in shown["facts"]
        living = {host for host, at in self.truth.hosts.items() if at == node}
        assert set(re.findall(r"h\d+", shown["residents"])) == living
        shortest, *taken = shown["listed"]
        assert taken == self.lab.paths("s0", "h10")
        stretches = [f"stretch {(len(path) - 1) / (len(shortest) - 1):.2f}" for path in taken]
        assert [figure.split(",")[0] for figure in shown["figures"][1:]] == stretches
        self.path = taken[1]


@pytest.mark.parametrize(
    "kind",
    [
        pytest.param("emulated", marks=pytest.mark.emulation(patient=True)),
        pytest.param("simulated", marks=pytest.mark.slow),
    ],
)
def test_what_is_current_is_true(kind, request, cli, browser, tmp_path):
    path = tmp_path / "ladder.edges"
    path.write_text("".join(f"{a} {b}\n" for a, b in GRAPH.edges))
    if kind == "emulated":
        request.getfixturevalue("labs")
        cli("up", path, "--detach", *FLAGS)
    with viewing(*([] if kind == "emulated" else [path, "--speed", "2", *FLAGS])) as server:
        browser.goto(f"{server.url}#from=s0&to=h10")
        lab = Emulated() if kind == "emulated" else Simulated(server.url)
        Walk(browser, lab, SEED).run()
