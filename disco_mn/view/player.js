// Pausing, stepping and speeding a simulation.
import { $, enable, fill, on, onPress, order, setText, showIf, view } from "./shared.js";

const speeds = new Set([0.01, 0.1, 1, 10]);
const listSpeeds = () => fill($("speed"), [...speeds].sort((a, b) => a - b).map((speed) => [String(speed), `${speed}×`]));
const play = () => order("play", { speed: Number($("speed").value) });
let shownSpeed;

on("news", () => {
  const { player } = view.news;
  showIf($("player"), player);
  if (!player) return;
  setText($("time"), `${player.time.toFixed(3)} s`);
  setText($("pause"), player.speed ? "Pause" : "Play");
  for (const id of ["pause", "step"]) enable(id, view.inTouch);
  if (player.speed && player.speed !== shownSpeed) {
    speeds.add(player.speed);
    listSpeeds();
    $("speed").value = shownSpeed = player.speed;
  }
});
listSpeeds();
$("speed").value = 0.1;
onPress("pause", () => (view.news.player.speed ? order("play", { speed: 0 }) : play()));
onPress("step", () => order("step"));
$("speed").addEventListener("change", () => view.news.player.speed && play());
