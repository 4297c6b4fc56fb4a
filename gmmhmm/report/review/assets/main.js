// Opening an utterance, and the commands of the buttons and keys.
"use strict";

const CONTEXT_SECONDS = 0.7;
const CLOSE_UP_SECONDS = 3; // the view of a doubtful place or a search hit
const ZOOM_STEP = 2;
const EXPLANATIONS = {
  untranscribed: "speech that the transcript leaves out",
  unspoken: "words of the transcript that were not found",
  mismatched: "words that fit badly",
  overlong: "longer than anyone says it",
  unsure: "a word of low confidence",
};

const player = new Player();
const timeline = new Timeline(pick);
const sidebar = new Sidebar(openHit);
let wantedEntry = null; // the last that was asked for, whose labels may still be loading
let transcriptWords = []; // an element for each word

/** Whether it is now open. It is not if its labels cannot be loaded, or another has been asked for meanwhile. */
async function openEntry(entry) {
  wantedEntry = entry;
  if (entry === timeline.entry) return true;
  const tiers = await loadTiers(entry).catch(showError);
  if (!tiers || wantedEntry !== entry) return false;
  player.stop();
  timeline.open(entry, tiers);
  sidebar.mark(entry);
  history.replaceState(null, "", `#${new URLSearchParams({ id: entry.id })}`);
  byId("name").textContent = entry.id;
  fill(byId("facts"), facts(entry));
  transcriptWords = tiers.words.map(transcriptWord);
  fill(byId("transcript"), transcriptWords.flatMap((word) => [word, " "]));
  byId("transcript").scrollTop = 0;
  byId("status").textContent = "Click a word or a phone to hear it, or drag across the signal.";
  return true;
}

async function openHit({ entry, word, length }) {
  if (!(await openEntry(entry)) || word === undefined) return;
  const words = timeline.tiers.words.slice(word, word + length);
  closeUp(length === 1 ? words[0] : { start: words[0].start, end: words.at(-1).end });
}

function facts({ speaker, file, offset, duration, confidence }) {
  const extent = offset ? `${clock(offset, 2)} to ${clock(offset + duration, 2)}` : clock(duration, 2);
  const texts = [file, duration + offset < 60 ? `${extent} s` : extent, `speaker ${speaker}`, `confidence ${confidence.toFixed(2)}`];
  return texts.map((text) => element("bdi", "", text));
}

function transcriptWord(word) {
  const made = element("span", "", word.label);
  made.style.background = shade(word.confidence);
  made.onclick = () => pickInView(word);
  return made;
}

function showError(error) {
  fill(byId("status"), [element("strong", "error", error.message)]);
}

/** Selects a segment or a stretch, and plays it. */
function pick(stretch) {
  timeline.select(stretch);
  showSelection(stretch);
  markWord((stretch.start + stretch.end) / 2);
  if (stretch.end > stretch.start) play(stretch);
  else if (stretch.kind) COMMANDS.playInContext(); // unspoken words take no time
  else player.stop();
}

function pickInView(stretch) {
  timeline.reveal(stretch);
  pick(stretch);
}

function closeUp(stretch) {
  timeline.centre(stretch, Math.min(timeline.seconds, CLOSE_UP_SECONDS));
  pickInView(stretch);
}

function showSelection(stretch) {
  const { label, start, end, confidence, kind } = stretch;
  const { offset } = timeline.entry;
  const { doubts } = timeline.tiers;
  const times = end > start ? [start, end] : [start];
  const texts = [
    kind && `${EXPLANATIONS[kind]} (place ${doubts.indexOf(stretch) + 1} of ${doubts.length})`,
    times.map((time) => clock(offset + time, 3)).join(" to "),
    end > start && `${Math.round(1000 * (end - start))} ms`,
    confidence !== undefined && `confidence ${confidence.toFixed(2)}`,
  ];
  const parts = texts.filter(Boolean).map((text) => element("span", "", text));
  fill(byId("status"), label === undefined ? parts : [element("bdi", "label", label), ...parts]);
}

/** In the transcript, the word that is spoken at this time. */
function markWord(time) {
  const word = transcriptWords[timeline.tiers.words.findIndex(({ start, end }) => start <= time && time < end)];
  if (!word || word.className) return;
  byId("transcript").querySelector(".current")?.removeAttribute("class");
  word.className = "current";
  word.scrollIntoView({ block: "nearest" });
}

let nextFrame = 0;

function play({ start, end }) {
  player.play(timeline.entry, Math.max(0, start), Math.min(end, timeline.entry.duration)).catch(showError);
  cancelAnimationFrame(nextFrame);
  timeline.follow(null);
  followPlayback();
}

