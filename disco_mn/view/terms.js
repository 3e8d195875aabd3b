// The terms of routing, each of which explains itself when it is pointed at or given the focus.
import { $, redraw } from "./shared.js";

const TERMS = {
  "address": "Where a name is now: its nearest landmark, and the labels that lead from there to it.",
  "cache": "Pointers that a router has picked up from passing messages. They shorten the way round the ring.",
  "clusters": "Whether, as in S4, a router keeps a route to each router that is no farther from it than from its own landmark.",
  "control frames?": "A frame that routers send each other to do their routing, as opposed to the hosts' data.",
  "converg(?:ed|ing)": "Routing has converged when no router has anything left to send or to wait for. Routes then stay as they are.",
  "costs?": "What routing counts for a link. A path's cost is the sum of its links', and the shortest path is the cheapest.",
  "database": "Every name's address, spread over the landmarks. A packet asks it when no nearer router knows.",
  "delay": "The time that a frame takes over a link. A path's is the sum of its links', one way, and leaves out waiting in queues.",
  "DETOUR": "The packet goes to its intermediate, and from there straight to its destination.",
  "DIRECT": "Each router looks the destination up in its own table.",
  "EXPLICIT": "The packet carries labels for the whole way from its source.",
  "extra(?: routes?)?": "A route beyond those to landmarks and the vicinity. The option first_stretch adds one wherever a first packet's detour would be too long.",
  "first packet": "The first packet to a destination. Its source may not know yet where that is, so it can take a detour.",
  "flows": "The destinations to which this router has lately sent, and whose way it remembers.",
  "group bits": "How many leading bits of their names the routers of one group share.",
  "group": "The routers whose names start with the same few bits. Each stores the addresses of them all.",
  "handshakes?": "An exchange behind a first packet, by which its source learns a better way for the later ones.",
  "heard of": "A router has heard of a change if it saw it, or was told of it. Only passing a message on does not count. Under a daemon: its neighbours or its next hops changed.",
  "hellos?": "A small frame that neighbours send each other regularly, to show that the link works.",
  "intermediates?": "A router, chosen at random, by way of which a packet goes. That spreads the load over more links.",
  "LABELS": "The packet follows the labels in its header.",
  "labels?": "A router's number for one of its own links, in as few bits as will do. A row of labels spells out a path.",
  "LANDMARK": "The packet goes to the destination's landmark, and will follow its labels from there.",
  "landmarks?": "One of the few routers to which every router keeps a route. An address starts at the nearest one.",
  "later packets?": "The packets that follow the first, once their source has learnt what it can of the way.",
  "load": "The bits a second that a link carries, as a mean over the time between two readings. The map shows its busier direction.",
  "LOOKUP": "The packet goes to the landmark whose part of the database holds the destination's address.",
  "mode": "The field of the header that tells the next router how to treat the packet.",
  "overlay": "The members of its group with which a router exchanges addresses.",
  "pointers?": "An ID on the ring, and the router at which it lives.",
  "residents": "The names that live at this router, beside its own: those of its hosts.",
  "RESOLVE": "The packet goes to a resolver, to have the destination's address filled in.",
  "resolver": "A router in the source's vicinity that is in the destination's group, and so knows its address. It need not be a landmark.",
  "ring(?: ID)?": "All names, in the order of their numbers. A packet heads for the known one that is closest to its destination's.",
  "shortcut": "A router on the way had a route of its own to the destination, and used it.",
  "silent": "A silent link drops every frame, but looks alive. Routers find out only when hellos fail to come.",
  "stretch": "The cost of the path that a packet took, divided by that of the shortest path. 1 is the best.",
  "taken on": "Other groups whose addresses this router also stores, since some vicinity has no member of them.",
  "unused": "The field still holds an earlier waypoint, but no router reads it in this mode.",
  "vicinity": "The routers nearest to a router. It keeps a route to each, so packets to them take a shortest path.",
  "waypoint": "Where the packet heads before its destination. In a capture this field is called landmark, whatever it names.",
};
// A term in lower case may also begin a sentence. One in capitals is a mode.
const PATTERNS = Object.keys(TERMS).map((term) => term.replace(/^[a-z]/, (first) => `[${first}${first.toUpperCase()}]`));
const ANY = new RegExp(`\\b(?:${PATTERNS.map((pattern) => `(${pattern})`).join("|")})\\b`, "g");
const MEANINGS = Object.values(TERMS);

/** Append text, with its terms marked. The Tab key stops at each term only once in a table. */
export function addExplained(parent, text) {
  let done = 0;
  for (const match of text.matchAll(ANY)) {
    const term = match.findLastIndex(Boolean) - 1, repeated = (parent.closest("table") ?? parent).querySelector(`[data-term="${term}"]`);
    parent.append(text.slice(done, match.index));
    add(parent, "span", { class: "term", "data-term": term, tabindex: repeated ? -1 : 0, "aria-describedby": "definition" }, match[0]);
    done = match.index + match[0].length;
  }
  parent.append(text.slice(done));
}

export const setExplained = (element, text) => redraw(element, text, () => addExplained(element, text));

/** Mark the terms in the text that these elements end with. */
export function explainIn(elements) {
  for (const element of elements) {
    const text = element.lastChild;
    if (text?.nodeType !== Node.TEXT_NODE) continue;
    text.remove();
    addExplained(element, text.data);
  }
}

function define({ target }) {
  const term = target.closest?.(".term"), box = $("definition");
  box.hidden = !term;
  if (!term) return;
  box.textContent = MEANINGS[term.dataset.term];
  const { left, top, bottom } = term.getBoundingClientRect(), { clientWidth, clientHeight } = document.documentElement;
  box.style.left = `${Math.max(8, Math.min(left, clientWidth - box.offsetWidth - 8))}px`;
  box.style.top = `${bottom + box.offsetHeight + 8 < clientHeight ? bottom + 4 : top - box.offsetHeight - 4}px`;
}

for (const event of ["pointerover", "focusin"]) addEventListener(event, define);
addEventListener("scroll", () => define({ target: document.activeElement.matches(":focus-visible") ? document.activeElement : document }), true);
addEventListener("keydown", ({ key }) => key === "Escape" && define({ target: document }));
