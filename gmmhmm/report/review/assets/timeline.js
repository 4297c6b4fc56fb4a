// The open utterance along its time axis: the overview, the signal, the tiers, and what is selected.
"use strict";

const NARROWEST_SECONDS = 0.02;
const WIDEST_SECONDS = 60;
const OPENING_SECONDS = 6;
const DRAG_PIXELS = 4; // less is a click
const BOUNDARY_PIXELS_PER_SECOND = { phones: 300, words: 80 }; // with fewer, the lines would hide the signal
const LABEL_PIXELS = { least: 8, most: 14 }; // the size of the font
const LETTER_WIDTH = 0.8; // as a share of that size
const TICK_PIXELS = 90;
const TICK_SECONDS = [0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20];

/** Puts an element over a stretch of `view`. Only the part in view counts, so that its label stays in sight. */
function placed(made, stretch, view) {
  const percent = (time) => clamp((100 * (time - view.start)) / (view.end - view.start), -0.5, 100.5);
  made.style.left = `${percent(stretch.start)}%`;
  made.style.width = `${percent(stretch.end) - percent(stretch.start)}%`;
  return made;
}

class Timeline {
  entry = null;
  tiers = {};
  view = { start: 0, end: 1 };
  selection = { start: 0, end: 0 }; // a segment of a tier, or any stretch
  #excerpt = null;
  #cursor = null;
  #drawn = new Map(); // the element of each segment in view
  #isDrawPending = false;

