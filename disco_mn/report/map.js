"use strict";
// The network map. Names reach the page only as text, never as markup.
(() => {
  const WIDTH = 960, MOST_HEIGHT = 560, MARGIN = 36, MOST_LABELS = 80;
  const runs = JSON.parse(document.getElementById("data").textContent);
  const [runBox, sourceBox, targetBox, map, paths, hint] =
    ["run", "source", "target", "map", "paths", "hint"].map((id) => document.getElementById(id));
  let run, points, pickingTarget = false;

  function add(parent, tag, attributes = {}, text = "") {
    const element = document.createElementNS(parent.namespaceURI, tag);
    for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
    element.textContent = text;
    return parent.appendChild(element);
  }

  const shortName = (at) => run.nodes[at].label || run.nodes[at].id;
  const fullName = (at) => run.nodes[at].id + (run.nodes[at].label ? ` (${run.nodes[at].label})` : "");
  const probedFrom = (source) => run.pairs.filter((pair) => pair[0] === source);

  function fill(box, nodes, wanted) {
    box.replaceChildren(...nodes.map((at) => new Option(fullName(at), at)));
    if (nodes.includes(wanted)) box.value = wanted;
  }

  function shortestPath(source, target) {
    const neighbours = run.nodes.map(() => []);
    for (const [a, b, cost] of run.links) {
      neighbours[a].push([b, cost]);
      neighbours[b].push([a, cost]);
    }
    const distance = new Map([[source, 0]]), previous = new Map(), open = new Set([source]);
    while (open.size) {
      const here = [...open].reduce((a, b) => (distance.get(b) < distance.get(a) ? b : a));
      open.delete(here);
      for (const [next, cost] of neighbours[here]) {
        if (distance.get(here) + cost < (distance.get(next) ?? Infinity)) {
          distance.set(next, distance.get(here) + cost);
          previous.set(next, here);
          open.add(next);
        }
      }
    }
    const path = [target];
    while (previous.has(path[0])) path.unshift(previous.get(path[0]));
    return path;
  }

  function project() {
    const [xs, ys] = [0, 1].map((axis) => run.nodes.map((node) => node.at[axis]));
    const [left, top] = [Math.min(...xs), Math.max(...ys)];
    const [across, down] = [Math.max(...xs) - left, top - Math.min(...ys)];
    const scale = Math.min((WIDTH - 4 * MARGIN) / across, (MOST_HEIGHT - 2 * MARGIN) / down);
    map.setAttribute("viewBox", `0 0 ${WIDTH} ${down * scale + 2 * MARGIN}`);
    points = run.nodes.map(({ at: [x, y] }) =>
      [(WIDTH - across * scale) / 2 + (x - left) * scale, MARGIN + (top - y) * scale]);
  }

  function drawNode(at, classes) {
    const size = run.nodes.length > MOST_LABELS ? 3.5 : 6, wide = 1.4 * size;
    const transform = `translate(${points[at]})`;
    const group = add(map, "g", { class: ["node", ...classes].join(" "), transform });
    const diamond = `M0 ${-wide}L${wide} 0L0 ${wide}L${-wide} 0Z`;
    const circle = `M${-size} 0a${size} ${size} 0 1 0 0 -0.01Z`;
    add(group, "path", { d: run.nodes[at].landmark ? diamond : circle });
    add(group, "title", {}, fullName(at));
    if (run.nodes.length <= MOST_LABELS || classes.includes("chosen")) {
      add(group, "text", { x: wide + 2, y: 4 }, shortName(at));
    }
    group.addEventListener("click", () => pick(at));
  }

  function draw() {
    const source = Number(sourceBox.value), target = Number(targetBox.value);
    const probed = probedFrom(source);
    const [, , first, later] = probed.find((pair) => pair[1] === target);
    const ways = [
      ["shortest", "Shortest path", [1, shortestPath(source, target)]],
      ["first", "First packet", first],
      ["later", "Later packets", later],
    ];
    map.replaceChildren();
    paths.replaceChildren();
    for (const [a, b] of run.links) add(map, "path", { class: "link", d: `M${points[a]}L${points[b]}` });
    for (const [kind, title, [stretch, path]] of ways) {
      add(map, "polyline", { class: `path ${kind}`, points: path.map((at) => points[at]).join(" ") });
      const row = add(paths, "tr", { class: kind });
      add(row, "th", {}, title);
      add(row, "td", { class: "figure" }, stretch === null ? "lost" : `stretch ${stretch.toFixed(2)}`);
      add(row, "td", {}, path.map(shortName).join(" → "));
    }
    const vicinity = new Set(run.nodes[source].vicinity), targets = new Set(probed.map((p) => p[1]));
    run.nodes.forEach((node, at) => drawNode(at, Object.entries({
      landmark: node.landmark,
      vicinity: vicinity.has(at),
      chosen: at === source || at === target,
      unprobed: pickingTarget && at !== source && !targets.has(at),
    }).flatMap(([name, holds]) => (holds ? [name] : []))));
    hint.textContent = pickingTarget ? "Now click a destination." : "Click a source, then a destination.";
  }

  function chooseSource(target = Number(targetBox.value)) {
    fill(targetBox, probedFrom(Number(sourceBox.value)).map((pair) => pair[1]), target);
    draw();
  }

  function pick(at) {
    const box = pickingTarget ? targetBox : sourceBox;
    if ([...box.options].some((option) => Number(option.value) === at)) {
      box.value = at;
      pickingTarget = !pickingTarget;
      chooseSource();
    } else {
      hint.textContent = "This run probed no such pair. Measure with --pairs all to have them all.";
    }
  }

  function chooseRun() {
    run = runs[runBox.value];
    pickingTarget = false;
    project();
    // Open on the pair whose first packet gains most from the handshake.
    const gain = ([, , first, later]) => first[1].length - later[1].length + (later[0] ?? 0);
    const [source, target] = run.pairs.reduce((a, b) => (gain(b) > gain(a) ? b : a));
    fill(sourceBox, [...new Set(run.pairs.map((pair) => pair[0]))], source);
    chooseSource(target);
  }

  runBox.replaceChildren(...runs.map((each, at) => new Option(each.title, at)));
  runBox.addEventListener("change", chooseRun);
  sourceBox.addEventListener("change", () => chooseSource());
  targetBox.addEventListener("change", draw);
  chooseRun();
})();
