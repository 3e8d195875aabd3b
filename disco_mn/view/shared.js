// What the parts of the page share: what is known, and the way to the server.

export const $ = (id) => document.getElementById(id);

/** `graph` and `news` are the server's. Routers and links go by their indices in the graph. */
export const view = { graph: null, news: null, inTouch: false, index: new Map(), map: null };

/** "graph", "news", "choice" and "reading" are dispatched here, but not before the first news. */
const events = new EventTarget();
export const announce = (name) => view.news && events.dispatchEvent(new Event(name));

export function on(names, listener) {
  for (const name of names.split(" ")) events.addEventListener(name, listener);
}

/** The status of every answer once the lab has ended. */
export const GONE = 410;

/** An error that the server gave has its `status`. */
export async function ask(op, args = {}, signal = undefined) {
  const response = await fetch(`ask/${op}`, { method: "POST", body: JSON.stringify(args), signal });
  if (!response.ok) throw Object.assign(new Error(await response.text()), { status: response.status });
  return (await response.json()).answer;
}

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Unlike setting `hidden`, this costs no repaint unless there is a change. */
export const showIf = (element, wanted) => element.toggleAttribute("hidden", !wanted);

/** Show an element with this text, or hide it if there is none. */
export function tell(id, text) {
  setText($(id), text);
  showIf($(id), text);
}

/** Draw an element anew only if its content is new, so that a selection or the focus survives. */
export function redraw(element, content, draw) {
  const text = JSON.stringify(content);
  if (element.shown === text) return;
  element.shown = text;
  element.replaceChildren();
  draw(element);
}

/** As `ask`, for a change that the user asked for. A refusal is shown. */
export async function order(op, args) {
  tell("refusal", "");
  await ask(op, args).catch((error) => tell("refusal", error.message));
}

/** A button that is off keeps the keyboard's focus, as a disabled one would not. */
export const enable = (id, on) => update($(id), "aria-disabled", String(!on));

export function onPress(id, action) {
  $(id).addEventListener("click", () => view.news && $(id).ariaDisabled !== "true" && action());
}

/** Each entry is a value and its words. The choice is kept, if it is still there. */
export function fill(select, entries) {
  const chosen = select.value;
  redraw(select, entries, () => {
    const options = document.createDocumentFragment();
    for (const [value, words] of entries) options.append(new Option(words, value));
    select.append(options);
    if (entries.some(([value]) => value === chosen)) select.value = chosen;
  });
}

export function addRow(table, cells, tag = "td") {
  const row = add(table, "tr");
  return cells.map((cell) => add(row, tag, {}, cell));
}

/** The router of a switch's or a host's name; -1 for none. */
export function routerOf(name) {
  const host = view.news.hosts.find(([host]) => host === name);
  return host ? host[1] : view.graph.nodes.findIndex((node) => node.switch === name);
}

/** A link is named by its two switches, with a comma between. */
export const linkName = (at) => view.graph.links[at].map((end) => view.graph.nodes[end].switch).join();

/** The link of such a name, either way round; -1 for none. */
export function linkOf(name) {
  const ends = name.split(",").map(routerOf);
  return view.graph.links.findIndex(([a, b]) => ends.includes(a) && ends.includes(b));
}

/** Return what a link does now, given its own state and its routers; and why, if it is a router. */
export function stateOfLink(own, routers) {
  for (const [state, power, words] of [["down", "stopped", "is stopped"], ["silent", "killed", "has crashed"]]) {
    if (own === state) return { state, why: "" };
    const off = routers.find((at) => view.news.routers[at] === power);
    if (off !== undefined) return { state, why: `, as router ${shortName(view.graph.nodes[off])} ${words}` };
  }
  return { state: own, why: "" };
}

/** What to call an id in a router's tables. Other names there stay as they are. */
export const called = (id) => (view.index.has(id) ? fullName(view.graph.nodes[view.index.get(id)]) : id);

export const figure = (number, digits = 6) => number.toLocaleString("en", { maximumSignificantDigits: digits });
export const costText = (cost) => `${figure(cost)} ${view.graph.cost_unit}`.trim();
export const delayText = (seconds) => `${figure(1000 * seconds, 3)} ms`;
export const plural = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
export const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
