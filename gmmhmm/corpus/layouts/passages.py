"""Subtitles as the transcript of a recording.

A cue's times are rough, so its words may lie a margin before or after them. Cues whose margins meet make one passage,
within which the audio alone places the words. So no word is cut, and no two passages overlap.
"""

from dataclasses import replace
from functools import cache
from pathlib import Path

from gmmhmm.corpus.layouts.tiers import interval_utterances, joined
from gmmhmm.corpus.notes import Note
from gmmhmm.corpus.records import Corpus, Utterance
from gmmhmm.errors import UtteranceError
from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.tiers import Annotation

MARGIN_SECONDS = 2.0

_TOPIC = f"Subtitles read as speech, searched up to {MARGIN_SECONDS:g} s beyond their times"


def items_from_subtitles(recording: Utterance, subtitles: Annotation) -> list[Utterance | Note]:
    """An utterance for each passage. The last may run past the audio until `within_recordings` has seen it."""
    (tier,) = subtitles.tiers
    widened = [
        Interval(cue.label, round(cue.start - MARGIN_SECONDS, 3), round(cue.end + MARGIN_SECONDS, 3))
        for cue in tier.labelled()
    ]
    if not widened:
        return [replace(recording, text="")]
    passages = joined(widened, gap=0.0, separator="\n\n")
    utterances = interval_utterances(recording, tier.name, passages)
    # Each cue stays a paragraph, so that the subtitles that are written can end where these do.
    with_paragraphs = [replace(utterance, text=passage.label) for utterance, passage in zip(utterances, passages)]
    kind = subtitles.path.name[len(recording.audio.stem) :]
    return [Note(_TOPIC, kind, recording.id), *with_paragraphs]


def within_recordings(corpus: Corpus) -> Corpus:
    """The corpus with no passage ending after its audio. One that also starts after it is left to be reported."""
    subtitled = {name for name, annotation in corpus.annotations.items() if annotation.kind == "subtitles"}
    if not subtitled:
        return corpus
    from gmmhmm.audio.reading import audio_info  # scoring loads no audio library

    @cache
    def duration(audio: Path) -> float:
        try:
            return audio_info(audio).duration
        except UtteranceError:
            return 0.0  # it is reported when it is read

    def within(utterance: Utterance) -> Utterance:
        if utterance.recording not in subtitled or utterance.end is None:
            return utterance
        end = duration(utterance.audio)
        return replace(utterance, end=end) if utterance.start < end < utterance.end else utterance

    return replace(corpus, utterances=tuple(map(within, corpus.utterances)))
