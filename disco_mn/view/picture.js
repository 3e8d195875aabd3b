// The map of the live page: its marks and its key.
import { $, costText, figure, linkOf, on, routerOf, showIf, stateOfLink, view } from "./shared.js";
import { choice } from "./choice.js";
import { undelivered, ways } from "./paths.js";
import { rings } from "./router.js";
import { markOld } from "./stamps.js";
import { setExplained } from "./terms.js";

const LOADS = [1e4, 1e6, 1e8]; // Bits a second, from which a link is drawn wider.
const NODE_KEY = {
  landmark: "landmark",
  current: "chosen router",
  vicinity: "",
  extra: "its extra routes",
  heard: "heard of the change",
  off: "off",
  unplugged: "a host's link is broken",
  dropped: "a probe was lost",
  waiting: "converging",
};
const LINK_KEY = { dead: "down", silent: "silent", "load-1": "10 kbit/s", "load-2": "1 Mbit/s", "load-3": "100 Mbit/s" };
const key = Object.fromEntries([
  ...Object.entries(NODE_KEY).map(([flag, words]) => [flag, addToKey($("key"), { [flag]: true }, words)]),
  ...Object.entries(LINK_KEY).map(([look, words]) => [look, addToKey($("key"), `link ${look}`, words)]),
]);
const keyNote = add($("key"), "span", { id: "key-note" });

function nodeFlags() {
  const { routers, landmarks, waiting, hosts, change } = view.news, { ringed, extra } = rings();
  const members = {
    landmark: landmarks,
    current: [routerOf(choice.router)],
    chosen: [choice.from, choice.to].map(routerOf),
    vicinity: ringed,
    extra,
    heard: change?.cost?.heard ?? [],
    off: [...routers.keys()].filter((at) => routers[at] !== "running"),
    unplugged: hosts.filter(([, , link]) => link !== "up").map(([, at]) => at),
    dropped: undelivered().map(([, { path }]) => view.index.get(path.at(-1))),
    waiting,
  };
  const flags = routers.map(() => ({}));
  for (const [flag, some] of Object.entries(members)) for (const at of some) if (flags[at]) flags[at][flag] = true;
  return flags;
}

function linkLook(ends, at) {
  const { state } = stateOfLink(view.news.links[at], ends), busiest = Math.max(...(view.news.load[at] ?? [0]));
  const level = LOADS.filter((least) => busiest >= least).length;
  return { down: "dead", silent: "silent" }[state] ?? (level ? `load-${level}` : "");
}

/** The key lists only what is on the map. */
function showKey(used, sameCost) {
  const { costs, load_seconds: seconds } = view.news, words = { ...NODE_KEY, ...LINK_KEY, vicinity: `in its ${rings().title}` };
  for (const [name, element] of Object.entries(key)) {
    showIf(element.parentNode, used.has(name));
    setExplained(element, words[name]);
  }
  const load = hasLoad(used) ? `Load is a mean over ${figure(seconds)} s. ` : "";
  const cost = sameCost ? `Every link costs ${costText(costs[0])}.` : view.map.crowded ? "Zoom in for names and costs." : "Costs are in italics.";
  setExplained(keyNote, load + (costs.length ? cost : ""));
}

const hasLoad = (used) => LOADS.some((_, level) => used.has(`load-${level + 1}`));

/** Return which parts have anything on the map. */
function mark() {
  const { map, news } = view, flags = nodeFlags(), looks = view.graph.links.map(linkLook), link = linkOf(choice.link);
  const sameCost = new Set(news.costs).size === 1, paths = ways();
  map.linkWords = sameCost ? [] : news.costs.map((cost) => figure(cost, Number.isInteger(cost) ? 15 : 3));
  if (String(paths) !== String(map.ways)) map.showPaths(paths);
  map.markNodes((at) => flags[at]);
  map.markLinks((at) => (at === link ? `${looks[at]} chosen` : looks[at]));
  const used = new Set([...flags.flatMap(Object.keys), ...looks]);
  showKey(used, sameCost);
  return {
    paths: paths.length,
    tables: used.has("vicinity"),
    load: hasLoad(used),
    pulses: used.has("landmark"),
    change: used.has("heard"),
  };
}

let shown, drawn;

// Most news only renews the stamps. To mark a large map again for it would cost the routers time.
on("news choice reading", () => {
  const { title, ringed, extra } = rings();
  const state = JSON.stringify([view.news.version, view.map.crowded, choice, title, [...ringed], [...extra], ways(), undelivered()]);
  if (state !== shown) [shown, drawn] = [state, mark()];
  markOld(drawn);
});