  /** `onPick` is told of each segment or stretch that the user points out. */
  constructor(onPick) {
    this.onPick = onPick;
    this.#watchSignal();
    this.#watchOverview();
    byId("timeline").addEventListener("wheel", (event) => this.#onWheel(event), { passive: false });
    byId("window").onchange = byId("top").onchange = () => this.#drawSoon();
    new ResizeObserver(() => this.#drawSoon()).observe(byId("signal"));
  }

  open(entry, tiers) {
    this.entry = entry;
    this.tiers = tiers;
    this.#excerpt = null;
    const whole = { start: 0, end: entry.duration };
    fill(byId("marks"), [
      ...joined(tiers.words, entry.duration / 1000).map((speech) => placed(element("i", "speech"), speech, whole)),
      ...tiers.doubts.map((place) => placed(element("i", "doubt"), place, whole)),
    ]);
    this.select({ start: 0, end: 0 });
    this.show(entry.duration > OPENING_SECONDS ? (tiers.words[0]?.start ?? 0) - 0.5 : 0, OPENING_SECONDS);
  }

  get seconds() {
    return this.view.end - this.view.start;
  }

  show(start, seconds) {
    const width = this.#allowedWidth(seconds);
    const first = clamp(start, 0, this.entry.duration - width);
    this.view = { start: first, end: first + width };
    this.#drawSoon();
  }

  centre(stretch, seconds) {
    this.show((stretch.start + stretch.end - this.#allowedWidth(seconds)) / 2, seconds);
  }

  /** Brings a stretch into view, unless it is there. */
  reveal(stretch) {
    if (this.view.start <= stretch.start && stretch.end <= this.view.end) return;
    const length = stretch.end - stretch.start;
    if (length > WIDEST_SECONDS) this.show(stretch.start - 1, WIDEST_SECONDS);
    else this.centre(stretch, Math.max(this.seconds, 1.2 * length));
  }

  /** The time `fixed` stays where it is: by default the selection if that is in view, or else the middle. */
  zoom(factor, fixed = (this.selection.start + this.selection.end) / 2) {
    const share = (fixed - this.view.start) / this.seconds;
    const kept = share > 0 && share < 1 ? share : 0.5;
    const width = this.#allowedWidth(this.seconds * factor);
    this.show(this.view.start + kept * (this.seconds - width), width);
  }

  select(stretch) {
    this.selection = stretch;
    this.#drawSoon();
  }

  /** Shows the time that is being played, or with null that none is. The view turns like a page to keep up. */
  follow(time) {
    const { start, end } = this.view;
    const wasInView = this.#cursor === null || (start <= this.#cursor && this.#cursor <= end);
    if (time !== null && wasInView && (time < start || time > end)) this.show(time - 0.05 * this.seconds, this.seconds);
    this.#cursor = time;
    this.#drawCursor();
  }

  #allowedWidth(seconds) {
    return Math.min(clamp(seconds, NARROWEST_SECONDS, WIDEST_SECONDS), this.entry.duration);
  }

  #drawSoon() {
    if (this.#isDrawPending || !this.entry) return;
    this.#isDrawPending = true;
    requestAnimationFrame(() => {
      this.#isDrawPending = false;
      placed(byId("in-view"), this.view, { start: 0, end: this.entry.duration });
      this.#drawSelection(this.selection);
      const pixelsPerSecond = byId("signal").clientWidth / this.seconds;
      this.#drawTiers(pixelsPerSecond);
      this.#drawBoundaries(pixelsPerSecond);
      this.#drawTimes(pixelsPerSecond);
      this.#drawCursor();
      this.#drawSignal();
    });
  }

  #isInView({ start, end }) {
    return end >= this.view.start && start <= this.view.end;
  }

  #drawSelection(stretch) {
    placed(byId("selection"), stretch, this.view).hidden = stretch.end === 0 || !this.#isInView(stretch);
  }

  #drawTiers(pixelsPerSecond) {
    this.#drawn.clear();
    const rows = [];
    for (const [name, segments] of Object.entries(this.tiers)) {
      if (!segments.length && name !== "doubts") continue;
      const inView = segments.filter((segment) => this.#isInView(segment));
      const row = element("div", "tier", ...inView.map((segment) => this.#segmentElement(segment, pixelsPerSecond)));
      row.dataset.tier = name;
      rows.push(row);
    }
    fill(byId("tiers"), rows);
  }

  #drawBoundaries(pixelsPerSecond) {
    const lines = [];
    for (const [name, leastPixels] of Object.entries(BOUNDARY_PIXELS_PER_SECOND)) {
      if (pixelsPerSecond < leastPixels) continue;
      const inView = this.tiers[name].filter((segment) => this.#isInView(segment));
      for (const time of new Set(inView.flatMap(({ start, end }) => [start, end]))) {
        lines.push(placed(element("i", name), { start: time, end: time }, this.view));
      }
    }
    fill(byId("boundaries"), lines);
  }

  #segmentElement(segment, pixelsPerSecond) {
    const made = placed(element("div", "segment"), segment, this.view);
    const pixels = (Math.min(segment.end, this.view.end) - Math.max(segment.start, this.view.start)) * pixelsPerSecond;
    made.append(fittedLabel(segment.label, pixels));
    made.classList.toggle("selected", segment === this.selection);
    made.title = segment.label;
    if ("confidence" in segment) made.style.background = shade(segment.confidence);
    made.onpointerdown = (event) => event.button || this.onPick(segment);
    this.#drawn.set(segment, made);
    return made;
  }

  /** On the clock of the audio file, of which the utterance may be a part. */
  #drawTimes(pixelsPerSecond) {
    const { offset } = this.entry;
    const step = TICK_SECONDS.find((seconds) => seconds * pixelsPerSecond >= TICK_PIXELS) ?? TICK_SECONDS.at(-1);
    const decimals = Math.max(0, Math.ceil(-Math.log10(step) - 1e-9));
    const ticks = [];
    for (let nth = Math.ceil((offset + this.view.start) / step); nth * step < offset + this.view.end; nth++) {
      const start = nth * step - offset;
      ticks.push(placed(element("span", "", clock(nth * step, decimals)), { start, end: start + step }, this.view));
    }
    fill(byId("times"), ticks);
  }

  #drawCursor() {
    const time = this.#cursor;
    const instant = { start: time, end: time };
    placed(byId("cursor"), instant, this.view).hidden = time === null || !this.#isInView(instant);
    for (const [segment, made] of this.#drawn) {
      made.classList.toggle("sounding", time !== null && segment.start <= time && time < segment.end);
    }
  }

