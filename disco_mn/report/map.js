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
const fullName = (node) => (node.label ? `${node.label} (${node.id})` : node.id);
const classes = (flags) => Object.keys(flags).filter((name) => flags[name]).join(" ");

/** Every mark has a shape of its own, so that none needs its colour. */
function drawMarks(group, flags, size) {
  const circle = (r) => `M${-r} 0a${r} ${r} 0 1 0 0 -0.01Z`;
  const square = (r, x = 0, y = 0) => `M${x - r} ${y - r}h${2 * r}v${2 * r}h${-2 * r}Z`;
  const [wide, cross] = [1.4 * size, 1.3 * size];
  const marks = {
    halo: (flags.extra && square(1.7 * size)) || (flags.vicinity && circle(1.9 * size)),
    stop: flags.dropped && `M0 ${-2.8 * size}L${2.6 * size} ${1.7 * size}H${-2.6 * size}Z`,
    body: flags.landmark ? `M0 ${-wide}L${wide} 0L0 ${wide}L${-wide} 0Z` : circle(size),
    dot: flags.heard && circle(0.45 * size),
    cross: flags.off && `M${-cross} ${-cross}L${cross} ${cross}M${cross} ${-cross}L${-cross} ${cross}`,
    plug: flags.unplugged && square(0.6 * size, cross, cross),
  };
  for (const [name, d] of Object.entries(marks)) if (d) add(group, "path", { class: name, d });
}

const ruler = document.createElement("canvas").getContext("2d");

class NetworkMap {
  static MARGIN = 30;
  static MOST_LABELS = 80;
  static LAYERS = ["links", "loaded", "paths", "marked", "nodes", "prominent", "words"];

  /** Each node has an `id`, a `label` and a place, `at`. A link starts with the indices of two nodes. */
  constructor(svg, nodes, links, { onNode, onLink }) {
    Object.assign(this, { svg, nodes, links, flags: nodes.map(() => ({})), ways: [], linkWords: [] });
    svg.replaceChildren();
    this.layers = Object.fromEntries(NetworkMap.LAYERS.map((name) => [name, add(svg, "g", { class: name })]));
    this.lines = links.map(() => add(this.layers.links, "path", { class: "link" }));
    this.groups = nodes.map((_, at) => add(this.layers.nodes, "g", { class: "node", "data-node": at }));
    this.neighbours = nodes.map(() => []);
    for (const [a, b] of links) for (const [end, other] of [[a, b], [b, a]]) this.neighbours[end].push(other);
    const [xs, ys] = [0, 1].map((axis) => nodes.map((node) => node.at[axis]));
    const [left, top] = [Math.min(...xs), Math.max(...ys)];
    this.extent = [Math.max(...xs) - left, top - Math.min(...ys)];
    this.places = nodes.map(({ at: [x, y] }) => [x - left, top - y]);
    svg.onclick = (event) => {
      const node = event.target.closest("[data-node]");
      if (node) onNode(Number(node.dataset.node));
      else if (onLink) this.#linkNear(this.pointOf(event), onLink);
    };
  }

  /** Fit a box. `zoom` magnifies about `centre`, whose coordinates run from 0 to 1. */
  place(width, height, { zoom = 1, centre = [0.5, 0.5], shrink = false } = {}) {
    const { MARGIN, MOST_LABELS } = NetworkMap, [across, down] = this.extent;
    const fit = Math.min((width - 2 * MARGIN) / across, (height - 2 * MARGIN) / down);
    const scale = Number.isFinite(fit) ? Math.max(fit, 0) * zoom : 1;
    if (shrink) height = down * scale + 2 * MARGIN;
    [this.size, this.span] = [[width, height], [across * scale, down * scale]];
    this.svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
    if (scale !== this.scale) {
      const gap = Math.min(34, 0.45 * zoom * Math.sqrt((width * height) / this.nodes.length));
      this.spread = separate(this.places.map((place) => place.map((value) => value * scale)), gap);
      this.scale = scale;
    }
    const onScreen = (value, axis) => Math.round(10 * (value + this.size[axis] / 2 - this.span[axis] * centre[axis])) / 10;
    this.points = this.spread.map((point) => point.map(onScreen));
    this.inView = [...this.nodes.keys()].filter((at) => this.points[at].every((value, axis) => value > 0 && value < this.size[axis]));
    this.crowded = this.inView.length > MOST_LABELS;
    this.svg.classList.toggle("crowded", this.crowded);
    // A crowd of nodes would hide the paths and the broken links.
    const above = this.layers[this.crowded ? "paths" : "prominent"];
    if (this.layers.nodes.nextSibling !== above) above.before(this.layers.nodes);
    this.links.forEach(([a, b], at) => update(this.lines[at], "d", `M${this.points[a]}L${this.points[b]}`));
    this.groups.forEach((group, at) => update(group, "transform", `translate(${this.points[at]})`));
    this.worded = null;
    this.showPaths(this.ways);
  }

