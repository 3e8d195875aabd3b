// Telling what is current from what is old. All that is shown has a stamp: see lab/stamps.py.
import { $, GONE, announce, ask, on, setText, view } from "./shared.js";

const RETRY_AFTER = 5, REVIEW_EVERY = 0.25;
const ON_THE_MAP = { paths: "paths", tables: "rings", load: "load", pulses: "landmarks", change: "dots" };
const readings = {};

function holds({ until = Infinity, ...counts }) {
  const { state, time } = view.news;
  return view.inTouch && time <= until && Object.entries(counts).every(([name, count]) => count >= state[name]);
}

/** A part is one of the news, or a Reading. With nothing to show, it is not old. */
export function isOld(part) {
  const stamp = view.news.stamps[part] ?? readings[part].answer?.stamp;
  return Boolean(stamp) && !holds(stamp);
}

/** The answer to a question that follows what is chosen. It is asked again whenever that is due. */
export class Reading {
  /** The server's answer; or `{ refusal }`; or null while there is none to the present question. */
  answer = null;
  asking = false;
  #question = "null";
  #answered = 0;

  /** `argsOf()` gives null for no question. `isDue(age)` is given the seconds since the answer. */
  constructor(op, argsOf, isDue) {
    Object.assign(this, { op, argsOf, isDue });
    readings[op] = this;
    on("news choice", () => this.#review());
    setInterval(() => view.news && this.#review(), 1000 * REVIEW_EVERY);
  }

  async renew() {
    const question = this.#question, { state, time } = view.news;
    if (this.asking || question === "null") return;
    this.asking = true;
    announce("reading");
    const answer = await ask(this.op, JSON.parse(question)).catch(({ message, status = GONE }) => {
      if (status === GONE && this.answer) return this.answer; // It stays as it was last seen.
      // Bad input stays bad until the network changes. Any other failure may pass by itself.
      return { refusal: message, stamp: status === 400 ? state : { ...state, until: time + RETRY_AFTER } };
    });
    this.asking = false;
    if (question === this.#question) [this.answer, this.#answered] = [answer, performance.now()];
    announce("reading");
    this.#review();
  }

  #review() {
    const question = JSON.stringify(this.argsOf());
    if (question !== this.#question) {
      [this.#question, this.answer] = [question, null];
      announce("reading");
    }
    if (view.inTouch && (!this.answer || this.isDue((performance.now() - this.#answered) / 1000))) this.renew();
  }
}

/** `drawn` says which parts have anything on the map. */
export function markOld(drawn) {
  for (const element of document.querySelectorAll("[data-from]")) element.classList.toggle("old", isOld(element.dataset.from));
  for (const part of ["condition", ...Object.keys(ON_THE_MAP)]) $("map").classList.toggle(`old-${part}`, isOld(part));
  const old = Object.keys(ON_THE_MAP).filter((part) => drawn[part] && isOld(part)).map((part) => ON_THE_MAP[part]);
  setText($("old"), isOld("condition") ? "The whole map is old" : old.length ? `Old, and in grey: ${old.join(", ")}` : "");
}
