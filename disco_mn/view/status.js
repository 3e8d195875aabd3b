// The lines that say whether routing has converged, and what the last change cost.
import { $, called, on, plural, showIf, view } from "./shared.js";
import { isOld } from "./stamps.js";
import { setExplained } from "./terms.js";

const MOST_NAMED = 12, MOST_CHANGES = 4;

function tellStatus() {
  const { converged, waiting, awaited, routers, landmarks } = view.news;
  const running = routers.filter((state) => state === "running").length;
  const busy = waiting.length ? `… Converging, ${waiting.length.toLocaleString("en")} waiting` : "… Asking the routers";
  const state = view.inTouch ? (converged ? "✓ Converged" : busy) : "Last seen";
  const marks = landmarks.length ? `, ${plural(landmarks.length, "landmark")}` : "";
  setExplained($("status"), `${state}: ${plural(running, "router")}${marks}`);
  showIf($("awaited"), waiting.length);
  if (waiting.length) setExplained($("awaited"), `Router ${fullName(view.graph.nodes[waiting[0]])} waits for ${awaited}.`);
}

function costOf({ heard, frames, bytes, uncounted, seconds, busy }) {
  const names = heard.length && heard.length <= MOST_NAMED ? ` (${heard.map((at) => shortName(view.graph.nodes[at])).join(", ")})` : "";
  return [
    `${heard.length} of ${plural(view.news.routers.length, "router")} heard of it${names}. `,
    `${plural(frames + uncounted, "control frame")} and ${uncounted ? "over " : ""}${plural(bytes, "byte")}, ${view.graph.counted}`,
    seconds === null ? ", so far." : `. Converged within ${seconds.toFixed(2)} s.`,
    busy ? " That includes other work, such as probes' handshakes." : "",
  ].join("");
}

function tellChange() {
  const { change } = view.news;
  if (!change) return;
  const what = change.what.map(([words, [...ids]]) => words.replaceAll("{}", () => called(ids.shift())));
  const earlier = what.length > MOST_CHANGES ? `${what.length - MOST_CHANGES} earlier ones; ` : "";
  const cost = change.cost ? costOf(change.cost) : "It came unannounced, so its cost was not measured.";
  const since = view.inTouch && isOld("change") ? " Routing has done other work since." : "";
  setExplained($("change"), `Last change: ${earlier}${what.slice(-MOST_CHANGES).join("; ")}. ${cost}${since}`);
}

on("news", tellStatus);
on("news", tellChange);