  /** Return the `centre` that puts a node in the middle. */
  centreOf(at) {
    return this.places[at].map((value, axis) => (this.extent[axis] ? value / this.extent[axis] : 0.5));
  }

  /** `flagsOf(at)` says which hold of those in `drawMarks`, and of: chosen, current, waiting, faint. */
  markNodes(flagsOf) {
    const size = this.crowded ? 3.5 : 6, onPath = new Set(this.ways.flatMap(([, path]) => path));
    this.ranks = this.groups.map((group, at) => {
      const flags = (this.flags[at] = flagsOf(at));
      const rank = [flags.chosen || flags.current, onPath.has(at), flags.landmark, true].findIndex(Boolean);
      this.#putIn(rank < 2 ? "prominent" : "nodes", group);
      const wanted = classes({ node: true, small: this.crowded, passed: onPath.has(at), ...flags });
      if (!group.firstChild || group.getAttribute("class") !== wanted) {
        group.setAttribute("class", wanted);
        group.replaceChildren();
        drawMarks(group, flags, size);
        add(group, "title", {}, fullName(this.nodes[at]));
      }
      return rank;
    });
    this.#placeWords(2 * size);
  }

  /** A link that is only loaded lies under the paths. One with any other class lies over them. */
  markLinks(classesOf) {
    this.lines.forEach((line, at) => {
      const wanted = classesOf(at);
      update(line, "class", `link ${wanted}`.trim());
      this.#putIn(wanted ? (/^load-\d$/.test(wanted) ? "loaded" : "marked") : "links", line);
    });
  }

  /** Each way is its kind (shortest, other, first or later) and the indices of its nodes. */
  showPaths(ways) {
    this.ways = ways;
    this.layers.paths.replaceChildren();
    for (const [kind, path] of ways) {
      add(this.layers.paths, "polyline", { class: `path ${kind}`, points: path.map((at) => this.points[at]).join(" ") });
    }
    this.markNodes((at) => this.flags[at]);
  }

  /** Label the nodes by rank, and then the links by `linkWords`, wherever there is room. */
  #placeWords(radius) {
    const { points, ranks, crowded } = this, state = `${ranks} ${this.linkWords}`;
    if (state === this.worded) return;
    this.worded = state;
    this.layers.words.replaceChildren();
    const { fontFamily } = getComputedStyle(this.svg);
    const inTheWay = this.inView.filter((at) => !crowded || ranks[at] < 3).map((at) => points[at]);
    const room = new Room(this.size, inTheWay.map((point) => boxAround(point, [1.7 * radius, 1.7 * radius])));
    const write = (words, attributes, boxesFor, insist) => {
      ruler.font = `${attributes.class === "bold" ? "bold" : ""} 12px ${fontFamily}`;
      const box = room.take(boxesFor([ruler.measureText(words).width + 2, 14]), insist);
      if (box) add(this.layers.words, "text", { x: (box[0] + box[2]) / 2, y: box[3] - 3, ...attributes }, words);
    };
    for (const at of this.inView.filter((at) => !crowded || ranks[at] < 2).sort((a, b) => ranks[a] - ranks[b])) {
      const others = this.neighbours[at].slice(0, 32).map((other) => points[other]);
      const label = shortName(this.nodes[at]).replace(/^(.{31}).{2,}$/su, "$1…");
      write(label, { "data-node": at, class: ranks[at] < 2 ? "bold" : "" }, (size) => boxesBeside(points[at], 0.85 * radius, size, others, inTheWay), ranks[at] === 0);
    }
    for (const [at, words] of crowded ? [] : this.linkWords.entries()) {
      write(words, { class: "cost", "data-link": at }, (size) => boxesAlong(...this.links[at].map((end) => points[end]), size));
    }
  }

  #putIn(layer, element) {
    if (element.parentNode !== this.layers[layer]) this.layers[layer].append(element);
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

/** Add an entry to a map's key, and return the element that holds its words. */
function addToKey(key, what, words) {
  const entry = add(key, "span");
  addSample(entry, what);
  return add(entry, "span", {}, words);
}

/** A row for each way: `verdict` is a stretch, or words. */
function listWays(table, nodes, ways) {
  table.replaceChildren();
  for (const [kind, path, verdict, name = WAYS[kind]] of ways) {
    const row = add(table, "tr", { class: kind }), title = add(row, "th", { scope: "row" });
    addSample(title, `path ${kind}`);
    title.append(name);
    add(row, "td", { class: "figure" }, typeof verdict === "number" ? `stretch ${verdict.toFixed(2)}` : verdict);
    add(row, "td", {}, path.map((at) => shortName(nodes[at])).join(" → "));
  }
}
