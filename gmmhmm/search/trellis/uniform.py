"""A first segmentation, made with no model."""

import itertools

import numpy as np
import torch

from gmmhmm.acoustic.topology import SILENCE, Topology
from gmmhmm.acoustic.tree import ROOT
from gmmhmm.features.front_end import Cepstra
from gmmhmm.graph.transcript import TranscriptGraphs
from gmmhmm.kernels.ragged import expand, runs_of
from gmmhmm.search.trellis.banded import Cells
from gmmhmm.search.trellis.posteriors import BandedPosteriors

_QUIET = 0.25  # of the way from an utterance's softest frames to its loudest
_SHORTEST_PAUSE = 15  # frames; a plosive's closure is shorter


def _pauses(loudness: np.ndarray) -> np.ndarray:
    softest, loudest = np.percentile(loudness, [5, 95])
    quiet = loudness < softest + _QUIET * (loudest - softest)
    sizes = np.diff(runs_of(quiet))
    is_long = sizes >= _SHORTEST_PAUSE
    is_long[[0, -1]] = True
    return quiet & np.repeat(is_long, sizes)


def uniform_posteriors(topology: Topology, graphs: TranscriptGraphs, cepstra: Cepstra) -> BandedPosteriors:
    """Quiet stretches go to silence, and the other frames equally to the states of the first pronunciations.

    Sharing out the pauses too would teach each word's first and last phones that they are silent, which EM never
    quite unlearns. The graphs must be without context.
    """
    phones = np.append(topology.root_phones, [-1, -1])[graphs.states[:, ROOT]]
    ends_word = np.bincount(graphs.sources[graphs.events >= 0], minlength=len(phones)) > 0
    states = np.empty(len(cepstra.frames), np.int32)
    for utterance, (first, end) in enumerate(itertools.pairwise(graphs.state_offsets)):
        words, instances, ends = graphs.words[first:end], graphs.instances[first:end], ends_word[first:end]
        last_instance = np.full(words.max() + 2, instances.max())  # of each word's first pronunciation
        np.minimum.at(last_instance, words[ends], instances[ends])
        speech = first + np.flatnonzero((words >= 0) & (instances <= last_instance[words]))
        silence = first + np.flatnonzero(phones[first:end] == SILENCE)[: topology.sizes[SILENCE]]

        frames = slice(*cepstra.offsets[utterance : utterance + 2])
        paused = _pauses(cepstra.frames[frames, 0])
        sizes = np.diff(runs_of(paused))
        run, place = expand(sizes)
        spoken = speech[(np.cumsum(~paused) - 1) * len(speech) // (~paused).sum()]
        states[frames] = np.where(paused, silence[place * len(silence) // sizes[run]], spoken)
    ones = np.ones(len(states), np.float32)
    cells = Cells(np.arange(len(states), dtype=np.int32), states, ones, 0 * ones)
    unscored = torch.zeros(len(cepstra.speakers), dtype=torch.float64)
    return BandedPosteriors(cepstra.offsets, unscored, torch.zeros(len(graphs.targets)), cells)
