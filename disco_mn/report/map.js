"use strict";
// A network map, for the report and for the live page. Names reach it only as text, never as markup.

/** Append an element of the parent's own kind, HTML or SVG. */
function add(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.textContent = text;
  return parent.appendChild(element);
}

/** Leaves the page alone unless there is a change, since each costs a repaint. */
function update(element, attribute, value) {
  if (element.getAttribute(attribute) !== value) element.setAttribute(attribute, value);
}

const shortName = (node) => node.label || node.id;
const fullName = (node) => node.id + (node.label ? ` (${node.label})` : "");
const classes = (flags) => Object.keys(flags).filter((name) => flags[name]).join(" ");

/** Every mark has a shape of its own, so that none needs its colour. */
function drawMarks(group, flags, size) {
  const circle = (r) => `M${-r} 0a${r} ${r} 0 1 0 0 -0.01Z`;
  const [wide, cross] = [1.4 * size, 1.3 * size];
  const marks = {
    halo: flags.vicinity && circle(1.9 * size),
    body: flags.landmark ? `M0 ${-wide}L${wide} 0L0 ${wide}L${-wide} 0Z` : circle(size),
    dot: flags.heard && circle(0.45 * size),
    cross: flags.off && `M${-cross} ${-cross}L${cross} ${cross}M${cross} ${-cross}L${-cross} ${cross}`,
  };
  for (const [name, d] of Object.entries(marks)) if (d) add(group, "path", { class: name, d });
}

class NetworkMap {
  static MARGIN = 36;
  static MOST_LABELS = 80;

  /** Each node has an `id`, a `label` and a place, `at`. A link is the indices of two nodes. */
  constructor(svg, nodes, links, { onNode, onLink }) {
    Object.assign(this, { svg, nodes, links, flags: nodes.map(() => ({})), ways: [] });
    svg.replaceChildren();
    const layer = () => add(svg, "g");
    [this.linkLayer, this.markedLinks, this.pathLayer, this.nodeLayer, this.chosenNodes] = Array.from({ length: 5 }, layer);
    this.lines = links.map(() => add(this.linkLayer, "path", { class: "link" }));
    this.groups = nodes.map(() => add(this.nodeLayer, "g", { class: "node" }));
    svg.onclick = (event) => {
      const at = this.groups.indexOf(event.target.closest(".node"));
      if (at >= 0) onNode(at);
      else if (onLink) this.#linkNear(this.pointOf(event), onLink);
    };
  }

  /** Fit a box. `zoom` magnifies about `centre`, whose coordinates run from 0 to 1. */
  place(width, height, { zoom = 1, centre = [0.5, 0.5], shrink = false } = {}) {
    const { MARGIN, MOST_LABELS } = NetworkMap;
    const [xs, ys] = [0, 1].map((axis) => this.nodes.map((node) => node.at[axis]));
    const [left, top] = [Math.min(...xs), Math.max(...ys)];
    const [across, down] = [Math.max(...xs) - left, top - Math.min(...ys)];
    const fit = Math.min((width - 4 * MARGIN) / across, (height - 2 * MARGIN) / down);
    const scale = Number.isFinite(fit) ? Math.max(fit, 0) * zoom : 1;
    if (shrink) height = down * scale + 2 * MARGIN;
    this.span = [across * scale, down * scale];
    this.svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
    this.points = this.nodes.map(({ at: [x, y] }) => [
      width / 2 + (x - left - across * centre[0]) * scale,
      height / 2 + (top - y - down * centre[1]) * scale,
    ].map((value) => Math.round(value * 10) / 10));
    const inView = this.points.filter(([x, y]) => x > 0 && y > 0 && x < width && y < height);
    this.crowded = inView.length > MOST_LABELS;
    this.svg.classList.toggle("crowded", this.crowded);
    // A crowd of nodes would hide the lines that matter.
    const above = this.crowded ? this.markedLinks : this.chosenNodes;
    if (this.nodeLayer.nextSibling !== above) above.before(this.nodeLayer);
    this.links.forEach(([a, b], at) => update(this.lines[at], "d", `M${this.points[a]}L${this.points[b]}`));
    this.groups.forEach((group, at) => update(group, "transform", `translate(${this.points[at]})`));
    this.markNodes((at) => this.flags[at]);
    this.showPaths(this.ways);
  }

