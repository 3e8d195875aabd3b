// What each router did with the two probes, and their headers as they left it.
import { $, addRow, called, on, redraw } from "./shared.js";
import { paths, titleOf } from "./paths.js";
import { addExplained, explainIn, setExplained } from "./terms.js";

function drawHeader([mode, waypoint, labels], header) {
  addExplained(mode, header.mode);
  if (header.waypoint) {
    const name = header.waypoint === header.waypoint_id ? `${header.waypoint.slice(0, 8)}…` : called(header.waypoint);
    addExplained(waypoint, header.role && `${header.role}${header.role === "unused" ? ":" : ""} `);
    add(waypoint, "span", { title: header.waypoint_id }, name);
    waypoint.classList.toggle("unused", header.role === "unused");
  }
  if (header.used || header.left) {
    const bits = add(labels, "code");
    add(bits, "s", {}, header.used);
    bits.append("^");
    add(bits, "b", {}, header.left);
  }
}

const hasHeaders = (hops) => hops.some(({ header }) => header);

function drawHops(table, title, hops) {
  const more = hasHeaders(hops) ? ["Mode", "Waypoint", "Labels"] : [];
  add(table, "caption", {}, title);
  explainIn(addRow(table, ["Router", "Why", ...more], "th"));
  for (const { router, cause, header } of hops) {
    const [, why, ...cells] = addRow(table, [called(router), cause, ...more.map(() => "")]);
    explainIn([why]);
    if (header) drawHeader(cells, header);
  }
}

on("choice reading graph", () => {
  for (const kind of ["first", "later"]) {
    const hops = paths.answer?.[kind]?.hops, title = hops && titleOf(kind);
    redraw($(`${kind}-hops`), [title, hops], (table) => hops && drawHops(table, title, hops));
  }
  const hops = paths.answer?.first?.hops;
  const note = hops && hasHeaders(hops) ? "Each header is as the packet left that router. Label bits before the ^ are used up." : "";
  setExplained($("hops-note"), hops ? note : "The hops of two probes appear here, once a pair has been probed.");
});
