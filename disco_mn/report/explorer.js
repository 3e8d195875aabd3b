"use strict";
// The report's map of the pairs that a run probed. map.js draws it.
(() => {
  const WIDTH = 960, MOST_HEIGHT = 560;
  const runs = JSON.parse(document.getElementById("data").textContent);
  const [runBox, sourceBox, targetBox, svg, paths, hint, key] =
    ["run", "source", "target", "map", "paths", "hint", "key"].map((id) => document.getElementById(id));
  let run, map, pickingTarget = false;

  const probedFrom = (source) => run.pairs.filter((pair) => pair[0] === source);

  function fill(box, nodes, wanted) {
    box.replaceChildren(...nodes.map((at) => new Option(fullName(run.nodes[at]), at)));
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

  function draw() {
    const source = Number(sourceBox.value), target = Number(targetBox.value);
    const probed = probedFrom(source);
    const [, , first, later] = probed.find((pair) => pair[1] === target);
    // Of several shortest paths, show those that were taken, so that none looks like a detour.
    const taken = [later, first].filter(([stretch]) => stretch === 1).map(([, path]) => path);
    const [shortest = shortestPath(source, target), other = shortest] = taken;
    const ways = [
      ["shortest", shortest, 1],
      ["first", first[1], first[0] ?? "lost"],
      ["later", later[1], later[0] ?? "lost"],
    ];
    map.showPaths(String(other) === String(shortest) ? ways : [["shortest", other], ...ways]);
    listWays(paths, run.nodes, ways);
    const vicinity = new Set(run.nodes[source].vicinity), targets = new Set(probed.map((p) => p[1]));
    map.markNodes((at) => ({
      landmark: run.nodes[at].landmark,
      vicinity: vicinity.has(at),
      chosen: at === source || at === target,
      faint: pickingTarget && at !== source && !targets.has(at),
    }));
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
    const ends = (pair) => JSON.stringify(pair.slice(0, 2).map((at) => run.nodes[at].id));
    const before = run && ends([sourceBox.value, targetBox.value]);
    run = runs[runBox.value];
    pickingTarget = false;
    map = new NetworkMap(svg, run.nodes, run.links, { onNode: pick });
    map.place(WIDTH, MOST_HEIGHT, { shrink: true });
    // Keep the chosen pair; or else open on the one that gains most from the handshake.
    const kept = run.pairs.find((pair) => ends(pair) === before);
    const gain = ([, , first, later]) => first[1].length - later[1].length + (later[0] ?? 0);
    const [source, target] = kept ?? run.pairs.reduce((a, b) => (gain(b) > gain(a) ? b : a));
    fill(sourceBox, [...new Set(run.pairs.map((pair) => pair[0]))], source);
    chooseSource(target);
    if (before && !kept) hint.prepend("This run did not probe the pair that you had chosen. ");
  }

  addToKey(key, { landmark: true }, "landmark");
  addToKey(key, { vicinity: true }, "vicinity of the source");
  runBox.replaceChildren(...runs.map((each, at) => new Option(each.title, at)));
  runBox.addEventListener("change", chooseRun);
  sourceBox.addEventListener("change", () => chooseSource());
  targetBox.addEventListener("change", draw);
  chooseRun();
})();
