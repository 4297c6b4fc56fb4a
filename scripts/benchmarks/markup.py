"""How well the audio settles doubtful markup, and what speaker labels are worth in a dialogue.

Markup is added to a corpus's plain transcripts, and the result is compared with their own alignment. For the dialogues,
the utterances of two speakers are joined in turn into one long recording.

usage: python scripts/benchmarks/markup.py CORPUS [SEED]
"""

import itertools
import random
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from harness import print_table

import gmmhmm
from gmmhmm.align.alignment import Alignment
from gmmhmm.audio.reading import read_audio
from gmmhmm.corpus.records import Utterance
from gmmhmm.formats.intervals import Interval, Labelled
from gmmhmm.speakers.grouping import by_speaker

RATE = 16000
TOLERANCE = 0.025  # seconds
TURNS = 8  # of each speaker in a dialogue

NAMES = ["Ann", "Bob", "Lee", "Maria", "John", "Kim", "Al", "Dr. Smith", "Teacher", "Mum"]
REMARKS = ["phone", "knock", "aside", "writes", "door slams", "to the child", "points at the map", "tape ends here"]

Marker = Callable[[list[str], random.Random], str]


class Reference(NamedTuple):
    utterance: Utterance
    words: list[Interval]


def parenthesised(count: int) -> Marker:
    def mark(words: list[str], generator: random.Random) -> str:
        first = generator.randrange(max(1, len(words) - count + 1))
        return (
            f"{' '.join(words[:first])} ({' '.join(words[first : first + count])}) {' '.join(words[first + count :])}"
        )

    return mark


def inserted(choices: Sequence[str]) -> Marker:
    def mark(words: list[str], generator: random.Random) -> str:
        place = generator.randrange(len(words) + 1)
        return " ".join([*words[:place], generator.choice(choices), *words[place:]])

    return mark


MARKERS: dict[str, Marker] = {
    "a spoken word in parentheses": parenthesised(1),
    "four spoken words in parentheses": parenthesised(4),
    "a spoken word before a colon": lambda words, _: f"{words[0].title()}: {' '.join(words[1:])}",
    "a remark in parentheses": inserted([f"({remark})" for remark in REMARKS]),
    "a name before a colon": lambda words, generator: f"{generator.choice(NAMES)}: {' '.join(words)}",
    "a time stamp within a sentence": inserted(["1:05", "10:30", "12:47"]),
    "a comment with no sound": inserted(["[laughter]"]),
}


def align_all(aligner: gmmhmm.Aligner, utterances: Sequence[Utterance], texts: Sequence[str]) -> list[Alignment | None]:
    audios = [utterance.audio for utterance in utterances]
    results = aligner.align_batch(audios, texts, speakers=[utterance.speaker for utterance in utterances])
    return [result if isinstance(result, Alignment) else None for result in results]


def labels(words: Sequence[Labelled]) -> list[str]:
    return [word.label.lower() for word in words]


def in_place(reference: Sequence[Labelled], found: Sequence[Labelled]) -> list[bool]:
    """For each boundary of `reference`, whether a word of that spelling has it."""
    places = []
    for word in reference:
        same = [other for other in found if other.label.lower() == word.label.lower()]
        places.append(any(abs(other.start - word.start) <= TOLERANCE for other in same))
        places.append(any(abs(other.end - word.end) <= TOLERANCE for other in same))
    return places


def doubt_rows(aligner: gmmhmm.Aligner, references: Sequence[Reference], seed: int) -> list[list[str]]:
    rows = []
    for name, mark in MARKERS.items():
        generator = random.Random(seed)
        texts = [mark(labels(reference.words), generator) for reference in references]
        results = align_all(aligner, [reference.utterance for reference in references], texts)
        pairs = [(reference.words, result.words if result else []) for reference, result in zip(references, results)]
        right = np.mean([labels(words) == labels(found) for words, found in pairs])
        placed = np.mean([place for words, found in pairs for place in in_place(words, found)])
        rows.append([name, f"{right:.1%}", f"{placed:.1%}"])
    return rows


def dialogue(turns: Sequence[Reference]) -> tuple[np.ndarray, list[Interval]]:
    """The recordings end to end, and their words on that clock."""
    recordings = [read_audio(turn.utterance, RATE).samples for turn in turns]
    offsets = np.cumsum([0, *map(len, recordings)]) / RATE
    words = [
        Interval(word.label, offset + word.start, offset + word.end)
        for turn, offset in zip(turns, offsets)
        for word in turn.words
    ]
    return np.concatenate(recordings), words


def dialogue_rows(aligner: gmmhmm.Aligner, references: Sequence[Reference], seed: int) -> list[list[str]]:
    reference_of = {reference.utterance: reference for reference in references}
    speakers = [[reference_of[utterance] for utterance in own[:TURNS]] for own in by_speaker(reference_of)]
    generator = random.Random(seed)
    marks = itertools.cycle(MARKERS[name] for name in MARKERS if "colon" not in name)
    placed: dict[str, list[bool]] = {"no labels": [], "labels": [], "labels and other markup": []}
    for first, second in zip(speakers[::2], speakers[1::2]):
        turns = list(itertools.chain.from_iterable(zip(first, second)))
        samples, words = dialogue(turns)
        plain = [" ".join(labels(turn.words)) for turn in turns]
        marked = [next(marks)(labels(turn.words), generator) for turn in turns]
        labelled = [[f"Speaker {nth % 2}: {text}" for nth, text in enumerate(texts)] for texts in (plain, marked)]
        for form, lines in zip(placed, [plain, *labelled]):
            placed[form] += in_place(words, aligner.align(samples, "\n".join(lines), sample_rate=RATE).words)
    return [[form, f"{np.mean(places):.1%}"] for form, places in placed.items()]


def references_of(aligner: gmmhmm.Aligner, corpus: Path) -> list[Reference]:
    utterances = gmmhmm.read_corpus(corpus).transcribed().utterances
    results = align_all(aligner, utterances, [utterance.text or "" for utterance in utterances])
    return [
        Reference(utterance, [Interval(word.label, word.start, word.end) for word in result.words])
        for utterance, result in zip(utterances, results)
        if result is not None and len(result.words) > 1
    ]


def main(corpus: Path, seed: int) -> None:
    aligner = gmmhmm.Aligner(gmmhmm.load("english"))
    references = references_of(aligner, corpus)
    print(f"{len(references)} utterances, against their plain transcripts aligned one by one:")
    print_table(["Added to each", "Right words", "Boundaries within 25 ms"], doubt_rows(aligner, references, seed))
    print_table(["Dialogue with", "Boundaries within 25 ms"], dialogue_rows(aligner, references, seed))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 1)