  /** `flagsOf(at)` says which hold of: landmark, vicinity, chosen, heard, waiting, off, faint. */
  markNodes(flagsOf) {
    const size = this.crowded ? 3.5 : 6;
    this.groups.forEach((group, at) => {
      const flags = (this.flags[at] = flagsOf(at));
      const wanted = classes({ node: true, small: this.crowded, ...flags });
      if (group.firstChild && group.getAttribute("class") === wanted) return;
      group.setAttribute("class", wanted);
      group.replaceChildren();
      this.#putIn(flags.chosen ? this.chosenNodes : this.nodeLayer, group);
      drawMarks(group, flags, size);
      add(group, "title", {}, fullName(this.nodes[at]));
      const label = shortName(this.nodes[at]).replace(/^(.{23}).{2,}$/su, "$1…");
      if (!this.crowded || flags.chosen) add(group, "text", { x: 1.5 * size + 1, y: -size }, label);
    });
  }

  markLinks(classesOf) {
    this.lines.forEach((line, at) => {
      const wanted = classesOf(at);
      update(line, "class", `link ${wanted}`.trim());
      this.#putIn(wanted ? this.markedLinks : this.linkLayer, line);
    });
  }

  #putIn(layer, element) {
    if (element.parentNode !== layer) layer.append(element);
  }

  /** Each way is its kind (shortest, first or later) and the indices of its nodes. */
  showPaths(ways) {
    this.ways = ways;
    this.pathLayer.replaceChildren();
    for (const [kind, path] of ways) {
      add(this.pathLayer, "polyline", { class: `path ${kind}`, points: path.map((at) => this.points[at]).join(" ") });
    }
  }

  pointOf(event) {
    const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(this.svg.getScreenCTM().inverse());
    return [x, y];
  }

  /** A line is too thin to hit, so a click takes the nearest within a few pixels. */
  #linkNear([x, y], onLink) {
    const gaps = this.links.map(([a, b]) => {
      const [[ax, ay], [bx, by]] = [this.points[a], this.points[b]];
      const along = ((x - ax) * (bx - ax) + (y - ay) * (by - ay)) / ((bx - ax) ** 2 + (by - ay) ** 2 || 1);
      const share = Math.min(1, Math.max(0, along));
      return Math.hypot(ax + share * (bx - ax) - x, ay + share * (by - ay) - y);
    });
    const least = gaps.reduce((a, b) => Math.min(a, b), Infinity);
    if (least < 10) onLink(gaps.indexOf(least));
  }
}

const WAYS = { shortest: "Shortest path", first: "First packet", later: "Later packets" };

/** A small picture of a node with these flags, or of a line of these classes. */
function addSample(parent, what) {
  const svg = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", "svg"));
  const line = typeof what === "string";
  svg.setAttribute("class", `map sample ${line ? "wide" : ""}`);
  svg.setAttribute("viewBox", line ? "-20 -12 40 24" : "-12 -12 24 24");
  svg.setAttribute("aria-hidden", "true");
  if (line) add(svg, "path", { class: what, d: "M-18 0L18 0" });
  else drawMarks(add(svg, "g", { class: `marks ${classes(what)}` }), what, 6);
}

function addKey(parent, entries) {
  for (const [what, words] of entries) {
    const entry = add(parent, "span");
    addSample(entry, what);
    entry.append(words);
  }
}

/** A row for each of the three ways: `verdict` is a stretch, or words. */
function listWays(table, nodes, ways) {
  table.replaceChildren();
  for (const [kind, path, verdict] of ways) {
    const row = add(table, "tr", { class: kind }), title = add(row, "th", { scope: "row" });
    addSample(title, `path ${kind}`);
    title.append(WAYS[kind]);
    add(row, "td", { class: "figure" }, typeof verdict === "number" ? `stretch ${verdict.toFixed(2)}` : verdict);
    add(row, "td", {}, path.map((at) => shortName(nodes[at])).join(" → "));
  }
}
