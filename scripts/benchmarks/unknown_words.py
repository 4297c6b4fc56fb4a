"""How well guessed words, numbers and titles are aligned, against the full lexicon and the transcripts in words.

A random tenth of the corpus's word types is taken out of the English lexicon, from which the G2P model is then learnt.
Numbers and titles are written in short form. The corpus must have its numbers in words, as LibriSpeech has.

usage: python scripts/benchmarks/unknown_words.py CORPUS [SEED ...]
"""

import random
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from harness import print_table

import gmmhmm
from gmmhmm.align.alignment import Alignment
from gmmhmm.corpus.records import Utterance
from gmmhmm.lexicon.lexicon import Lexicon, english_lexicon
from gmmhmm.lexicon.pronunciations import SPOKEN_NOISE, PackedEntries

REMOVED_SHARE = 0.1
TOLERANCE = 0.05 + 1e-6  # seconds

TITLES = {"mister": "Mr.", "missus": "Mrs.", "doctor": "Dr.", "saint": "St.", "captain": "Capt.", "professor": "Prof."}
UNITS = "one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen sixteen seventeen"
TENS = "twenty thirty forty fifty sixty seventy eighty ninety"
ORDINALS = "first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth thirteenth fourteenth"
VALUES = {word: value for value, word in enumerate(f"{UNITS} eighteen nineteen".split(), start=1)}
VALUES |= {word: 10 * tens for tens, word in enumerate(TENS.split(), start=2)}
RANKS = {word: rank for rank, word in enumerate(ORDINALS.split(), start=1)}
SCALES = {"million": 1_000_000, "thousand": 1000, "hundred": 100}


class Written(NamedTuple):
    """A token of the short form, and the words [first, end) that it stands for."""

    text: str
    first: int
    end: int


def cardinal(words: Sequence[str], first: int, below: int = 10**9) -> tuple[int, int]:
    """The value of the longest number under `below` that starts at `first`, and where it ends. (0, first) if none."""
    scales = [(name, scale) for name, scale in SCALES.items() if scale < below]
    if not scales:
        value, following = (VALUES.get(word, 0) for word in [*words[first : first + 2], "", ""][:2])
        if value >= 20 and 0 < following < 10:
            return value + following, first + 2
        return value, first + bool(value)
    name, scale = scales[0]
    value, end = cardinal(words, first, below=scale)
    if not value or list(words[end : end + 1]) != [name]:
        return value, end
    has_and = list(words[end + 1 : end + 2]) == ["and"]
    rest, rest_end = cardinal(words, end + 1 + has_and, below=scale)
    is_new_number = rest_end < len(words) and words[rest_end] == name  # as in "two hundred and three hundred"
    return (value * scale + rest, rest_end) if rest and not is_new_number else (value * scale, end + 1)


def short_form(words: Sequence[str]) -> Iterator[Written]:
    first = 0
    while first < len(words):
        word = words[first]
        value, end = cardinal(words, first)
        if value:
            year, year_end = cardinal(words, end, below=100)
            is_year = 13 <= value <= 19 and year >= 10
            written = Written(f"{value}{year}", first, year_end) if is_year else Written(f"{value:,}", first, end)
        elif word in RANKS:
            suffix = {1: "st", 2: "nd", 3: "rd"}.get(RANKS[word], "th")
            written = Written(f"{RANKS[word]}{suffix}", first, first + 1)
        else:
            written = Written(TITLES.get(word, word), first, first + 1)
        yield written
        first = written.end


def without_words(removed: set[str]) -> Lexicon:
    packed = PackedEntries.of(english_lexicon().entries).packed
    return Lexicon(PackedEntries({word: phones for word, phones in packed.items() if word.lower() not in removed}))


def aligned(aligner: gmmhmm.Aligner, utterances: Sequence[Utterance], texts: Sequence[str]) -> list[Alignment | None]:
    audios = [utterance.audio for utterance in utterances]
    results = aligner.align_batch(audios, texts, speakers=[utterance.speaker for utterance in utterances])
    return [result if isinstance(result, Alignment) else None for result in results]


def phones_of(alignment: Alignment, place: int) -> list[str]:
    word = alignment.words[place]
    return [phone.label for phone in alignment.phones if word.start <= phone.start < word.end]


def compare(
    sentences: Sequence[list[str]],
    full: Sequence[Alignment | None],
    short: Sequence[Alignment | None],
    removed: set[str],
) -> list[str]:
    """A row of the table. A token that either alignment lacks counts as misplaced."""
    shifts: dict[str, list[float]] = {"removed": [], "shortened": [], "other": []}
    same_phones = []
    noise = 0
    for words, reference, found in zip(sentences, full, short):
        tokens = list(short_form(words))
        if found:
            noise += sum(phone.label == SPOKEN_NOISE for phone in found.phones)
        is_whole = reference and found and len(reference.words) == len(words) and len(found.words) == len(tokens)
        for place, token in enumerate(tokens):
            kind = "shortened" if token.text != words[token.first] else "removed" if token.text in removed else "other"
            if is_whole:
                shifts[kind].append(abs(found.words[place].start - reference.words[token.first].start))
                shifts[kind].append(abs(found.words[place].end - reference.words[token.end - 1].end))
                if kind == "removed":
                    same_phones.append(phones_of(found, place) == phones_of(reference, token.first))
            else:
                shifts[kind] += [np.inf, np.inf]
    shares = [f"{np.mean(np.array(each) <= TOLERANCE):.1%} of {len(each)}" for each in shifts.values()]
    return [str(noise), *shares, f"{np.mean(same_phones):.1%}"]


def removed_words(sentences: Sequence[list[str]], seed: int) -> set[str]:
    types = sorted({word for words in sentences for word in words})
    return set(random.Random(seed).sample(types, round(REMOVED_SHARE * len(types))))


def main(corpus: Path, seeds: Sequence[int]) -> None:
    utterances = gmmhmm.read_corpus(corpus).transcribed().utterances
    sentences = [(utterance.text or "").lower().split() for utterance in utterances]
    short_texts = [" ".join(token.text for token in short_form(words)) for words in sentences]
    model = gmmhmm.load("english")
    full = aligned(gmmhmm.Aligner(model), utterances, [" ".join(words) for words in sentences])
    rows = []
    for seed in seeds:
        removed = removed_words(sentences, seed)
        for g2p in (True, False):
            aligner = gmmhmm.Aligner(model, without_words(removed), g2p=g2p)
            row = compare(sentences, full, aligned(aligner, utterances, short_texts), removed)
            rows.append([str(seed), str(g2p).lower(), *row])
    print("Boundaries within 50 ms of the full lexicon's, and removed words that get the phones that it gives them:")
    print_table(
        ["Seed", "g2p", "Tokens as noise", "Removed words", "Numbers and titles", "Other words", "Same phones"], rows
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]), [int(seed) for seed in sys.argv[2:]] or [1, 2, 3])
