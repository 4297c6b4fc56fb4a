"""How good alignments of LibriSpeech `dev` are: boundaries, one long file, faulty transcripts, and confidence.

usage: python scripts/benchmarks/alignment_quality.py LIBRISPEECH_FOLDER [MODEL]
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import gmmhmm
from gmmhmm.audio.reading import read_audio
from gmmhmm.corpus.reader import read_corpus
from gmmhmm.formats.labels import read_labels
from gmmhmm.report.scoring import boundary_errors, describe_boundaries

RATE = 16000


def area_under_curve(doubt: np.ndarray, wrong: np.ndarray) -> float:
    right = np.sort(doubt[~wrong])
    below = right.searchsorted(doubt[wrong], "left") + right.searchsorted(doubt[wrong], "right")
    return float(below.mean() / 2 / len(right))


def with_words_replaced(texts: list[str], random: np.random.Generator) -> tuple[list[str], np.ndarray]:
    """One word in ten becomes another, drawn by frequency so that short common words are as likely as ever."""
    words = [word for text in texts for word in text.split()]
    changed = [random.choice(words) if random.random() < 0.1 else word for word in words]
    rest = iter(changed)
    return [" ".join(next(rest) for _ in text.split()) for text in texts], np.array(words) != np.array(changed)


def main(folder: Path, model: str = "english") -> None:
    utterances, aligner = read_corpus(folder / "dev").utterances, gmmhmm.Aligner(gmmhmm.load(model))
    audios = [read_audio(utterance, RATE).samples for utterance in utterances]
    texts, speakers = [u.text for u in utterances], [u.speaker for u in utterances]
    results = aligner.align_batch(audios, texts, speakers=speakers)
    found = {utterance.id: result.words for utterance, result in zip(utterances, results)}
    print("Against Kaldi:", describe_boundaries(boundary_errors(read_labels(folder / "dev.kaldi.ctm"), found)))

    damaged, wrong = with_words_replaced(texts, np.random.default_rng(0))
    doubt = [
        -word.confidence for result in aligner.align_batch(audios, damaged, speakers=speakers) for word in result.words
    ]
    print(
        f"Confidence finds {wrong.sum()} replaced words with an AUC of {area_under_curve(np.array(doubt), wrong):.3f}"
    )

    starts = np.cumsum([0] + [len(audio) for audio in audios]) / RATE
    shifted = [[replace(w, start=w.start + at, end=w.end + at) for w in r.words] for r, at in zip(results, starts)]

    def joined(title: str, parts: list[str], expected: list) -> list:
        result = aligner.align(np.concatenate(audios), " ".join(parts))
        errors = boundary_errors({"": [word for words in expected for word in words]}, {"": result.words})
        print(
            f"{title}: {describe_boundaries(errors)}; {errors['unpaired_labels']} words lost; {len(result.flags)} flags"
        )
        return result.flags

    joined("As one file, against utterance by utterance", texts, shifted)
    left_out, added = range(7, len(texts), 25), range(19, len(texts), 25)
    unspoken = [utterance.text for utterance in read_corpus(folder / "train").utterances[::100]]
    parts = [
        "" if i in left_out else f"{unspoken[i // 25]} {text}" if i in added else text for i, text in enumerate(texts)
    ]
    flags = joined(
        "With faults in the transcript", parts, [words for i, words in enumerate(shifted) if i not in left_out]
    )

    def flagged(kind: str, first: float, last: float) -> bool:
        return any(flag.kind == kind and flag.start < last and flag.end > first for flag in flags)

    missing = sum(flagged("untranscribed", starts[i], starts[i + 1]) for i in left_out)
    extra = sum(flagged("unspoken", starts[i] - 2, starts[i] + 2) for i in added)
    print(f"Flagged {missing} of {len(left_out)} left-out utterances and {extra} of {len(added)} unspoken ones")


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
