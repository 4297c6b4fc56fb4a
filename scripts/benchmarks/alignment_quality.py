"""How good alignments of LibriSpeech `dev` are: boundaries, one long file, faulty transcripts, and confidence.

usage: python scripts/benchmarks/alignment_quality.py LIBRISPEECH_FOLDER [MODEL]
"""

import sys
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np

import gmmhmm
from gmmhmm.align.alignment import Alignment, Flag
from gmmhmm.audio.reading import read_audio
from gmmhmm.corpus.reader import read_corpus
from gmmhmm.formats.intervals import Segment
from gmmhmm.formats.labels import read_labels
from gmmhmm.report.boundaries import boundary_errors

SAMPLE_RATE = 16000
REPLACED_SHARE = 0.1  # of the words

# Of every so many utterances, one has its transcript left out, and one has unspoken text put before it.
FAULT_PERIOD = 25
FIRST_LEFT_OUT, FIRST_UNSPOKEN = 7, 19
UNSPOKEN_TOLERANCE = 2  # seconds between unspoken text and its flag


def area_under_curve(scores: np.ndarray, is_wrong: np.ndarray) -> float:
    """The chance that a wrong word scores higher than a right one, with a tie counting as half."""
    right = np.sort(scores[~is_wrong])
    below = right.searchsorted(scores[is_wrong], side="left")
    below_or_tied = right.searchsorted(scores[is_wrong], side="right")
    return float((below + below_or_tied).mean() / 2 / len(right))


def with_words_replaced(texts: list[str], random: np.random.Generator) -> tuple[list[str], np.ndarray]:
    """The texts with some words replaced, and which of all their words now differ.

    Replacements are drawn by frequency, so that short common words are as likely as ever.
    """
    words = [word for text in texts for word in text.split()]
    changed = [random.choice(words) if random.random() < REPLACED_SHARE else word for word in words]
    remaining = iter(changed)
    changed_texts = [" ".join(next(remaining) for _ in text.split()) for text in texts]
    return changed_texts, np.array(words) != np.array(changed)


def report_confidence(aligner: gmmhmm.Aligner, audios: list[np.ndarray], texts: list[str], speakers: list[str]) -> None:
    """Print how well low confidence picks out replaced words."""
    changed_texts, is_wrong = with_words_replaced(texts, np.random.default_rng(0))
    results = aligner.align_batch(audios, changed_texts, speakers=speakers)
    # An utterance with many wrong words may have some left out as unspoken, and then has no confidence for those.
    lengths = [len(text.split()) for text in changed_texts]
    is_whole = [len(result.words) == length for result, length in zip(results, lengths)]
    is_wrong = is_wrong[np.repeat(is_whole, lengths)]
    confidences = np.array([word.confidence for result in compress(results, is_whole) for word in result.words])
    area = area_under_curve(-confidences, is_wrong)
    print(f"Confidence finds {is_wrong.sum()} replaced words with an AUC of {area:.3f}")


class LongRecording:
    """Utterances end to end. The reference is their `alignments` one by one."""

    def __init__(self, aligner: gmmhmm.Aligner, audios: list[np.ndarray], alignments: list[Alignment]) -> None:
        self._aligner = aligner
        self._samples = np.concatenate(audios)
        self.starts = np.cumsum([0] + [len(audio) for audio in audios]) / SAMPLE_RATE
        self._words = [_shifted(alignment.words, start) for alignment, start in zip(alignments, self.starts)]

    def report(self, title: str, texts: list[str], left_out: Sequence[int] = ()) -> Sequence[Flag]:
        """Align to the joined `texts`, print the errors outside the utterances `left_out`, and return the flags."""
        result = self._aligner.align(self._samples, " ".join(texts))
        expected = [word for number, words in enumerate(self._words) if number not in left_out for word in words]
        errors = boundary_errors({"": expected}, {"": result.words})
        print(f"{title}: {errors}; {errors.unpaired_labels} words lost; {len(result.flags)} flags")
        return result.flags


def _shifted(words: Sequence[Segment], seconds: float) -> list[Segment]:
    return [replace(word, start=word.start + seconds, end=word.end + seconds) for word in words]


def report_faults(recording: LongRecording, texts: list[str], unspoken_texts: list[str]) -> None:
    """Print how many faults that are put into the transcript get flagged."""
    left_out = range(FIRST_LEFT_OUT, len(texts), FAULT_PERIOD)
    added = range(FIRST_UNSPOKEN, len(texts), FAULT_PERIOD)
    faulty = list(texts)
    for number in left_out:
        faulty[number] = ""
    for number in added:
        faulty[number] = f"{unspoken_texts[number // FAULT_PERIOD]} {texts[number]}"
    flags = recording.report("With faults in the transcript", faulty, left_out)

    def is_flagged(kind: str, start: float, end: float) -> bool:
        return any(flag.kind == kind and flag.start < end and flag.end > start for flag in flags)

    starts = recording.starts
    missing = sum(is_flagged("untranscribed", starts[number], starts[number + 1]) for number in left_out)
    extra = sum(is_flagged("unspoken", at - UNSPOKEN_TOLERANCE, at + UNSPOKEN_TOLERANCE) for at in starts[added])
    print(f"Flagged {missing} of {len(left_out)} left-out utterances and {extra} of {len(added)} unspoken ones")


def main(folder: Path, model: str = "english") -> None:
    utterances = read_corpus(folder / "dev").utterances
    audios = [read_audio(utterance, SAMPLE_RATE).samples for utterance in utterances]
    texts = [utterance.text for utterance in utterances]
    speakers = [utterance.speaker for utterance in utterances]

    aligner = gmmhmm.Aligner(gmmhmm.load(model))
    alignments = aligner.align_batch(audios, texts, speakers=speakers)
    words = {utterance.id: alignment.words for utterance, alignment in zip(utterances, alignments)}
    print("Against Kaldi:", boundary_errors(read_labels(folder / "dev.kaldi.ctm"), words))

    report_confidence(aligner, audios, texts, speakers)

    recording = LongRecording(aligner, audios, alignments)
    recording.report("As one file, against utterance by utterance", texts)
    unspoken_texts = [utterance.text for utterance in read_corpus(folder / "train").utterances[::100]]
    report_faults(recording, texts, unspoken_texts)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
