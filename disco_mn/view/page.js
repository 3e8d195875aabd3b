// The live page: it follows the news, and says when it cannot. The other files show the news.
import { $, GONE, announce, ask, pause, setText, tell, view } from "./shared.js";
import "./choice.js";
import "./viewport.js";
import "./status.js";
import "./player.js";
import "./paths.js";
import "./hops.js";
import "./router.js";
import "./link.js";
import "./search.js";
import "./picture.js";

const PATIENCE = 7; // Seconds. The server answers within 5, even when the network does not.

function takeGraph(graph) {
  view.graph = graph;
  view.index = new Map(graph.nodes.map(({ id }, at) => [id, at]));
  document.title = `${graph.title} · disco-mn`;
  setText($("title"), (graph.lab ? `${graph.lab}: ` : "") + graph.title);
  announce("graph");
}

function report(inTouch, trouble) {
  view.inTouch = inTouch;
  tell("trouble", trouble && trouble[0].toUpperCase() + trouble.slice(1));
  announce("news");
}

async function hearNews() {
  const signal = AbortSignal.timeout(1000 * PATIENCE);
  const news = await ask("news", { after: view.news?.version ?? 0 }, signal);
  const graph = !news.routers || news.shape === view.graph?.shape ? view.graph : await ask("graph", { shape: news.shape }, signal);
  if (news.routers && graph.shape !== news.shape) return; // It has changed again.
  if (graph) view.news = { ...view.news, ...news };
  if (graph !== view.graph) takeGraph(graph);
  report(!news.stalled, news.stalled ? "the network is busy or stuck, so all that is shown is old." : view.news.trouble);
}

for (;;) {
  try {
    await hearNews();
  } catch ({ status, message }) {
    if (status === GONE) {
      report(false, `${message}. This is how it was last seen.`);
      break;
    }
    report(false, `all that is shown is old: ${status ? message : "'disco-mn view' has ended, or cannot be reached"}.`);
    await pause(1);
  }
}
