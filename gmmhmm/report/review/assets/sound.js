// Reading and playing the page's copy of the sound. sound.py and tape.py write it, and explain these numbers.
"use strict";

const BLOCK_SAMPLES = 64;
const BLOCK_CHARACTERS = 1 + BLOCK_SAMPLES;
const FILE_BLOCKS = 1 << 14;
const PRE_EMPHASIS = 0.9;
const LOUDEST = 2;
const GAINS_PER_DOUBLING = 4;
const FIRST_CHARACTER = "#".charCodeAt(0);
const BACKSLASH = "\\".charCodeAt(0);
const ZERO = 45;
const SETTLING_BLOCKS = 2; // in which the de-emphasis forgets where it began

const NO_SOUND = "The page has no copy of this recording. Align again with html_audio=all to see and hear it.";

/** The samples of an utterance from `start` to `end`, with zeros beyond its ends. */
async function loadSamples(entry, start, end) {
  if (!entry.sound) throw new Error(NO_SOUND);
  const first = Math.round(start * run.rate);
  const samples = new Float32Array(Math.max(1, Math.round(end * run.rate) - first));
  const firstBlock = Math.max(0, Math.floor(first / BLOCK_SAMPLES) - SETTLING_BLOCKS);
  const endBlock = Math.min(entry.sound.blocks, Math.ceil((first + samples.length) / BLOCK_SAMPLES));
  const text = await loadBlocks(entry.sound.tape, entry.sound.first_block + firstBlock, endBlock - firstBlock);
  const decoded = decodeBlocks(text);
  const lead = first - firstBlock * BLOCK_SAMPLES; // negative if `start` is
  samples.set(decoded.subarray(Math.max(0, lead), Math.max(0, lead + samples.length)), Math.max(0, -lead));
  return samples;
}

async function loadBlocks(tape, first, count) {
  const parts = [];
  for (let file = Math.floor(first / FILE_BLOCKS); file * FILE_BLOCKS < first + count; file++) {
    const from = (first - file * FILE_BLOCKS) * BLOCK_CHARACTERS;
    const to = from + count * BLOCK_CHARACTERS;
    parts.push(load(`sound-${tape}-${file}.js`).then((text) => text.slice(Math.max(0, from), to)));
  }
  return (await Promise.all(parts)).join("");
}

function decodeBlocks(text) {
  const digit = (position) => {
    const code = text.charCodeAt(position);
    return code - FIRST_CHARACTER - (code > BACKSLASH ? 1 : 0);
  };
  const samples = new Float32Array((text.length / BLOCK_CHARACTERS) * BLOCK_SAMPLES);
  let filled = 0;
  let sample = 0;
  for (let block = 0; block < text.length; block += BLOCK_CHARACTERS) {
    const step = LOUDEST / ZERO / 2 ** (digit(block) / GAINS_PER_DOUBLING);
    for (let place = 1; place <= BLOCK_SAMPLES; place++) {
      sample = (digit(block + place) - ZERO) * step + PRE_EMPHASIS * sample;
      samples[filled++] = sample;
    }
  }
  return samples;
}

const PIECE_SECONDS = 10; // a long stretch is played in pieces, each loaded while the one before it sounds
const START_DELAY_SECONDS = 0.03;

/** Plays one stretch at a time, exact to the sample. */
class Player {
  #context = null;
  #playing = null; // {start, end, began, sources}, where `began` is on the context's clock

  get isPlaying() {
    return this.#playing !== null;
  }

  /** The time in the utterance that is being heard. */
  get position() {
    const { start, end, began } = this.#playing;
    if (began === null) return start;
    return clamp(start + this.#context.currentTime - (this.#context.outputLatency ?? 0) - began, start, end);
  }

  /** Resolves once it has ended or been stopped. */
  async play(entry, start, end) {
    this.stop();
    const playing = (this.#playing = { start, end, began: null, sources: [] });
    try {
      this.#context ??= new AudioContext({ sampleRate: run.rate });
      await this.#context.resume();
      let earlierPiece = null;
      for (let from = start; from < end; from += PIECE_SECONDS) {
        const samples = await loadSamples(entry, from, Math.min(end, from + PIECE_SECONDS));
        if (this.#playing !== playing) return;
        playing.began ??= Math.round((this.#context.currentTime + START_DELAY_SECONDS) * run.rate) / run.rate;
        const source = this.#schedule(samples, playing.began + (from - start));
        playing.sources = [...playing.sources.slice(-1), source];
        const piece = new Promise((resolve) => (source.onended = resolve));
        await earlierPiece;
        earlierPiece = piece;
      }
      await earlierPiece;
    } finally {
      if (this.#playing === playing) this.stop();
    }
  }

  stop() {
    for (const source of this.#playing?.sources ?? []) source.stop();
    this.#playing = null;
  }

  #schedule(samples, when) {
    const buffer = new AudioBuffer({ length: samples.length, sampleRate: run.rate });
    buffer.copyToChannel(samples, 0);
    const source = new AudioBufferSourceNode(this.#context, { buffer });
    source.connect(this.#context.destination);
    source.start(when);
    return source;
  }
}
