// The run's data, and what every part of the page uses. Times are seconds from the start of the open utterance.
"use strict";

const byId = (id) => document.getElementById(id);
const clamp = (value, least, most) => Math.max(least, Math.min(most, value));
const counted = (count, noun, plural = `${noun}s`) => `${count.toLocaleString("en")} ${count === 1 ? noun : plural}`;

const run = JSON.parse(byId("run").textContent);

/** Strings among `children` become text, never markup. */
function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

/** As `replaceChildren`, for more of them than a call takes arguments. */
function fill(parent, children) {
  const fragment = document.createDocumentFragment();
  for (const child of children) fragment.append(child);
  parent.replaceChildren(fragment);
}

/** Such as 3.25 or 1:02:03.25. */
function clock(seconds, decimals) {
  const rounded = Number(seconds.toFixed(decimals));
  const parts = [Math.floor(rounded / 3600), Math.floor(rounded / 60) % 60, (rounded % 60).toFixed(decimals)];
  while (parts[0] === 0) parts.shift();
  return parts.map((part, index) => (index && part < 10 ? `0${part}` : part)).join(":");
}

/** From red at 0 through yellow to white at 1. It also darkens, for those who cannot tell the hues apart. */
function shade(confidence) {
  return `hsl(${4 + 52 * confidence} 95% ${68 + 32 * confidence ** 2}%)`;
}

const FILES_IN_MEMORY = 24;
const loadedFiles = new Map(); // promises by name, the least recently used first

/** What a data file delivers. A page on disk cannot fetch a file, but it can run one as a script. */
function load(name) {
  const promise = loadedFiles.get(name) ?? runScript(name);
  loadedFiles.delete(name);
  loadedFiles.set(name, promise);
  if (loadedFiles.size > FILES_IN_MEMORY) loadedFiles.delete(loadedFiles.keys().next().value);
  return promise;
}

function runScript(name) {
  const script = document.createElement("script");
  script.src = `index_files/${name}`;
  return new Promise((resolve, reject) => {
    script.onload = script.onerror = () => {
      script.remove();
      if (script.delivered) resolve(script.delivered);
      else reject(new Error(`index_files/${name} is missing or damaged. Align again with overwrite=true, and reload.`));
    };
    document.head.append(script);
  });
}

/** Each data file is one call of this. */
function deliver(data) {
  document.currentScript.delivered = data;
}

/** An utterance's tiers by name. Each is a list of {label, start, end}, in order. */
async function loadTiers(entry) {
  const labels = new Map(await load(entry.labels)).get(entry.id);
  if (!labels) throw new Error("The results have changed. Reload the page.");
  const timed = (label, start, end) => ({ label, start: start / 1000, end: end / 1000 });
  const scored = ([label, start, end, percent]) => ({ ...timed(label, start, end), confidence: percent / 100 });
  return {
    words: labels.words.map(scored),
    phones: labels.phones.map(scored),
    speakers: labels.turns.map((turn) => timed(...turn)),
    doubts: labels.places.map(([start, end, kind, text]) => ({
      ...timed(text ? `${kind}: ${text}` : kind, start, end),
      kind,
    })),
  };
}
