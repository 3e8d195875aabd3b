// The live page: it follows the news, and keeps what is chosen. The other files show it.
import { $, announce, ask, called, fill, on, pause, plural, routerOf, setText, view, warn } from "./shared.js";
import { drawMap } from "./picture.js";
import "./player.js";
import "./router.js";
import "./paths.js";
import "./link.js";

const PANELS = ["router", "paths", "link"];
const MOST_NAMED = 24;

function show(panel) {
  for (const name of PANELS) {
    $(`${name}-panel`).hidden = name !== panel;
    $(`show-${name}`).ariaPressed = name === panel;
  }
  warn("refusal", "");
  announce("choice");
}

/** The first click chooses a router, and the second a destination. The third begins anew. */
function pickRouter(at) {
  const name = view.graph.nodes[at].switch, [source, target] = [$("source"), $("target")];
  if (source.value && !target.value && routerOf(source.value) !== at) target.value = name;
  else [source.value, target.value] = [source.value === name && !target.value ? "" : name, ""];
  show(target.value ? "paths" : "router");
}

function pickLink(at) {
  $("link").value = at;
  show("link");
}

function takeGraph(graph) {
  const { nodes, links } = (view.graph = graph), none = ["", "none"];
  view.index = new Map(nodes.map(({ id }, at) => [id, at]));
  document.title = `${graph.title} · disco-mn`;
  setText($("title"), (graph.lab ? `${graph.lab}: ` : "") + graph.title);
  const hosts = view.news.hosts.map(([host]) => [host, `host ${host}`]);
  const ends = [none, ...nodes.map((node) => [node.switch, fullName(node)]), ...hosts];
  fill($("source"), ends);
  fill($("target"), ends);
  $("link").value = "";
  fill($("link"), [none, ...links.map((link, at) => [String(at), link.map((end) => shortName(nodes[end])).join(" – ")])]);
  drawMap({ onNode: pickRouter, onLink: pickLink });
  announce("graph");
}

function tellStatus() {
  const { converged, waiting, routers, landmarks } = view.news;
  const running = routers.filter((state) => state === "running").length;
  const busy = waiting.length ? `… Converging, ${waiting.length.toLocaleString("en")} waiting` : "… Asking the routers";
  const state = converged ? "✓ Converged" : busy;
  const marks = landmarks.length ? `, ${plural(landmarks.length, "landmark")}` : "";
  setText($("status"), `${state}: ${plural(running, "router")}${marks}`);
}

function tellChange() {
  const { change, routers } = view.news;
  if (!change) return;
  const { cost } = change;
  const what = change.what.map(([words, [...ids]]) => words.replaceAll("{}", () => called(ids.shift())));
  let text = `Last change: ${what.slice(-6).join("; ")}${what.length > 6 ? `; and ${what.length - 6} more` : ""}. `;
  if (cost) {
    const names = cost.heard.map((at) => shortName(view.graph.nodes[at])).join(", ");
    text += `${cost.heard.length} of ${plural(routers.length, "router")} heard of it`;
    text += names && cost.heard.length <= MOST_NAMED ? ` (${names}). ` : ". ";
    text += `${plural(cost.frames, "control frame")} and ${plural(cost.bytes, "byte")}, beside the hellos`;
    text += cost.seconds === null ? ", so far." : `. Converged within ${cost.seconds.toFixed(2)} s.`;
    if (cost.busy) text += " That includes other work that was under way.";
  } else {
    text += "Its cost was not measured, as it came unannounced or the routers do not tell.";
  }
  setText($("change"), text);
}

async function follow() {
  for (;;) {
    try {
      const news = await ask("news", { after: view.news?.version ?? 0 });
      if (news.routers) {
        const graph = news.shape === view.graph?.shape ? view.graph : await ask("graph", { shape: news.shape });
        if (graph.shape !== news.shape) continue; // It has changed again.
        view.news = news;
        if (graph !== view.graph) takeGraph(graph);
        announce("news");
      }
      warn("trouble", news.stalled ? "The network is busy, so this picture is out of date." : view.news.trouble);
    } catch (error) {
      warn("trouble", `This picture is out of date, since the server does not answer: ${error.message}`);
      await pause(1);
    }
  }
}

for (const panel of PANELS) $(`show-${panel}`).addEventListener("click", () => view.graph && show(panel));
$("source").addEventListener("change", () => show($("target").value && $("source").value ? "paths" : "router"));
$("target").addEventListener("change", () => show($("target").value ? "paths" : "router"));
$("link").addEventListener("change", () => show("link"));
on("news", tellStatus);
on("news", tellChange);
follow();