  async #drawSignal() {
    const { entry, view } = this;
    const topHertz = Math.min(Number(byId("top").value), entry.bandwidth);
    drawFrequencies(topHertz);
    if (!this.#excerpt?.covers(view)) {
      resized(byId("waveform"), 1); // or they would lie under another stretch's labels meanwhile
      resized(byId("spectrogram"), 1);
      const loaded = await Excerpt.around(entry, view).catch((error) => error);
      if (this.view !== view) return;
      byId("notice").textContent = loaded instanceof Error ? loaded.message : "";
      if (loaded instanceof Error) return;
      this.#excerpt = loaded;
    }
    drawWaveform(byId("waveform"), this.#excerpt, view);
    drawSpectrogram(byId("spectrogram"), this.#excerpt, view, { windowSeconds: Number(byId("window").value), topHertz });
  }

  #timeAt(event) {
    return this.view.start + shareAcross(byId("signal"), event) * this.seconds;
  }

  /** A click chooses where to play from, and a drag chooses a stretch. */
  #watchSignal() {
    const stretch = (down, event) => {
      const isClick = Math.abs(event.clientX - down.clientX) < DRAG_PIXELS;
      const times = [this.#timeAt(down), this.#timeAt(isClick ? down : event)];
      return { start: Math.min(...times), end: Math.max(...times) };
    };
    watchDrags(
      byId("signal"),
      (down, event) => this.#drawSelection(stretch(down, event)),
      (down, event) => this.onPick(stretch(down, event)),
    );
  }

  #watchOverview() {
    const move = (_, event) => {
      const time = shareAcross(byId("overview"), event) * this.entry.duration;
      this.centre({ start: time, end: time }, this.seconds);
    };
    watchDrags(byId("overview"), move, move);
  }

  /** A pinch comes as a wheel with Ctrl. */
  #onWheel(event) {
    event.preventDefault();
    if (event.ctrlKey || event.metaKey) {
      this.zoom(Math.exp(clamp(event.deltaY, -30, 30) / 100), this.#timeAt(event));
    } else {
      const share = (event.deltaX + event.deltaY) / byId("signal").clientWidth;
      this.show(this.view.start + share * this.seconds, this.seconds);
    }
  }
}

/** A short label shrinks to fit, or else goes: cut off, one phone could pass for another. A long one ends in dots. */
function fittedLabel(label, pixels) {
  const size = pixels / (LETTER_WIDTH * Math.min(label.length, 8));
  if (size < LABEL_PIXELS.least && pixels < 4 * LABEL_PIXELS.least) return "";
  const made = element("bdi", "", label);
  made.style.fontSize = `${clamp(size, LABEL_PIXELS.least, LABEL_PIXELS.most)}px`;
  return made;
}

/** The stretches that segments make, where gaps of under `gap` seconds are closed. */
function joined(segments, gap) {
  const stretches = [];
  for (const { start, end } of segments) {
    if (start - stretches.at(-1)?.end < gap) stretches.at(-1).end = end;
    else stretches.push({ start, end });
  }
  return stretches;
}

function drawFrequencies(topHertz) {
  const step = topHertz > 2000 ? 1000 : 500;
  const ticks = [];
  for (let hertz = 0; hertz <= topHertz; hertz += step) {
    const tick = element("span", "", hertz + step > topHertz ? `${hertz / 1000} kHz` : `${hertz / 1000}`);
    tick.style.bottom = `${(100 * hertz) / topHertz}%`;
    ticks.push(tick);
  }
  fill(byId("frequencies"), ticks.slice(1));
}

/** How far across an element the pointer is, from 0 to 1. */
function shareAcross(area, event) {
  const box = area.getBoundingClientRect();
  return clamp((event.clientX - box.left) / box.width, 0, 1);
}

/** Both functions are given the event that began the drag, and the latest. */
function watchDrags(area, onMove, onEnd) {
  area.onpointerdown = (down) => {
    if (down.button) return;
    area.setPointerCapture(down.pointerId);
    area.onpointermove = (event) => onMove(down, event);
    area.onpointerup = (event) => onEnd(down, event);
  };
  area.onlostpointercapture = () => (area.onpointermove = area.onpointerup = null);
}
