// The chosen router: its tables, as its protocol gives them, and switching it off and on.
import { $, addRow, announce, ask, called, enable, fill, on, onPress, order, routerOf, setText, view, warn } from "./shared.js";

const REFRESH = 2000;
const OPEN_AT_FIRST = ["vicinity", "group"];
const boxes = new Map(); // By a table's title: its element, and what is in it.
let tables = [], asking = false, again = false, seen;

const chosen = () => view.graph?.nodes[routerOf($("source").value)];
const stateOf = (node) => view.news.routers[view.graph.nodes.indexOf(node)];

function showState() {
  const node = chosen();
  $("router-body").hidden = !node;
  setText($("router-title"), node ? `Router ${fullName(node)}, switch ${node.switch}: ${stateOf(node)}` : "Choose a router");
  for (const id of ["stop", "kill"]) enable(id, stateOf(node) === "running");
  enable("start", stateOf(node) !== "running");
  const { converged, change, player } = view.news, stepped = player?.speed === 0 && player.time;
  const now = JSON.stringify([node?.id, converged, change?.what, stepped]);
  if (now !== seen) refresh();
  seen = now;
}

async function refresh() {
  again = asking;
  if (asking || !view.graph) return;
  const node = chosen(), nothing = { facts: [], tables: [] };
  asking = true;
  let answer = nothing;
  try {
    if (stateOf(node) === "running") answer = await ask("inspect", { switch: node.switch });
  } catch (error) {
    if (!again && !/is not running/.test(error.message)) warn("refusal", error.message);
  }
  asking = false;
  if (again) refresh();
  else showTables(node, answer);
}

function showTables(node, answer) {
  const hosts = view.news.hosts.filter(([, at]) => view.graph.nodes[at] === node).map(([host]) => host);
  const facts = [...answer.facts, ["hosts", hosts.join(" ") || "none"]];
  redraw($("facts"), facts, (table) => facts.forEach((fact) => addRow(table, fact)));
  ({ tables } = answer);
  for (const [title, box] of boxes) box.hidden = !tables.some((table) => table.title === title);
  for (const table of tables) {
    if (!boxes.has(table.title)) {
      const box = add($("tables"), "details");
      box.open = OPEN_AT_FIRST.includes(table.title);
      add(box, "summary");
      add(box, "div");
      boxes.set(table.title, box);
    }
    const [summary, body] = boxes.get(table.title).children;
    setText(summary, `${table.title} (${table.rows.length})`);
    boxes.get(table.title).ontoggle = () => body.parentNode.open && redraw(body, table, () => drawTable(body, table));
    boxes.get(table.title).ontoggle(); // One that is closed is not drawn, as each repaint costs the routers time.
  }
  const titles = tables.filter(({ rows }) => rows.some(([first]) => view.index.has(first))).map(({ title }) => title);
  const preferred = ["vicinity", "routes"].filter((title) => titles.includes(title));
  const choices = [...new Set([...preferred, ...titles, "nothing"])];
  if (titles.length) redraw($("marked"), choices, () => fill($("marked"), choices.map((title) => [title, title])), false);
  markTable();
}

/** Only if its content is new, so that a selection of text or an open list survives. */
function redraw(element, content, draw, clear = true) {
  const text = JSON.stringify(content);
  if (element.shown === text) return;
  element.shown = text;
  if (clear) element.replaceChildren();
  draw(element);
}

function drawTable(body, { title, columns, rows }) {
  if (title === "log") add(body, "pre", {}, rows.join("\n"));
  else if (!columns) add(body, "p", {}, rows.map(([id]) => called(id)).join(", "));
  else {
    const table = add(body, "table");
    if (columns.length) addRow(table, columns, "th");
    const namesRouters = (column) => column === 0 || columns[column] === "via";
    for (const row of rows) addRow(table, row.map((cell, column) => (namesRouters(column) ? called(cell) : cell)));
  }
}

function markTable() {
  const rows = tables.find(({ title }) => title === $("marked").value)?.rows ?? [];
  view.marked = new Set(rows.map(([first]) => first));
  $("key").children[1].lastChild.textContent = `in its ${rows.length ? $("marked").value : "table"}`;
  announce("marks");
}

on("graph", () => fill($("host"), view.news.hosts.map(([host]) => [host, host])));
on("news choice", showState);
setInterval(() => chosen() && !$("router-panel").hidden && refresh(), REFRESH);
$("marked").addEventListener("change", markTable);
for (const [id, state] of [["stop", "stopped"], ["kill", "killed"], ["start", "running"]]) {
  onPress(id, () => order("set_router", { switch: chosen().switch, state }));
}
onPress("move", () => order("move_host", { host: $("host").value, switch: chosen().switch }));
