"""The picture of one utterance's alignment that ends each stage."""

import numpy as np
from matplotlib.figure import Figure

from gmmhmm.acoustic.tree import ROOT
from gmmhmm.audio.reading import read_audio
from gmmhmm.features.timeline import Timeline
from gmmhmm.formats.intervals import Interval
from gmmhmm.kernels.ragged import runs_of
from gmmhmm.lexicon.phrase import readings_of
from gmmhmm.report.pictures import alignment_figure
from gmmhmm.search.compute import Compute
from gmmhmm.search.trellis.banded import Pruning
from gmmhmm.training.batch_view import MIN_POSTERIOR, BatchView
from gmmhmm.training.batches import Batch
from gmmhmm.training.data import Subset, TrainingData

_IDEAL_SECONDS = 3.0
_MOST_FRAMES = 4000
_MIN_PEAK_POSTERIOR = 0.05  # a state that never exceeds this gets no row

# The low scale softens the posteriors, so that the picture shows where the model is unsure.
_SOFT = Pruning(beam=400.0, scale=0.2, viterbi=False, min_posterior=MIN_POSTERIOR)
_BEST_PATH = _SOFT._replace(viterbi=True)


def sample_batch(data: TrainingData, subset: Subset) -> Batch | None:
    """The one utterance of `subset` whose length best suits a picture, on the CPU. None if even that is too long."""
    numbers = data.chosen(subset)
    seconds = data.frames[numbers] * data.features.seconds_per_frame
    number = numbers[np.abs(seconds - _IDEAL_SECONDS).argmin()]
    if data.frames[number] > _MOST_FRAMES:
        return None
    return Batch(np.array([number]), held_out=False, compute=Compute(), recurs=False)


def sample_figure(view: BatchView) -> Figure | None:
    """The words, phones and state posteriors of a `sample_batch` under the current model. None if it has no path."""
    best = view.align(view.state.current, _BEST_PATH)
    if not best.log_likelihood.isfinite().all():
        return None
    path = best.best_path().states
    state_count = len(view.graphs.states)
    soft = view.align(view.state.current, _SOFT)
    posteriors = soft.occupancy(np.arange(state_count), state_count).dense().numpy()
    visited = posteriors.max(axis=0) > _MIN_PEAK_POSTERIOR

    utterance = view.data.utterances[view.batch.numbers[0]]
    audio = read_audio(utterance, view.model.front_end.settings.sample_rate)
    timeline = view.data.timeline(view.batch.numbers[0])
    on_own_clock = np.zeros((len(timeline.is_kept), visited.sum()), np.float32)
    on_own_clock[timeline.kept] = posteriors[:, visited]
    tiers = {"words": _word_tier(view, path, timeline), "phones": _phone_tier(view, path, timeline)}
    return alignment_figure(audio, tiers, title=utterance.id, posteriors=on_own_clock)


def _word_tier(view: BatchView, path: np.ndarray, timeline: Timeline) -> list[Interval]:
    transcript = view.data.transcripts[view.batch.numbers[0]]
    first_readings = [readings_of(view.data.words[word])[0] for word in transcript]
    words = [" ".join(word or "<unk>" for word in reading) for reading in first_readings]
    places = view.graphs.words[path]
    labels = [words[place] if place >= 0 else "" for place in places]
    return _intervals(places, labels, timeline)


def _phone_tier(view: BatchView, path: np.ndarray, timeline: Timeline) -> list[Interval]:
    topology = view.model.topology
    phones = topology.root_phones[view.graphs.states[path, ROOT]]
    labels = [topology.phones[phone] for phone in phones]
    return _intervals(view.graphs.instances[path], labels, timeline)


def _intervals(keys: np.ndarray, labels: list[str], timeline: Timeline) -> list[Interval]:
    """Given a key and a label for each frame, an interval for each run of one key whose label is not empty."""
    edges = runs_of(keys)
    starts = timeline.starts(edges[:-1])
    ends = timeline.ends(edges[1:])
    return [Interval(labels[edge], start, end) for edge, start, end in zip(edges, starts, ends) if labels[edge]]
