// Finding words and names in all the utterances.
"use strict";

/** Without case, accents, or the difference between apostrophes. */
function folded(text) {
  return text.normalize("NFD").replace(/[\u0300-\u036f]/g, "").replace(/[’ʼ]/g, "'").toLowerCase().normalize("NFC");
}

const foldedWords = new Map();

function foldedWord(word) {
  if (!foldedWords.has(word)) foldedWords.set(word, folded(word));
  return foldedWords.get(word);
}

/**
 * Hits as {entry, word, length}: whole words and phrases first, then names, then parts of words.
 * `word` is the number of the first word, and is missing where the name or the speaker matched.
 */
function search(entries, query) {
  const wanted = folded(query).trim();
  const terms = wanted.split(/\s+/).map((term) => term.replace(/[.,;:!?]+$/, "") || term);
  const whole = [];
  const names = [];
  const partial = [];
  for (const entry of entries) {
    entry.folded ??= { words: entry.words.map(foldedWord), names: folded(`${entry.id}\n${entry.speaker}\n${entry.file}`) };
    const { words } = entry.folded;
    for (let word = 0; word < words.length; word++) {
      if (words[word] === terms[0] && terms.every((term, nth) => words[word + nth] === term)) {
        whole.push({ entry, word, length: terms.length });
      } else if (words[word].includes(wanted)) {
        partial.push({ entry, word, length: 1 });
      }
    }
    if (entry.folded.names.includes(wanted)) names.push({ entry });
  }
  return [...whole, ...names, ...partial];
}
