// Which part of the map is in view: zooming, dragging, and bringing a router into it.
import { $, linkOf, on, onPress, routerOf, view } from "./shared.js";
import { choice, choose, pickLink, pickRouter } from "./choice.js";

const MOST_ZOOM = 64, WHOLE = [1, 0.5, 0.5];
const ROUTERS_IN_A_CLOSE_VIEW = 30, SAVE_AFTER = 0.3;
const svg = $("map");
let zoom = 1, centre = [0.5, 0.5], dragged = false, placing = false, saved = "", saving;

const within = (least, value, most) => Math.min(most, Math.max(least, value));

/** The map's unit grows with the page's text. */
function place() {
  const unit = parseFloat(getComputedStyle(document.documentElement).fontSize) / 14;
  view.map?.place(svg.clientWidth / unit, svg.clientHeight / unit, { zoom, centre });
}

function look([magnified, ...middle]) {
  [zoom, centre] = [within(1, magnified, MOST_ZOOM), middle.map((share) => within(0, share, 1))];
  if (placing) return;
  placing = true;
  requestAnimationFrame(() => {
    placing = false;
    place();
  });
}

/** Do as `look`, and put the view into the address. Browsers allow that only now and then. */
function moveTo(where) {
  look(where);
  clearTimeout(saving);
  saving = setTimeout(() => {
    const text = String([zoom, ...centre].map((value) => Number(value.toFixed(4))));
    saved = text === String(WHOLE) ? "" : text;
    choose({ at: saved }, { slight: true });
  }, 1000 * SAVE_AFTER);
}

function moveBy(by, factor = 1) {
  if (view.map) moveTo([zoom * factor, ...centre.map((share, axis) => share + by[axis] / (view.map.span[axis] || Infinity))]);
}

function followAddress() {
  if (choice.at === saved) return;
  const where = (saved = choice.at).split(",").map(Number);
  clearTimeout(saving);
  look(where.length === 3 && where.every(Number.isFinite) ? where : WHOLE);
}

/** Centre a router that is out of view. `closely` centres it in any case, and near enough to read. */
export function bringIntoView(at, { closely = false } = {}) {
  const near = closely ? Math.max(1.5, Math.sqrt(view.graph.nodes.length / ROUTERS_IN_A_CLOSE_VIEW)) : 1;
  if (at >= 0 && (closely || !view.map.inView.includes(at))) moveTo([Math.max(zoom, near), ...view.map.centreOf(at)]);
}

on("graph", () => {
  const unlessDragged = (pick) => (at) => dragged || pick(at), { nodes, links } = view.graph;
  view.map = new NetworkMap(svg, nodes, links, { onNode: unlessDragged(pickRouter), onLink: unlessDragged(pickLink) });
  followAddress();
  place();
});
on("choice", followAddress);
new ResizeObserver(place).observe($("frame"));
for (const id of ["source", "target", "router"]) $(id).addEventListener("change", ({ target }) => bringIntoView(routerOf(target.value)));
$("link").addEventListener("change", ({ target }) => bringIntoView(view.graph.links[linkOf(target.value)]?.[0]));
onPress("zoom-in", () => moveBy([0, 0], 1.5));
onPress("zoom-out", () => moveBy([0, 0], 1 / 1.5));
onPress("zoom-fit", () => moveTo(WHOLE));
svg.addEventListener("wheel", (event) => {
  event.preventDefault();
  if (!view.map) return;
  // What is under the pointer stays there.
  const factor = within(1 / zoom, event.deltaY < 0 ? 1.2 : 1 / 1.2, MOST_ZOOM / zoom);
  moveBy(view.map.pointOf(event).map((value, axis) => (value - view.map.size[axis] / 2) * (1 - 1 / factor)), factor);
});
svg.addEventListener("keydown", (event) => {
  const by = { ArrowLeft: [-60, 0], ArrowRight: [60, 0], ArrowUp: [0, -60], ArrowDown: [0, 60] }[event.key];
  if (by) {
    event.preventDefault();
    moveBy(by);
  }
});
svg.addEventListener("pointerdown", (start) => {
  dragged = false;
  svg.onpointermove = (event) => {
    if (!event.buttons || !view.map) return;
    dragged ||= Math.hypot(event.clientX - start.clientX, event.clientY - start.clientY) > 6;
    if (dragged) moveBy([event.movementX, event.movementY].map((pixels) => (-pixels * view.map.size[0]) / svg.clientWidth));
  };
});
