"""Transcriptions on the clock of the whole recording, of which the search saw only the speech."""

from dataclasses import replace

import numpy as np

from gmmhmm.features.timeline import Timeline
from gmmhmm.recognise.transcription import Transcription
from gmmhmm.search.lattice.word_lattice import NO_WORD, Lattice
from gmmhmm.search.settings import SearchSettings
from gmmhmm.speakers.recording import Recording


def retimed(transcription: Transcription, recording: Recording) -> Transcription:
    """With the stretches that were left out put back into its times."""
    timeline = recording.timeline
    if timeline.is_whole:
        return transcription
    words = transcription.words
    firsts = timeline.boundaries(np.array([word.start for word in words])).tolist()
    stops = timeline.boundaries(np.array([word.end for word in words])).tolist()
    bodies = [recording.beside_pauses(slice(first, stop)) for first, stop in zip(firsts, stops)]
    starts = timeline.starts(np.array([body.start for body in bodies], np.int64)).tolist()
    ends = timeline.ends(np.array([body.stop for body in bodies], np.int64)).tolist()
    return replace(
        transcription,
        words=[replace(word, start=start, end=end) for word, start, end in zip(words, starts, ends)],
        _lattice=_retimed_lattice(transcription._lattice, timeline),
        non_speech=tuple(timeline.left_out()),
    )


def _retimed_lattice(lattice: Lattice, timeline: Timeline) -> Lattice:
    """A node at a cut has one time only, so the cut goes to the pause beside it."""
    boundaries = timeline.boundaries(lattice.times)
    # By boundary and not by node, so that no arc of no duration comes to run backwards.
    starts_word = np.isin(boundaries, boundaries[lattice.source[lattice.word != NO_WORD]])
    return replace(lattice, times=np.where(starts_word, timeline.starts(boundaries), timeline.ends(boundaries)))


def wordless(recording: Recording, settings: SearchSettings, *, adapted: bool) -> Transcription:
    """The transcription of a recording that holds no speech."""
    duration = recording.audio.duration
    pause = Lattice(
        words=(),
        times=np.array([0.0, duration]),
        source=np.array([0]),
        target=np.array([1]),
        word=np.array([NO_WORD]),
        acoustic=np.zeros(1),
        language=np.zeros(1),
        pronunciation=np.zeros(1),
    )
    return Transcription(
        words=[],
        duration=duration,
        complete=True,
        adapted=adapted,
        sample_rate=recording.audio.source_rate,
        _lattice=pause,
        _settings=settings,
        non_speech=((0.0, duration),),
    )
