// The chosen link: its load, breaking and mending it, and its frames.
import { $, ask, enable, on, onPress, order, pause, plural, setText, view } from "./shared.js";

const MOST_LINES = 500, POLL = 0.3;
let listener = null;

const chosen = () => view.graph.links[$("link").value]?.map((at) => view.graph.nodes[at]);
const ends = () => ({ a: chosen()[0].switch, b: chosen()[1].switch });
const address = (kind) => new URL(`${kind}.pcapng?${new URLSearchParams(ends())}`, location.href).href;

function rate(bits) {
  const power = Math.min(3, Math.floor(Math.log10(bits || 1) / 3));
  return `${bits / 1000 ** power} ${["", "k", "M", "G"][power]}bit/s`;
}

function showState() {
  const nodes = chosen(), at = $("link").value, state = view.news.links[at];
  $("link-body").hidden = !nodes;
  setText($("link-title"), nodes ? `Link ${nodes.map(fullName).join(" – ")}: ${state}` : "Choose a link");
  if (listener && listener.link !== at) $("listen").checked = false;
  if (listener && !$("listen").checked) stopListening();
  if (!nodes) return;
  const load = view.news.load[at]?.map((bits, end) => `${rate(bits)} from ${shortName(nodes[end])}`);
  setText($("load"), load ? `It carries ${load.join(", and ")}.` : "Its load is not yet measured.");
  setText($("pipe"), `curl -sN '${address("live")}' | wireshark -k -i -`);
  update($("save"), "href", address("saved"));
  for (const [id, wanted] of ORDERS) enable(id, state !== wanted);
}

function stopListening() {
  listener = null;
  $("save").hidden = $("frames").hidden = true;
  setText($("frames-note"), "");
}

async function listen() {
  const mine = (listener = { link: $("link").value }), link = ends(), box = $("frames");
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

const ORDERS = [["cut", "down"], ["silence", "silent"], ["mend", "up"]];
for (const [id, state] of ORDERS) onPress(id, () => order("set_link", { ...ends(), state }));
on("news choice", showState);
$("listen").addEventListener("change", () => ($("listen").checked ? listen() : stopListening()));
