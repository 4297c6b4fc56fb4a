"""A made-up language in which each phone is a chord, spoken by speakers of different pitch and colour."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

RATE = 16000
CHORDS = {
    "A": (750, 1250, 2600),
    "I": (300, 2300, 3100),
    "U": (330, 800, 2300),
    "M": (250, 1700, 4200),
    "S": (3600, 5000, 6300),
    "K": (1500, 3300, 5600),
}
LEXICON = {
    "ma": ["M A"],
    "ski": ["S K I"],
    "sum": ["S U M"],
    "kami": ["K A M I", "K U M I"],
    "us": ["U S"],
    "miku": ["M I K U"],
    "i": ["I"],
    "asa": ["A S A"],
}
QUICK_RECIPE = [
    "recipe.stages.mono.passes=6",
    "recipe.stages.tri.passes=2",
    "recipe.stages.lda.passes=2",
    "recipe.stages.sat.passes=3",
]
NETWORK_EPOCHS = 3
QUICK_NETWORK = [
    f"recipe.stages.hybrid.passes={NETWORK_EPOCHS}",
    "recipe.stages.hybrid.network.architecture.width=32",
    "recipe.stages.hybrid.network.architecture.dilations=[1,2]",
    "recipe.stages.hybrid.network.batch_frames=512",
    "recipe.stages.hybrid.network.learning_rate=0.01",
]


@dataclass(frozen=True)
class Toy:
    train: Path  # MFA-style folders, one for each speaker
    test: Path
    lexicon: Path
    lm: Path  # an ARPA bigram
    truth: dict  # of the test utterances: ID to [(word, start, end)]


class Spoken(NamedTuple):
    samples: np.ndarray
    words: list  # each is (label, start, end)
    phones: list


def speak(words, random, pitch=1.0):
    """Samples, and each word's (word, start, end)."""
    return speak_with_phones(words, random, pitch)[:2]


def speak_with_phones(words, random, pitch=1.0):
    """A word never follows one that ends in its first phone unpaused."""
    phone_times = []
    pieces, times, last = [np.zeros(random.integers(2400, 4000))], [], None
    colour = np.array([1.0, pitch**6, pitch**-6])
    for word in words:
        phones = random.choice(LEXICON[word]).split()
        if last and (last == phones[0] or random.random() < 0.3):
            pieces.append(np.zeros(random.integers(1600, 3200)))
        start = sum(map(len, pieces))
        for phone in phones:
            time = np.arange(random.integers(1100, 2000)) / RATE
            hertz = np.array(CHORDS[phone]) * pitch * random.normal(1, 0.015, 3)
            glide = time * (1 + 0.15 * time)
            pieces.append(0.1 * colour @ np.sin(2 * np.pi * hertz[:, None] * glide))
            phone_times.append((phone, sum(map(len, pieces[:-1])) / RATE, sum(map(len, pieces)) / RATE))
        times.append((str(word), start / RATE, sum(map(len, pieces)) / RATE))
        last = phones[-1]
    samples = np.concatenate([*pieces, np.zeros(random.integers(2400, 4000))])
    return Spoken((samples + random.normal(0, 0.004, len(samples))).astype(np.float32), times, phone_times)


def sentence(random, length=None):
    return [str(word) for word in random.choice(list(LEXICON), length or random.integers(2, 6))]


def write_speakers(folder, pitches, utterances, random):
    truth = {}
    for number, pitch in enumerate(pitches):
        (folder / f"s{number}").mkdir(parents=True)
        for index in range(utterances):
            name, words = f"s{number}/u{index:02}", sentence(random)
            samples, truth[name] = speak(words, random, pitch)
            soundfile.write(folder / f"{name}.wav", samples, RATE)
            (folder / f"{name}.lab").write_text(" ".join(words))
    return truth


def write_toy_corpus(folder):
    random = np.random.default_rng(0)
    write_speakers(folder / "train", (0.94, 0.97, 1.0, 1.03, 1.06), 12, random)
    truth = write_speakers(folder / "test", (0.96, 1.02, 1.04), 5, random)
    entries = [f"{word} {phones}\n" for word, variants in LEXICON.items() for phones in variants]
    (folder / "lexicon.txt").write_text("".join(entries))
    unigrams = ["-99 <s> -0.1", "-0.8 </s>", *(f"-1.0 {word} -0.1" for word in LEXICON)]
    bigrams = ["-0.6 <s> ma", "-0.5 ma ski", "-0.7 ski us", "-0.5 us </s>"]
    header = ["\\data\\", f"ngram 1={len(unigrams)}", f"ngram 2={len(bigrams)}"]
    lines = [*header, "\\1-grams:", *unigrams, "\\2-grams:", *bigrams, "\\end\\", ""]
    (folder / "lm.arpa").write_text("\n".join(lines))
    return Toy(folder / "train", folder / "test", folder / "lexicon.txt", folder / "lm.arpa", truth)
