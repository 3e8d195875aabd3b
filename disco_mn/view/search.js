// Finding a router by its label, its id or its switch, or a host by its name.
import { $, plural, view } from "./shared.js";
import { choose } from "./choice.js";
import { bringIntoView } from "./viewport.js";

const MOST_LISTED = 8;

/** Case and accents do not count. */
const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

/** Return the words and the router of each match: whole names first, and then those that begin so. */
function matches(text) {
  const { nodes } = view.graph, wanted = plain(text);
  const routers = nodes.map((node, at) => ({ at, words: fullName(node), names: [node.label ?? "", node.id, node.switch] }));
  const hosts = view.news.hosts.map(([host, at]) => ({ at, words: `host ${host}, at ${fullName(nodes[at])}`, names: [host] }));
  const tests = [(name) => name === wanted, (name) => name.startsWith(wanted), (name) => name.includes(wanted)];
  return [...routers, ...hosts]
    .map((entry) => ({ ...entry, rank: tests.findIndex((test) => entry.names.map(plain).some(test)) }))
    .filter(({ rank }) => rank >= 0)
    .sort((a, b) => a.rank - b.rank);
}

function take(at) {
  $("search").focus();
  $("found").hidden = true;
  choose({ router: view.graph.nodes[at].switch, panel: "router" });
  bringIntoView(at, { closely: true });
}

function list() {
  const text = $("search").value.trim(), box = $("found");
  box.hidden = !text || !view.news;
  if (box.hidden) return;
  const found = matches(text);
  box.replaceChildren();
  for (const { at, words } of found.slice(0, MOST_LISTED)) add(box, "button", {}, words).onclick = () => take(at);
  if (!found.length) add(box, "p", { class: "note" }, "No router or host has that in its name.");
  if (found.length > MOST_LISTED) add(box, "p", { class: "note" }, `and ${plural(found.length - MOST_LISTED, "other")}`);
}

$("search").addEventListener("input", list);
$("finder").addEventListener("keydown", (event) => {
  const stops = [$("search"), ...$("found").querySelectorAll("button")], step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (step) {
    event.preventDefault();
    stops[stops.indexOf(event.target) + step]?.focus();
  } else if (event.key === "Enter" && event.target === $("search")) {
    list();
    if (!$("found").hidden) $("found").querySelector("button")?.click();
  }
});
for (const event of ["pointerdown", "focusin"]) addEventListener(event, ({ target }) => ($("found").hidden ||= !$("finder").contains(target)));
