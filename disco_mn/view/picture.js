// The map of the live page: its marks, its key, and moving about in it.
import { $, on, routerOf, view } from "./shared.js";

const LOADS = [1e4, 1e6, 1e8]; // Bits a second, from which a link is drawn wider.
const MOST_ZOOM = 64;
const svg = $("map");
let zoom = 1, centre = [0.5, 0.5], size, dragged = false, placing = false;

export function drawMap({ onNode, onLink }) {
  const unlessDragged = (pick) => (at) => dragged || pick(at);
  const { nodes, links } = view.graph;
  view.map = new NetworkMap(svg, nodes, links, { onNode: unlessDragged(onNode), onLink: unlessDragged(onLink) });
  place();
}

/** The map's unit grows with the page's text. */
function place() {
  const unit = parseFloat(getComputedStyle(document.documentElement).fontSize) / 14;
  size = [svg.clientWidth / unit, svg.clientHeight / unit];
  view.map?.place(...size, { zoom, centre });
}

function move(by, factor = 1) {
  if (!view.map) return;
  centre = centre.map((share, axis) => Math.min(1, Math.max(0, share + by[axis] / (view.map.span[axis] || Infinity))));
  zoom = Math.min(MOST_ZOOM, Math.max(1, zoom * factor));
  if (placing) return;
  placing = true;
  requestAnimationFrame(() => {
    placing = false;
    place();
  });
}

function mark() {
  const { routers, links, load, change } = view.news;
  const [landmarks, waiting, heard] = [view.news.landmarks, view.news.waiting, change?.cost?.heard].map((all) => new Set(all));
  const chosen = ["source", "target"].map((id) => routerOf($(id).value)), link = $("link").value;
  view.map.markNodes((at) => ({
    landmark: landmarks.has(at),
    vicinity: view.marked.has(view.graph.nodes[at].id),
    chosen: chosen.includes(at),
    heard: heard.has(at),
    waiting: waiting.has(at),
    off: routers[at] !== "running",
  }));
  view.map.markLinks((at) => {
    const ends = view.graph.links[at].map((end) => routers[end]);
    const busiest = Math.max(0, ...(load[at] ?? []));
    const level = LOADS.filter((least) => busiest >= least).length;
    let look = level ? `load-${level}` : "";
    if (links[at] === "silent" || ends.includes("killed")) look = "silent";
    if (links[at] === "down" || ends.includes("stopped")) look = "dead";
    return String(at) === link ? `${look} chosen` : look;
  });
}

addKey($("key"), [
  [{ landmark: true }, "landmark"],
  [{ vicinity: true }, "in its table"],
  [{ waiting: true }, "converging"],
  [{ heard: true }, "heard of the change"],
  [{ off: true }, "off"],
  ["link dead", "down"],
  ["link silent", "silent"],
  ["link load-1", "10 kbit/s"],
  ["link load-2", "1 Mbit/s"],
  ["link load-3", "100 Mbit/s"],
]);
on("news choice marks", mark);
new ResizeObserver(place).observe($("frame"));
$("zoom-in").addEventListener("click", () => move([0, 0], 1.5));
$("zoom-out").addEventListener("click", () => move([0, 0], 1 / 1.5));
$("zoom-fit").addEventListener("click", () => {
  centre = [0.5, 0.5];
  move([0, 0], 0);
});
svg.addEventListener("wheel", (event) => {
  event.preventDefault();
  if (!view.map) return;
  // What is under the pointer stays there.
  const factor = Math.min(MOST_ZOOM / zoom, Math.max(1 / zoom, event.deltaY < 0 ? 1.2 : 1 / 1.2));
  move(view.map.pointOf(event).map((value, axis) => (value - size[axis] / 2) * (1 - 1 / factor)), factor);
});
svg.addEventListener("keydown", (event) => {
  const by = { ArrowLeft: [-60, 0], ArrowRight: [60, 0], ArrowUp: [0, -60], ArrowDown: [0, 60] }[event.key];
  if (by) {
    event.preventDefault();
    move(by);
  }
});
svg.addEventListener("pointerdown", (start) => {
  dragged = false;
  svg.onpointermove = (event) => {
    if (!event.buttons) return;
    dragged ||= Math.hypot(event.clientX - start.clientX, event.clientY - start.clientY) > 6;
    if (dragged) move([event.movementX, event.movementY].map((pixels) => (-pixels * size[0]) / svg.clientWidth));
  };
});
