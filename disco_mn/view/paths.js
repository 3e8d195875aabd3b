// The ways between the two chosen ends, from real probes. They stay in view whatever the panel.
import { $, costText, delayText, enable, on, onPress, plural, redraw, routerOf, setText, showIf, view } from "./shared.js";
import { choice } from "./choice.js";
import { Reading, isOld } from "./stamps.js";
import { explainIn, setExplained } from "./terms.js";

const LEAST_PAUSE = 1; // Seconds between probes that nobody asked for.

const ends = () => ([choice.from, choice.to].every((end) => routerOf(end) >= 0) ? { source: choice.from, target: choice.to } : null);
const hasSettled = () => view.news.settled && !isOld("pulses");
export const paths = new Reading("paths", ends, (age) => age > LEAST_PAUSE && isOld("paths") && hasSettled());

/** Where paths vary, a probe stands only for itself. */
export const titleOf = (kind) => (kind === "later" && paths.answer.spread ? "One later packet" : WAYS[kind]);

/** Return each way as its kind and the indices of its routers, from the bottom of the map up. */
export function ways() {
  const { answer } = paths, indices = ({ path }) => path.map((id) => view.index.get(id)).filter((at) => at !== undefined);
  if (!answer?.shortest) return [];
  const others = (answer.spread?.ways ?? []).map((way) => ["other", indices(way)]);
  return [["shortest", indices(answer.shortest)], ...others, ["first", indices(answer.first)], ["later", indices(answer.later)]];
}

/** Return the probes that did not arrive, each with its kind. */
export const undelivered = () => ["first", "later"].map((kind) => [kind, paths.answer?.[kind]]).filter(([, way]) => way?.delivered === false);

function figuresOf(kind) {
  const { path, delivered, stretch, cost, delay } = paths.answer[kind];
  if (kind === "shortest" && !path.length) return "there is none";
  if (delivered === false) return "lost";
  const first = kind === "shortest" ? `cost ${costText(cost)}` : stretch === null ? "delivered" : `stretch ${stretch.toFixed(2)}`;
  return delay === null ? first : `${first}, delay ${delayText(delay)}`;
}

function spreadOf({ why, sent, ways }) {
  const measured = ways.filter(({ stretch }) => stretch !== null), count = (some) => some.reduce((sum, way) => sum + way.count, 0);
  const stretches = measured.map(({ stretch }) => stretch), lost = sent - count(ways);
  const mean = measured.reduce((sum, way) => sum + way.stretch * way.count, 0) / count(measured);
  return [
    `There is no one path${why ? `: ${why}` : ""}. ${sent} later packets took ${plural(ways.length, "path")}, drawn in pale blue`,
    measured.length ? `, with stretch from ${Math.min(...stretches).toFixed(2)} to ${Math.max(...stretches).toFixed(2)}, and ${mean.toFixed(2)} on average` : "",
    lost ? `. Of those, ${lost} did not arrive.` : ".",
  ].join("");
}

function note() {
  if (paths.asking) return "Probing…";
  if (!paths.answer || !view.inTouch) return "";
  if (!isOld("paths")) return paths.answer.early ? "Routing has yet to converge, so these may still change." : "";
  const paused = view.news.player?.speed === 0 && !view.news.settled ? ", so press Play" : "";
  return `The network has changed since. They are probed again once routing has settled${paused}.`;
}

function show() {
  const { answer } = paths;
  showIf($("summary"), ends());
  enable("probe", view.inTouch);
  setText($("paths-note"), note());
  const listed = ways().filter(([kind]) => kind !== "other").map(([kind, path]) => [kind, path, figuresOf(kind), titleOf(kind)]);
  redraw($("paths"), listed, (table) => {
    listWays(table, view.graph.nodes, listed);
    explainIn(table.querySelectorAll("th, .figure"));
  });
  const verdicts = undelivered().map(([kind, { verdict }]) => [titleOf(kind), verdict]);
  const same = verdicts[1] && verdicts[0][1] === verdicts[1][1];
  const told = same ? verdicts[0][1] : verdicts.map((parts) => parts.join(": ")).join("\n");
  setExplained($("verdicts"), answer?.refusal ? `No probe was sent: ${answer.refusal}.` : told);
  setExplained($("spread"), answer?.spread ? spreadOf(answer.spread) : "");
}

on("news choice reading", show);
onPress("probe", () => paths.renew());
