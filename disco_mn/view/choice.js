// What the user has chosen. It lives in the address, so that Back, Reload and a shared link keep it.
import { $, announce, enable, fill, linkName, linkOf, on, onPress, routerOf, setText, tell, view } from "./shared.js";

const PANELS = ["router", "link", "hops"];
const NOTHING = { from: "", to: "", router: "", link: "", panel: "router", ring: "", at: "" };
const LISTS = { from: "source", to: "target", router: "router", link: "link" };

/** Routers go by their switches' names. `ring` is a table's title, and `at` the map's zoom and centre. */
export const choice = {};

function readAddress() {
  const given = new URLSearchParams(location.hash.slice(1));
  for (const [key, none] of Object.entries(NOTHING)) choice[key] = given.get(key) ?? none;
  if (!PANELS.includes(choice.panel)) choice.panel = NOTHING.panel;
}

/** Back undoes a choice, unless it is `slight`. */
export function choose(changes, { slight = false } = {}) {
  Object.assign(choice, changes);
  const given = new URLSearchParams(Object.entries(choice).filter(([key, value]) => value !== NOTHING[key]));
  const hash = `#${String(given).replaceAll("%2C", ",")}`;
  if (hash !== (location.hash || "#")) history[slight ? "replaceState" : "pushState"](null, "", hash);
  if (!slight) tell("refusal", "");
  announce("choice");
}

/** Two clicks choose a pair. Further ones choose a router to look at or act on, and keep the pair. */
export function pickRouter(at) {
  const name = view.graph.nodes[at].switch;
  if (!choice.from) choose({ from: name, router: name, panel: "router" });
  else if (!choice.to && routerOf(choice.from) !== at) choose({ to: name, panel: "hops" });
  else choose({ router: name, panel: "router" });
}

export const pickLink = (at) => choose({ link: linkName(at), panel: "link" });

const inOrder = new Intl.Collator("en", { numeric: true }).compare;
const listed = (entries) => entries.sort(([, a], [, b]) => inOrder(a, b));
const NONE = ["", "none"];
let routers = [], links = [];

function listRoutersAndLinks() {
  const { nodes } = view.graph;
  routers = listed(nodes.map((node) => [node.switch, fullName(node)]));
  links = listed(view.graph.links.map((ends, at) => [linkName(at), ends.map((end) => shortName(nodes[end])).join(" – ")]));
}

let shown;

function showChoice() {
  const { hosts } = view.news, state = JSON.stringify([choice, view.graph.shape, hosts]);
  if (state === shown) return;
  shown = state;
  const named = hosts.map(([host, , link]) => [host, `host ${host}${link === "up" ? "" : `, link ${link}`}`]);
  for (const id of ["source", "target"]) fill($(id), [NONE, ...routers, ...named]);
  fill($("host"), hosts.map(([host]) => [host, host]));
  // These two are long, so they wait until they are seen.
  if (choice.panel === "router") fill($("router"), [NONE, ...routers]);
  if (choice.panel === "link") fill($("link"), [NONE, ...links]);
  const link = linkOf(choice.link), values = { ...choice, link: link < 0 ? "" : linkName(link) };
  for (const [key, id] of Object.entries(LISTS)) $(id).value = values[key];
  for (const panel of PANELS) {
    $(`${panel}-panel`).hidden = panel !== choice.panel;
    $(`show-${panel}`).ariaPressed = panel === choice.panel;
  }
  enable("clear", choice.from || choice.to);
  for (const id of ["from-here", "to-here"]) enable(id, routerOf(choice.router) >= 0);
  setText($("hint"), hint());
}

function hint() {
  const missing = Object.keys(LISTS).filter((key) => choice[key] && (key === "link" ? linkOf : routerOf)(choice[key]) < 0);
  if (missing.length) return `This network has no ${[...new Set(missing.map((key) => choice[key]))].join(", nor ")}. Choose again.`;
  if (choice.from && choice.to) return "";
  return choice.from ? "Click a second router, to see the paths to it." : "Click a router, and then another. Or click a link.";
}

function chooseEnd(key, name) {
  const ends = { from: choice.from, to: choice.to, [key]: name };
  const router = key === "from" && name ? view.graph.nodes[routerOf(name)].switch : choice.router;
  choose({ ...ends, router, panel: ends.from && ends.to ? "hops" : "router" });
}

readAddress();
addEventListener("popstate", () => {
  readAddress();
  announce("choice");
});
on("graph", listRoutersAndLinks);
on("news choice", showChoice);
for (const key of ["from", "to"]) {
  $(LISTS[key]).addEventListener("change", ({ target }) => chooseEnd(key, target.value));
  onPress(`${key}-here`, () => chooseEnd(key, choice.router));
}
for (const key of ["router", "link"]) $(key).addEventListener("change", ({ target }) => choose({ [key]: target.value }));
for (const panel of PANELS) onPress(`show-${panel}`, () => choose({ panel }));
onPress("clear", () => choose({ from: "", to: "" }));
