"""The text files of recognised words. Each function takes its records by utterance ID."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from gmmhmm import atomic
from gmmhmm.formats.ctm import ctm_lines
from gmmhmm.formats.fields import field_id
from gmmhmm.formats.intervals import Segment
from gmmhmm.search.lattice.hypotheses import Hypothesis


def write_transcripts(out: Path, words: Mapping[str, Sequence[Segment]]) -> None:
    """hyp.txt and words.ctm."""
    names = sorted(words, key=field_id)
    lines = (" ".join([field_id(name), *(word.label for word in words[name])]) + "\n" for name in names)
    atomic.write_text(out / "hyp.txt", "".join(lines))
    atomic.write_text(out / "words.ctm", "".join(ctm_lines(name, words[name]) for name in names))


def write_nbest(out: Path, hypotheses: Mapping[str, Sequence[Hypothesis]]) -> None:
    """nbest.txt: `ID rank score words`."""
    lines = (
        f"{field_id(name)} {rank} {hypothesis.score:.3f} {hypothesis.text}".rstrip() + "\n"
        for name in sorted(hypotheses, key=field_id)
        for rank, hypothesis in enumerate(hypotheses[name], 1)
    )
    atomic.write_text(out / "nbest.txt", "".join(lines))


def write_posteriors(out: Path, posteriors: Mapping[str, Mapping[str, float]]) -> None:
    """posteriors.txt: `ID word probability`."""
    lines = (
        f"{field_id(name)} {word} {probability:.6g}\n"
        for name in sorted(posteriors, key=field_id)
        for word, probability in posteriors[name].items()
    )
    atomic.write_text(out / "posteriors.txt", "".join(lines))
