// The lists beside the open utterance: recordings or search hits, missing words, skipped files, and notes.
"use strict";

const ROWS_AT_A_TIME = 100;
const CONTEXT_WORDS = 3;
const OPENING_WORDS = 12;

const byDoubt = (one, other) => one.confidence - other.confidence;
const names = new Intl.Collator(undefined, { numeric: true });
const ORDERS = {
  doubt: byDoubt,
  places: (one, other) => other.places - one.places || byDoubt(one, other),
  name: (one, other) => names.compare(one.id, other.id),
};

class Sidebar {
  entries = []; // in the chosen order
  #hits = []; // of the search; without one, every entry is a hit
  #current = null; // the hit that is open
  #items = []; // of the tab, of which only the first have rows
  #rowOf = null;

  /** `onOpen` is told of each hit that the user chooses. */
  constructor(onOpen) {
    this.onOpen = onOpen;
    byId("summary").textContent = summary();
    byId("order").onchange = () => this.#sort();
    byId("search").oninput = () => this.#search();
    const list = byId("list");
    list.onscroll = () => {
      if (list.scrollTop + 2 * list.clientHeight > list.scrollHeight) this.#addRows(list.children.length + ROWS_AT_A_TIME);
    };
    this.#sort();
  }

  /** Opens the hit so many rows from the current one, or else the first. */
  step(rows) {
    const current = this.#hits.indexOf(this.#current);
    const hit = this.#hits[current < 0 ? 0 : current + rows];
    if (hit) this.#open(hit);
  }

  /** Marks the row of an entry that was opened in some other way. */
  mark(entry) {
    if (this.#current?.entry !== entry) this.#markHit(this.#hits.find((hit) => hit.entry === entry));
  }

  #open(hit) {
    this.#markHit(hit);
    this.onOpen(hit);
  }

  #markHit(hit) {
    this.#current = hit;
    byId("list").querySelector(".current")?.classList.remove("current");
    const index = this.#items.indexOf(hit);
    if (index < 0) return;
    this.#addRows(index + 1);
    const row = byId("list").children[index];
    row.classList.add("current");
    row.scrollIntoView({ block: "nearest" });
  }

  #sort() {
    this.entries = [...run.entries].sort(ORDERS[byId("order").value]);
    this.#search();
  }

  #search() {
    const query = byId("search").value.trim();
    this.#hits = query ? search(this.entries, query) : this.entries.map((entry) => ({ entry }));
    this.#current = query ? null : this.#hits.find((hit) => hit.entry === this.#current?.entry);
    this.#showTab("Recordings");
  }

  #showTab(chosen) {
    const { skipped, messages, guesses_file: guessesFile } = run.notes;
    const isSearch = byId("search").value.trim() !== "";
    const tabs = {
      Recordings: {
        items: this.#hits,
        rowOf: (hit) => clickable(hitRow(hit), () => this.#open(hit)),
        note: isSearch ? counted(this.#hits.length, "match", "matches") : "",
      },
      Guessed: {
        items: run.missing_words,
        rowOf: (missing) => clickable(missingWordRow(missing), () => this.#find(missing.word)),
        note: `Words that the lexicon lacks.${guessesFile ? ` Correct the guesses in ${guessesFile}.` : ""}`,
      },
      Skipped: { items: skipped, rowOf: skippedRow, note: "These were not aligned." },
      Notes: { items: messages, rowOf: (message) => element("li", "", message), note: "Of the whole run." },
    };
    const buttons = [];
    for (const [name, { items }] of Object.entries(tabs)) {
      if (!items.length && name !== "Recordings") continue;
      const count = name === "Recordings" ? run.entries.length : items.length;
      const button = element("button", name === chosen ? "current" : "", `${name} `, element("small", "", count));
      buttons.push(clickable(button, () => this.#showTab(name)));
    }
    fill(byId("tabs"), buttons);
    byId("order").hidden = chosen !== "Recordings";
    byId("list-note").textContent = tabs[chosen].note;
    this.#items = tabs[chosen].items;
    this.#rowOf = tabs[chosen].rowOf;
    byId("list").replaceChildren();
    byId("list").scrollTop = 0;
    this.#addRows(ROWS_AT_A_TIME);
    byId("list").children[this.#items.indexOf(this.#current)]?.classList.add("current");
  }

  #find(word) {
    byId("search").value = word;
    this.#search();
    this.step(0);
  }

  /** Up to `count` in all. */
  #addRows(count) {
    const list = byId("list");
    for (const item of this.#items.slice(list.children.length, count)) list.append(this.#rowOf(item));
  }
}

function summary() {
  const total = (amountOf) => run.entries.reduce((sum, entry) => sum + amountOf(entry), 0);
  const minutes = total((entry) => entry.duration) / 60;
  return [
    minutes < 120 ? `${minutes.toFixed(1)} min` : `${(minutes / 60).toFixed(1)} h`,
    counted(total((entry) => entry.words.length), "word"),
    counted(total((entry) => entry.places), "doubtful place"),
  ].join(" · ");
}

function clickable(made, action) {
  made.classList.add("clickable");
  made.onclick = action;
  return made;
}

function hitRow({ entry, word, length }) {
  const score = element("span", "score", entry.confidence.toFixed(2));
  score.style.background = shade(entry.confidence);
  const heading = element("div", "heading", element("bdi", "", entry.id), score);
  const words = (first, end) => entry.words.slice(Math.max(0, first), end).join(" ");
  const excerpt = element("div", "excerpt");
  excerpt.dir = "auto";
  if (word !== undefined) {
    const found = element("mark", "", words(word, word + length));
    excerpt.append(words(word - CONTEXT_WORDS, word), " ", found, " ", words(word + length, word + OPENING_WORDS));
    return element("li", "", heading, excerpt);
  }
  excerpt.append(words(0, OPENING_WORDS));
  return element("li", "", heading, excerpt, element("div", "badges", ...badges(entry)));
}

function badges({ flags, places }) {
  const badge = (className, text, count) => element("span", className, count > 1 ? `${text} ×${count}` : text);
  const made = [...new Set(flags)].map((kind) => badge("flag", kind, flags.filter((flag) => flag === kind).length));
  if (places > flags.length) made.push(badge("", counted(places - flags.length, "doubtful word"), 1));
  return made;
}

function missingWordRow({ word, count, phones }) {
  const heading = element("div", "heading", element("bdi", "", word), element("small", "", `×${count}`));
  return element("li", "", heading, element("div", "detail", phones.join(" | ") || "aligned as noise"));
}

function skippedRow({ id, reason }) {
  return element("li", "", element("div", "heading", element("bdi", "", id)), element("div", "detail", reason));
}
