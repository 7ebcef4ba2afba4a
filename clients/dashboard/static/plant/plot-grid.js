/** Lays the plots out and draws those on screen, on animation frames, with one cursor. */

import { fill, h, setText } from "../dom.js";
import { Clock } from "./clock.js";
import { Figure } from "./figure.js";
import { eventsOf, hasManySignals, overviewOf, sectionsOf } from "./panels.js";
import { suspectsInView } from "./suspects.js";

/** @typedef {import("./panels.js").Panel} Panel */
/** @typedef {import("./panel-chart.js").Frame} Frame */

const REDRAW_MS = 150;

/** Leaves the same children in place, so that they keep the focus. @param {Element} parent @param {Element[]} children */
function keep(parent, children) {
  const same = children.length === parent.children.length && children.every((child, i) => child === parent.children[i]);
  if (!same) fill(parent, children);
}

export class PlotGrid {
  events = h("div", { class: "events" });
  #first = h("div");
  #overview = h("div");
  #others = h("div");
  plots = h("div", { class: "plots" }, h("div", { class: "first" }, this.#first, this.#overview), this.#others);
  /** @type {Map<string, HTMLDetailsElement>} By title. They are kept, so that they stay open or closed. */
  #folds = new Map();
  /** @type {number | null} The cursor, as a share of the window, so that it stays under a resting pointer. */
  #share = null;
  /** @type {string[]} The suspects of the active alarm. */
  #blamed = [];
  /** @type {string | null} The channel that was chosen in the heat map. */
  #opened = null;
  #search = "";
  /** @type {Map<string, Figure>} By all that their panel says. */
  #figures = new Map();
  /** @type {Map<Element, boolean>} */
  #onScreen = new Map();
  /** @type {Frame | null} */
  #frame = null;
  #outline = "";
  #changed = false;
  #request = 0;
  #drawnAt = -Infinity;
  #arranged = false;
  #watcher;
  #plant;
  #feed;
  #marker;
  #signal;
  #onDraw;

  /**
   * @param {import("./types.js").Plant} plant
   * @param {import("./feed.js").Feed} feed
   * @param {{marker: number | null, signal: AbortSignal, onDraw: (frame: Frame | null) => void}} options
   */
  constructor(plant, feed, { marker, signal, onDraw }) {
    this.#plant = plant;
    this.#feed = feed;
    this.#marker = marker;
    this.#signal = signal;
    this.#onDraw = onDraw;
    this.#watcher = new IntersectionObserver(
      (entries) => {
        for (const { target, isIntersecting } of entries) {
          if (this.#onScreen.has(target)) this.#onScreen.set(target, isIntersecting);
        }
        this.#schedule();
      },
      { rootMargin: "100px" },
    );
    const rebuild = () => {
      for (const figure of this.#figures.values()) figure.release();
      this.refresh();
    };
    const resized = new ResizeObserver(rebuild);
    resized.observe(this.events);
    window.addEventListener("themechange", rebuild, { signal });
    signal.addEventListener("abort", () => {
      cancelAnimationFrame(this.#request);
      this.#watcher.disconnect();
      resized.disconnect();
      for (const figure of this.#figures.values()) figure.release();
    });
  }

  /** The step under the cursor. */
  get cursor() {
    const { start, end } = this.#feed.trace;
    return this.#share === null ? null : Math.max(Math.round(start + this.#share * (end - start)), 0);
  }

  set cursor(k) {
    const { start, end } = this.#feed.trace;
    this.#point(k === null ? null : (k - start) / (end - start));
  }

  /** Say that the feed has changed. It is cheap enough to call for every sample. */
  refresh() {
    this.#changed = true;
    this.#schedule();
  }

  /** Call this with each status: it also gives plots to what has come in since. @param {string[]} suspects */
  blame(suspects) {
    this.#blamed = suspects;
    this.#rearrange();
  }

  /** Show only the plots whose name holds this text. @param {string} text */
  search(text) {
    this.#search = text.trim().toLowerCase();
    for (const fold of this.#folds.values()) fold.open = this.#opensAtFirst();
    this.#rearrange();
  }

  #opensAtFirst() {
    return this.#search !== "" || !hasManySignals(this.#plant);
  }

  #rearrange() {
    this.#arranged = false;
    this.refresh();
  }

  /** @param {number | null} share */
  #point(share) {
    this.#share = share === null ? null : Math.min(Math.max(share, 0), 1);
    this.#schedule();
  }

  #schedule() {
    if (!this.#request && !this.#signal.aborted) this.#request = requestAnimationFrame((now) => this.#draw(now));
  }

  /** @param {number} now */
  #draw(now) {
    this.#request = 0;
    const { trace, ready } = this.#feed;
    if (ready && (this.#changed || this.#frame === null)) {
      // The frame's arrays must match the trace, so nothing is drawn from an old one.
      if (now - this.#drawnAt < REDRAW_MS && this.#frame?.trace === trace) return this.#schedule();
      const fresh = this.#frame?.trace !== trace;
      this.#frame = this.#frameOf(trace);
      this.#changed = false;
      this.#drawnAt = now;
      if (fresh || !this.#arranged) this.#arrange();
      this.#arranged = true;
    }
    const frame = ready ? this.#frame : null;
    if (frame) {
      for (const figure of this.#figures.values()) {
        if (this.#onScreen.get(figure.element)) figure.draw(frame, this.cursor);
        else figure.release();
      }
    }
    this.#onDraw(frame);
  }

  /** @param {import("./trace.js").Trace} trace @returns {Frame} */
  #frameOf(trace) {
    const style = getComputedStyle(document.documentElement);
    return {
      trace,
      clock: new Clock(trace, this.#plant.period),
      steps: trace.steps(),
      start: trace.start,
      end: trace.end,
      alarms: trace.read("event", "alarm")[1],
      marker: this.#marker,
      colour: (name) => style.getPropertyValue(`--${name}`),
      rem: parseFloat(style.fontSize),
    };
  }

  #arrange() {
    const { trace, live } = this.#feed;
    const active = live && this.#blamed.length > 0;
    const suspects = active ? this.#blamed : suspectsInView(trace, live ? null : this.#marker);
    const [events, overview] = [eventsOf(this.#plant, trace), overviewOf(this.#plant, trace, suspects)];
    const found = (/** @type {Panel} */ panel) => panel.title.toLowerCase().includes(this.#search);
    const all = sectionsOf(this.#plant, trace, suspects, this.#opened);
    const [first, others] = [all.first, all.others].map((sections) =>
      sections.map(({ title, panels }) => ({ title, panels: panels.filter(found) })).filter(({ panels }) => panels.length > 0),
    );
    const outline = JSON.stringify([events, overview, first, others, active, this.#search]);
    if (outline === this.#outline) return;
    this.#outline = outline;

    const unused = this.#figures;
    this.#figures = new Map();
    const place = (/** @type {Panel} */ panel) => {
      const key = JSON.stringify(panel);
      const figure = unused.get(key) ?? this.#newFigure(panel);
      unused.delete(key);
      this.#figures.set(key, figure);
      return figure.element;
    };
    const heading = (/** @type {string} */ title) => (title === "Suspects" && !active ? "Suspects of the alarms in view" : title);
    keep(this.events, [place(events)]);
    keep(this.#overview, this.#search ? [] : [place(overview)]);
    fill(this.#first, first.flatMap(({ title, panels }) => [h("h2", null, heading(title)), ...panels.map(place)]));
    const folds = others.map(({ title, panels }) => this.#fold(title, panels.map(place)));
    keep(this.#others, first.length + others.length ? folds : [h("p", { class: "empty" }, "No signal has such a name.")]);
    for (const figure of unused.values()) {
      figure.release();
      this.#watcher.unobserve(figure.element);
      this.#onScreen.delete(figure.element);
    }
  }

  /** @param {string} title @param {HTMLElement[]} figures */
  #fold(title, figures) {
    const fold = this.#folds.get(title) ?? h("details", { open: this.#opensAtFirst() }, h("summary"), h("div"));
    this.#folds.set(title, fold);
    setText(fold.children[0], `${title} (${figures.length})`);
    keep(fold.children[1], figures);
    return fold;
  }

  /** @param {Panel} panel */
  #newFigure(panel) {
    const figure = new Figure(panel, {
      point: (share) => this.#point(share),
      select: (from, to) => this.#feed.show(to, to - from + 1),
      open: (channel) => {
        this.#opened = channel === this.#opened ? null : channel;
        this.#rearrange();
      },
    });
    this.#onScreen.set(figure.element, false);
    this.#watcher.observe(figure.element);
    return figure;
  }
}
