// What the parts of the page share: what is known, what is chosen, and the way to the server.

export const $ = (id) => document.getElementById(id);

/** `graph` and `news` are the server's. Routers and links go by their indices in the graph. */
export const view = { graph: null, news: null, index: new Map(), map: null, marked: new Set() };

/** "graph", "news", "choice" and "marks" are dispatched here. */
export const events = new EventTarget();
export const announce = (name) => events.dispatchEvent(new Event(name));

export function on(names, listener) {
  for (const name of names.split(" ")) events.addEventListener(name, listener);
}

export async function ask(op, args = {}) {
  const response = await fetch(`ask/${op}`, { method: "POST", body: JSON.stringify(args) });
  if (!response.ok) throw new Error(await response.text());
  return (await response.json()).answer;
}

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function warn(id, text) {
  setText($(id), text);
  $(id).hidden = !text;
}

/** As `ask`, for what the user asked for. A refusal is shown, and gives undefined. */
export async function order(op, args) {
  warn("refusal", "");
  try {
    return await ask(op, args);
  } catch (error) {
    warn("refusal", error.message);
  }
}

/** A button that is off keeps the keyboard's focus, as a disabled one would not. */
export const enable = (id, on) => update($(id), "aria-disabled", String(!on));

export function onPress(id, action) {
  $(id).addEventListener("click", () => $(id).ariaDisabled === "true" || action());
}

/** Each entry is a value and its words. The choice is kept, if it is still there. */
export function fill(select, entries) {
  const chosen = select.value, options = document.createDocumentFragment();
  for (const [value, words] of entries) options.append(new Option(words, value));
  select.replaceChildren(options);
  if (entries.some(([value]) => value === chosen)) select.value = chosen;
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

/** What to call an id in a router's tables. Other names there stay as they are. */
export const called = (id) => (view.index.has(id) ? fullName(view.graph.nodes[view.index.get(id)]) : id);

export const plural = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
export const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
