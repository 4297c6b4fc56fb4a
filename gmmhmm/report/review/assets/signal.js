// Drawing the waveform and the spectrogram.
"use strict";

const MARGIN_SECONDS = 10; // loaded on each side of the view, so that scrolling keeps one scale of loudness
const DYNAMIC_RANGE_DB = 55;
const SPECTROGRAM_EMPHASIS = 0.98; // 6 dB an octave from about 50 Hz
const MOST_WINDOWS_PER_COLUMN = 3;

/** Some of an utterance's samples, with their peaks. */
class Excerpt {
  static async around(entry, view) {
    const start = view.start - MARGIN_SECONDS;
    const end = view.end + MARGIN_SECONDS;
    return new Excerpt(start, end, await loadSamples(entry, start, end));
  }

  constructor(start, end, samples) {
    Object.assign(this, { start, end, samples });
    const emphasised = new Float32Array(samples.length);
    let peak = 1e-6;
    for (let index = 1; index < samples.length; index++) {
      emphasised[index] = samples[index] - SPECTROGRAM_EMPHASIS * samples[index - 1];
      peak = Math.max(peak, Math.abs(samples[index]));
    }
    this.emphasised = emphasised;
    this.peak = peak;
    this.loudPower = loudPower(emphasised);
  }

  covers(view) {
    const windowRoom = 0.1;
    return this.start + windowRoom <= view.start && view.end <= this.end - windowRoom;
  }

  /** The index, with its fraction, at which each of so many columns starts. */
  columns(view, count) {
    const first = (view.start - this.start) * run.rate;
    return { first, step: ((view.end - view.start) * run.rate) / count };
  }
}

/** The mean square that one in twenty frames of sound exceeds. Unlike the greatest, it takes no notice of a click. */
function loudPower(samples) {
  const frame = Math.round(0.02 * run.rate);
  const powers = [];
  for (let first = 0; first + frame <= samples.length; first += frame) {
    let sum = 0;
    for (let index = first; index < first + frame; index++) sum += samples[index] ** 2;
    if (sum > 1e-12) powers.push(sum / frame);
  }
  return Float64Array.from(powers).sort()[Math.floor(0.95 * powers.length)] ?? 1;
}

/** Clears the canvas, and gives it so many pixels for each of the page's. */
function resized(canvas, density) {
  canvas.width = Math.max(1, Math.round(canvas.clientWidth * density));
  canvas.height = Math.max(1, Math.round(canvas.clientHeight * density));
  return canvas.getContext("2d");
}

function drawWaveform(canvas, excerpt, view) {
  const context = resized(canvas, devicePixelRatio);
  const { samples } = excerpt;
  const { first, step } = excerpt.columns(view, canvas.width);
  const y = (sample) => (canvas.height / 2) * (1 - (0.95 * sample) / excerpt.peak);
  context.fillStyle = context.strokeStyle = getComputedStyle(canvas).color;
  if (step < 2) {
    context.lineWidth = devicePixelRatio;
    for (let index = Math.floor(first); index <= first + step * canvas.width + 1; index++) {
      context.lineTo((index - first) / step, y(samples[index]));
    }
    context.stroke();
    return;
  }
  for (let column = 0; column < canvas.width; column++) {
    let least = Infinity;
    let most = -Infinity;
    for (let index = Math.floor(first + column * step); index <= first + (column + 1) * step; index++) {
      least = Math.min(least, samples[index]);
      most = Math.max(most, samples[index]);
    }
    context.fillRect(column, y(most) - 0.5, 1, y(least) - y(most) + 1);
  }
}

/** `windowSeconds` is the effective length of a Gaussian window, as in Praat. */
function drawSpectrogram(canvas, excerpt, view, { windowSeconds, topHertz }) {
  const context = resized(canvas, 1);
  const { width, height } = canvas;
  const analyser = new Analyser(Math.round(2 * windowSeconds * run.rate));
  const { first, step } = excerpt.columns(view, width);
  // One window to a wide column would hit some glottal pulses and miss others, which shows as false stripes.
  const windows = clamp(Math.round(step / (0.5 * windowSeconds * run.rate)), 1, MOST_WINDOWS_PER_COLUMN);
  const blackDb = 10 * Math.log10(excerpt.loudPower * windows * analyser.toneGain);
  const binsPerRow = ((topHertz / run.rate) * analyser.size) / height;
  const image = context.createImageData(width, height);
  const power = new Float64Array(analyser.size / 2 + 2);
  for (let column = 0; column < width; column++) {
    power.fill(1e-30);
    for (let nth = 0; nth < windows; nth++) {
      analyser.addPower(excerpt.emphasised, Math.round(first + (column + (nth + 0.5) / windows) * step), power);
    }
    for (let bin = 0; bin < power.length; bin++) {
      const level = 1 + (10 * Math.log10(power[bin]) - blackDb) / DYNAMIC_RANGE_DB;
      power[bin] = clamp(level, 0, 1) ** 1.25;
    }
    for (let row = 0; row < height; row++) {
      const place = (height - 0.5 - row) * binsPerRow;
      const bin = Math.floor(place);
      const darkness = power[bin] + (place - bin) * (power[bin + 1] - power[bin]);
      image.data[4 * (row * width + column) + 3] = 255 * darkness; // the opacity of black
    }
  }
  context.putImageData(image, 0, 0);
}

/** Power spectra under a Gaussian window, by a radix-2 FFT. */
class Analyser {
  constructor(length) {
    const bits = Math.ceil(Math.log2(length));
    const size = (this.size = 2 ** bits);
    this.window = Float64Array.from({ length }, (_, index) => Math.exp(-48 * ((index + 0.5) / length - 0.5) ** 2));
    this.toneGain = this.window.reduce((sum, weight) => sum + weight) ** 2 / 2; // of a tone whose mean square is 1
    this.reversed = new Uint32Array(size);
    for (let index = 1; index < size; index++) {
      this.reversed[index] = (this.reversed[index >> 1] >> 1) | ((index & 1) << (bits - 1));
    }
    this.cos = Float64Array.from({ length: size / 2 }, (_, index) => Math.cos((2 * Math.PI * index) / size));
    this.sin = Float64Array.from({ length: size / 2 }, (_, index) => -Math.sin((2 * Math.PI * index) / size));
    this.real = new Float64Array(size);
    this.imaginary = new Float64Array(size);
  }

  /** Adds the spectrum of the samples around `centre` to `power`. */
  addPower(samples, centre, power) {
    const { size, window, reversed, cos, sin, real, imaginary } = this;
    const first = centre - (window.length >> 1);
    real.fill(0);
    imaginary.fill(0);
    for (let index = 0; index < window.length; index++) real[reversed[index]] = samples[first + index] * window[index];
    for (let half = 1; half < size; half *= 2) {
      const stride = size / (2 * half);
      for (let nth = 0; nth < half; nth++) {
        const turnReal = cos[nth * stride];
        const turnImaginary = sin[nth * stride];
        for (let even = nth; even < size; even += 2 * half) {
          const odd = even + half;
          const turnedReal = real[odd] * turnReal - imaginary[odd] * turnImaginary;
          const turnedImaginary = real[odd] * turnImaginary + imaginary[odd] * turnReal;
          real[odd] = real[even] - turnedReal;
          imaginary[odd] = imaginary[even] - turnedImaginary;
          real[even] += turnedReal;
          imaginary[even] += turnedImaginary;
        }
      }
    }
    for (let bin = 0; bin < power.length; bin++) power[bin] += real[bin] ** 2 + imaginary[bin] ** 2;
  }
}
