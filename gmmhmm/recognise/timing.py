"""Transcriptions on the clock of the whole recording, of which the search saw only the speech."""

from dataclasses import replace

import numpy as np

from gmmhmm.recognise.transcription import Transcription
from gmmhmm.search.lattice.narrowing import with_narrowed_arcs
from gmmhmm.search.lattice.word_lattice import NO_WORD, Lattice
from gmmhmm.search.settings import SearchSettings
from gmmhmm.speakers.recording import Recording


def retimed(transcription: Transcription, recording: Recording) -> Transcription:
    """With the stretches that were left out put back into its times."""
    timeline = recording.timeline
    if timeline.is_whole:
        return transcription
    words = transcription.words
    firsts = timeline.boundaries(np.array([word.start for word in words]))
    stops = timeline.boundaries(np.array([word.end for word in words]))
    starts, ends = _word_times(recording, firsts, stops)
    return replace(
        transcription,
        words=[replace(word, start=start, end=end) for word, start, end in zip(words, starts.tolist(), ends.tolist())],
        _lattice=_retimed_lattice(transcription._lattice, recording),
        non_speech=tuple(timeline.left_out()),
    )


def _word_times(recording: Recording, firsts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The starts and ends in seconds of the words that lie between these boundaries of the kept frames."""
    spans = list(zip(firsts.tolist(), stops.tolist()))
    bodies = {span: recording.beside_pauses(slice(*span)) for span in set(spans)}
    starts = recording.timeline.starts(np.array([bodies[span].start for span in spans], np.int64))
    ends = recording.timeline.ends(np.array([bodies[span].stop for span in spans], np.int64))
    return starts, ends


def _retimed_lattice(lattice: Lattice, recording: Recording) -> Lattice:
    """Each word gets the times that it would have in the transcription. A node at a cut stands before it."""
    boundaries = recording.timeline.boundaries(lattice.times)
    words = np.flatnonzero(lattice.word != NO_WORD)
    starts, ends = _word_times(recording, boundaries[lattice.source[words]], boundaries[lattice.target[words]])
    return with_narrowed_arcs(replace(lattice, times=recording.timeline.ends(boundaries)), words, starts, ends)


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
