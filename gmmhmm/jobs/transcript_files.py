"""The text files of recognised words. Each function takes its records by utterance ID."""

from collections.abc import Mapping, Sequence

from gmmhmm.formats.ctm import ctm_lines
from gmmhmm.formats.fields import field_id
from gmmhmm.formats.intervals import Segment
from gmmhmm.jobs.result_files import ResultFiles
from gmmhmm.search.lattice.hypotheses import Hypothesis


def write_transcripts(files: ResultFiles, words: Mapping[str, Sequence[Segment]]) -> None:
    """hyp.txt and words.ctm."""
    names = sorted(words, key=field_id)
    lines = (" ".join([field_id(name), *(word.label for word in words[name])]) + "\n" for name in names)
    files.write_text(files.out / "hyp.txt", "".join(lines))
    files.write_text(files.out / "words.ctm", "".join(ctm_lines(name, words[name]) for name in names))


def write_nbest(files: ResultFiles, hypotheses: Mapping[str, Sequence[Hypothesis]]) -> None:
    """nbest.txt: `ID rank score words`."""
    lines = (
        f"{field_id(name)} {rank} {hypothesis.score:.3f} {hypothesis.text}".rstrip() + "\n"
        for name in sorted(hypotheses, key=field_id)
        for rank, hypothesis in enumerate(hypotheses[name], 1)
    )
    files.write_text(files.out / "nbest.txt", "".join(lines))


def write_posteriors(files: ResultFiles, posteriors: Mapping[str, Mapping[str, float]]) -> None:
    """posteriors.txt: `ID word probability`."""
    lines = (
        f"{field_id(name)} {word} {probability:.6g}\n"
        for name in sorted(posteriors, key=field_id)
        for word, probability in posteriors[name].items()
    )
    files.write_text(files.out / "posteriors.txt", "".join(lines))
