// The ways between the two chosen ends, from real probes, and the header at each hop.
import { $, addRow, ask, called, on, onPress, routerOf, setText, view } from "./shared.js";

let probing = false, again = false, probedEnds, probedIn;

const ends = () => ({ source: $("source").value, target: $("target").value });
const bothChosen = () => Object.values(ends()).every(Boolean);
const condition = () => JSON.stringify([view.news.routers, view.news.links, view.news.hosts]);

function nameOf(end) {
  const node = view.graph.nodes[routerOf(end)];
  return node?.switch === end ? fullName(node) : end;
}

/** A new pair is probed at once. After a change, the old paths are marked until routing settles. */
function review() {
  const { source, target } = ends(), pair = JSON.stringify([source, target, view.graph.shape]);
  $("paths-body").hidden = !bothChosen();
  setText($("paths-title"), bothChosen() ? `From ${nameOf(source)} to ${nameOf(target)}` : "Choose two routers");
  if (pair !== probedEnds) {
    probedEnds = pair;
    clear();
    probe();
  } else if (bothChosen() && !probing && changedSinceProbe()) {
    if (view.news.converged) probe();
    else note("The network has changed since these probes.", true);
  }
}

/** Our own probes make routers work for a moment, and that is no reason to send more. */
function changedSinceProbe() {
  return probedIn.condition !== condition() || (view.news.converged && !probedIn.converged);
}

function note(text, outdated = false) {
  setText($("paths-note"), text);
  $("paths-body").classList.toggle("outdated", outdated);
}

function clear() {
  for (const id of ["paths", "first-hops", "later-hops"]) $(id).replaceChildren();
  view.map.showPaths([]);
}

async function probe() {
  again = probing;
  if (probing || !bothChosen()) return;
  const { converged } = view.news;
  [probing, probedIn] = [true, { converged, condition: condition() }];
  note("Probing…", true);
  const found = await ask("paths", ends()).catch((error) => error);
  probing = false;
  if (again) return probe();
  clear();
  if (found instanceof Error) note(found.message);
  else {
    show(found);
    note(converged ? "" : "These probes went before the network had converged.");
  }
  review();
}

function show({ shortest, ...probes }) {
  const { nodes } = view.graph, { index } = view;
  const indices = (path) => path.map((id) => index.get(id));
  const ways = [["shortest", indices(shortest), shortest.length ? 1 : "there is none"]];
  for (const [kind, { path, delivered, stretch, hops }] of Object.entries(probes)) {
    ways.push([kind, indices(path), delivered ? (stretch ?? "delivered") : "lost"]);
    const table = $(`${kind}-hops`);
    add(table, "caption", {}, WAYS[kind]);
    addRow(table, ["Router", "Why", "Mode", "Landmark ID", "Labels"], "th");
    for (const { router, cause, header } of hops) {
      const cells = addRow(table, [called(router), cause, header?.mode ?? "", "", ""]);
      if (header?.landmark) {
        if (header.landmark !== header.landmark_id) cells[3].append(`${called(header.landmark)} `);
        add(cells[3], "small", { title: header.landmark_id }, `${header.landmark_id.slice(0, 8)}…`);
      }
      if (header?.used || header?.left) {
        const bits = add(cells[4], "code");
        add(bits, "s", {}, header.used);
        bits.append("^");
        add(bits, "b", {}, header.left);
      }
    }
  }
  view.map.showPaths(ways);
  listWays($("paths"), nodes, ways);
}

on("news choice", review);
onPress("probe", probe);