function followPlayback() {
  byId("play").textContent = player.isPlaying ? "Stop" : "Play";
  timeline.follow(player.isPlaying ? player.position : null);
  if (!player.isPlaying) return;
  markWord(player.position);
  nextFrame = requestAnimationFrame(followPlayback);
}

/** The segment after the selection, or with a `direction` of -1 the one before it. */
function neighbour(segments, direction) {
  const { selection } = timeline;
  if (segments.includes(selection)) return segments[segments.indexOf(selection) + direction];
  if (direction > 0) return segments.find((segment) => segment.start >= selection.start);
  return segments.findLast((segment) => segment.start < selection.start);
}

function stepSegment(direction) {
  const { words, phones } = timeline.tiers;
  const segment = neighbour(phones.includes(timeline.selection) ? phones : words, direction);
  if (segment) pickInView(segment);
}

/** After an utterance's last place, it goes on to the next utterance in the list that has any. */
async function stepPlace(direction) {
  const place = neighbour(timeline.tiers.doubts, direction);
  if (place) return closeUp(place);
  const entries = direction > 0 ? sidebar.entries : [...sidebar.entries].reverse();
  const entry = entries.slice(entries.indexOf(timeline.entry) + 1).find(({ places }) => places);
  if (!entry) byId("status").textContent = `There is no ${direction > 0 ? "further" : "earlier"} doubtful place.`;
  else if (await openEntry(entry)) closeUp(timeline.tiers.doubts.at(direction > 0 ? 0 : -1));
}

function playOrStop() {
  const { selection, view, entry } = timeline;
  if (player.isPlaying) {
    const { position } = player;
    player.stop();
    if (position > selection.end) pick({ start: position, end: position }); // to go on from there
    return;
  }
  const isInView = view.start <= selection.start && selection.start < view.end;
  play({ start: isInView ? selection.start : view.start, end: entry.duration });
}

function zoomToSelection() {
  const { start, end } = timeline.selection;
  if (end > start) timeline.centre({ start, end }, 1.5 * (end - start));
}

const COMMANDS = {
  playOrStop,
  playAgain: () => play(timeline.selection.end > timeline.selection.start ? timeline.selection : timeline.view),
  playInContext: () => play({ start: timeline.selection.start - CONTEXT_SECONDS, end: timeline.selection.end + CONTEXT_SECONDS }),
  nextPlace: () => stepPlace(1),
  previousPlace: () => stepPlace(-1),
  nextSegment: () => stepSegment(1),
  previousSegment: () => stepSegment(-1),
  nextRow: () => sidebar.step(1),
  previousRow: () => sidebar.step(-1),
  zoomIn: () => timeline.zoom(1 / ZOOM_STEP),
  zoomOut: () => timeline.zoom(ZOOM_STEP),
  zoomToSelection,
  zoomToAll: () => timeline.centre(timeline.view, Infinity),
  search: () => byId("search").select(),
};

const KEYS = {
  " ": "playOrStop",
  Enter: "playAgain",
  c: "playInContext",
  n: "nextPlace",
  p: "previousPlace",
  ArrowRight: "nextSegment",
  ArrowLeft: "previousSegment",
  ArrowDown: "nextRow",
  ArrowUp: "previousRow",
  "+": "zoomIn",
  "=": "zoomIn",
  "-": "zoomOut",
  z: "zoomToSelection",
  a: "zoomToAll",
  "/": "search",
};

function onKey(event) {
  const { key, target } = event;
  if (event.ctrlKey || event.metaKey || event.altKey || event.isComposing) return;
  if (target === byId("search")) {
    if (key === "Enter" || key === "ArrowDown") {
      event.preventDefault();
      sidebar.step(0);
    }
    if (["Enter", "ArrowDown", "Escape"].includes(key)) target.blur();
    return;
  }
  const isForControl = target.matches("select") || (target.matches("button") && [" ", "Enter"].includes(key));
  const command = KEYS[key] ?? KEYS[key.toLowerCase()];
  if (isForControl || !command) return;
  event.preventDefault();
  COMMANDS[command]();
}

function start() {
  byId("incomplete").remove();
  for (const part of document.querySelectorAll("aside, main")) part.hidden = false;
  for (const button of document.querySelectorAll("[data-command]")) button.onclick = COMMANDS[button.dataset.command];
  byId("legend").firstElementChild.style.background = `linear-gradient(to right, ${[0, 0.25, 0.5, 0.75, 1].map(shade)})`;
  document.addEventListener("keydown", onKey);
  // A control that the mouse has used must not keep the keys to itself.
  document.addEventListener("click", (event) => event.detail && event.target.closest("button")?.blur());
  document.addEventListener("change", (event) => event.target.matches("select") && event.target.blur());

  const id = new URLSearchParams(location.hash.slice(1)).get("id");
  openEntry(run.entries.find((entry) => entry.id === id) ?? sidebar.entries[0]);
}

start();
