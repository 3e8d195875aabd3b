// The chosen link: its cost, delay and load, breaking and mending it, and its frames.
import { $, ask, costText, delayText, enable, figure, linkOf, on, onPress, order, pause, plural, setText, showIf, stateOfLink, view } from "./shared.js";
import { choice } from "./choice.js";
import { setExplained } from "./terms.js";

const MOST_LINES = 500, POLL = 0.3;
const ORDERS = [["cut", "down"], ["silence", "silent"], ["mend", "up"]];
let listener = null;

const chosen = () => view.graph.links[linkOf(choice.link)]?.map((at) => view.graph.nodes[at]);
const ends = () => ({ a: chosen()[0].switch, b: chosen()[1].switch });
const address = (kind) => new URL(`${kind}.pcapng?${new URLSearchParams(ends())}`, location.href).href;

function rate(bits) {
  const power = Math.min(3, Math.floor(Math.log10(bits || 1) / 3));
  return `${bits / 1000 ** power} ${["", "k", "M", "G"][power]}bit/s`;
}

function showState() {
  const nodes = chosen(), at = linkOf(choice.link), { links, costs, delays, load, load_seconds: seconds } = view.news;
  showIf($("link-body"), nodes);
  if (listener && (!nodes || listener.link !== choice.link)) stopListening();
  if (!nodes) return;
  const { state, why } = stateOfLink(links[at], view.graph.links[at]);
  const eachWay = (texts) => texts.map((text, end) => `${text} from ${shortName(nodes[end])}`).join(", and ");
  const [there, back] = (delays[at] ?? [0, 0]).map(delayText);
  const delay = delays[at]?.some(Boolean) ? `its delay is ${there === back ? there : eachWay([there, back])}` : "has no delay";
  setText($("link-title"), `Link ${nodes.map(fullName).join(" – ")}: ${state}${why}`);
  setExplained($("link-facts"), `It costs ${costText(costs[at])}, and ${delay}.`);
  setText($("load"), load[at] ? `It carries ${eachWay(load[at].map(rate))}, as a mean over ${figure(seconds)} s.` : "Its load is not yet measured.");
  setText($("pipe"), `curl -sN '${address("live")}' | wireshark -k -i -`);
  update($("save"), "href", address("saved"));
  for (const [id, wanted] of ORDERS) enable(id, view.inTouch && links[at] !== wanted);
}

function stopListening() {
  listener = null;
  $("listen").checked = false;
  $("save").hidden = $("frames").hidden = true;
  setText($("frames-note"), "");
}

async function listen() {
  const mine = (listener = { link: choice.link }), link = ends(), box = $("frames");
  let lines = [], after = 0, serial;
  box.textContent = "";
  $("save").hidden = box.hidden = false;
  while (listener === mine) {
    const got = await ask("frames", { ...link, after }).catch((error) => error);
    if (listener !== mine) return;
    if (got instanceof Error) setText($("frames-note"), got.message);
    else if (serial && got.serial !== serial) [lines, after, serial] = [[], 0, got.serial];
    else {
      const following = box.scrollTop + box.clientHeight >= box.scrollHeight - 20;
      const skipped = got.last - after - got.lines.length;
      lines = [...lines, ...(skipped ? [`… ${plural(skipped, "frame")} not listed`] : []), ...got.lines].slice(-MOST_LINES);
      [after, serial] = [got.last, got.serial];
      const missed = got.missed ? ` ${plural(got.missed, "frame")} came too fast, and were missed.` : "";
      setText($("frames-note"), `${plural(after, "frame")} so far.${missed}`);
      // While the user has scrolled back or selected text, the list stands still.
      if (following && !(box.contains(getSelection().anchorNode) && !getSelection().isCollapsed)) {
        setText(box, lines.join("\n"));
        box.scrollTop = box.scrollHeight;
      }
    }
    await pause(POLL);
  }
}

for (const [id, state] of ORDERS) onPress(id, () => order("set_link", { ...ends(), state }));
on("news choice", showState);
$("listen").addEventListener("change", () => ($("listen").checked ? listen() : stopListening()));
