// The chosen router: its tables, as its protocol gives them, and switching it off and on.
import { $, addRow, called, enable, fill, on, onPress, order, redraw, routerOf, setText, showIf, stateOfLink, tell, view } from "./shared.js";
import { choice, choose } from "./choice.js";
import { Reading, isOld } from "./stamps.js";
import { explainIn, setExplained } from "./terms.js";

const REFRESH = 2, LEAST_PAUSE = 0.25; // Seconds.
const OPEN_AT_FIRST = ["vicinity", "extra", "group"];
const boxes = new Map(); // By a table's title.

const chosen = () => view.graph.nodes[routerOf(choice.router)];
const power = () => view.news.routers[routerOf(choice.router)];
const question = () => (power() === "running" ? { switch: chosen().switch } : null);
const reading = new Reading("tables", question, (age) => age > (isOld("tables") ? LEAST_PAUSE : REFRESH));
const tables = () => reading.answer?.tables ?? [];

/** Return the titles of the tables that list routers, with the most telling first. */
function ringChoices() {
  const titles = tables().filter(({ rows }) => rows.some(([first]) => view.index.has(first))).map(({ title }) => title);
  return [...new Set([...["vicinity", "routes"].filter((title) => titles.includes(title)), ...titles, "nothing"])];
}

/** Return the title of the table that is ringed on the map, its routers, and those of the extra routes. */
export function rings() {
  const choices = ringChoices(), title = choices.includes(choice.ring) ? choice.ring : choices[0];
  const routersIn = (wanted) => new Set(tables().find(({ title }) => title === wanted)?.rows.map(([id]) => view.index.get(id)));
  return { title, ringed: routersIn(title), extra: routersIn(title === "nothing" ? title : "extra") };
}

function showState() {
  const node = chosen();
  showIf($("router-body"), node);
  if (!node) return;
  const at = routerOf(choice.router);
  setText($("router-title"), `Router ${fullName(node)}, switch ${node.switch}: ${power()}`);
  const hosts = view.news.hosts.filter(([, router]) => router === at).map(([host, , own]) => {
    const { state, why } = stateOfLink(own, [at]);
    return state === "up" ? host : `${host} (its link is ${state}${why})`;
  });
  setExplained($("hosts"), `Hosts: ${hosts.join(", ") || "none"}`);
  for (const id of ["stop", "kill"]) enable(id, view.inTouch && power() === "running");
  enable("start", view.inTouch && power() !== "running");
  enable("move", view.inTouch && view.news.hosts.length);
}

function showTables() {
  const named = (text) => text.replace(/(?<=^landmark ).+(?=, route )/, called);
  const facts = (reading.answer?.facts ?? []).map(([title, text]) => [title, named(text)]);
  tell("tables-note", reading.answer?.refusal ?? "");
  redraw($("facts"), facts, (table) => explainIn(facts.map((fact) => addRow(table, fact)[0])));
  for (const [title, box] of boxes) showIf(box, tables().some((table) => table.title === title));
  for (const table of tables()) {
    const box = boxes.get(table.title) ?? addBox(table.title), [summary, body] = box.children;
    setExplained(summary, `${table.title} (${table.rows.length})`);
    box.ontoggle = () => box.open && redraw(body, table, () => drawTable(body, table));
    box.ontoggle(); // One that is closed is not drawn, as each repaint costs the routers time.
  }
  showIf($("ringing"), ringChoices().length > 1);
  fill($("marked"), ringChoices().map((title) => [title, title]));
  $("marked").value = rings().title;
}

function addBox(title) {
  const box = add($("tables"), "details");
  box.open = OPEN_AT_FIRST.includes(title);
  add(box, "summary");
  add(box, "div");
  boxes.set(title, box);
  return box;
}

function drawTable(body, { title, columns, rows }) {
  if (title === "log") add(body, "pre", {}, rows.join("\n"));
  else if (!columns) add(body, "p", {}, rows.map(([id]) => called(id)).join(", "));
  else {
    const table = add(body, "table");
    if (columns.length) explainIn(addRow(table, columns, "th"));
    const namesRouters = (column) => column === (title === "labels" ? 1 : 0) || columns[column] === "via";
    for (const row of rows) addRow(table, row.map((cell, column) => (namesRouters(column) ? called(cell) : cell)));
  }
}

on("news choice", showState);
on("choice reading", showTables);
$("marked").addEventListener("change", ({ target }) => choose({ ring: target.value }));
for (const [id, state] of [["stop", "stopped"], ["kill", "killed"], ["start", "running"]]) {
  onPress(id, () => order("set_router", { switch: chosen().switch, state }));
}
onPress("move", () => order("move_host", { host: $("host").value, switch: chosen().switch }));
