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

_LOUDNESS_PERCENTILES = (5, 95)  # what count as an utterance's softest frames and its loudest
_QUIET = 0.25  # of the way from the softest to the loudest
_SHORTEST_PAUSE = 15  # frames; a plosive's closure is shorter
_NO_PHONE = -1  # of the filler and the non-emitting states


def uniform_posteriors(topology: Topology, graphs: TranscriptGraphs, cepstra: Cepstra) -> BandedPosteriors:
    """Quiet stretches go to silence, and the other frames equally to the states of the first pronunciations.

    Sharing out the pauses too would teach each word's first and last phones that they are silent, which EM never
    quite unlearns. The graphs must be without context.
    """
    phones = np.append(topology.root_phones, [_NO_PHONE, _NO_PHONE])[graphs.states[:, ROOT]]
    frame_count = len(cepstra.frames)
    path = np.empty(frame_count, np.int32)
    for utterance, (first, end) in enumerate(itertools.pairwise(graphs.state_offsets)):
        states = slice(first, end)
        speech = first + np.flatnonzero(graphs.first_choice[states])
        silence = first + np.flatnonzero(phones[states] == SILENCE)[: topology.sizes[SILENCE]]
        frames = slice(cepstra.offsets[utterance], cepstra.offsets[utterance + 1])
        path[frames] = _equal_alignment(_pauses(loudness=cepstra.frames[frames, 0]), speech, silence)

    return BandedPosteriors(
        offsets=cepstra.offsets,
        log_likelihood=torch.zeros(len(cepstra.speakers), dtype=torch.float64),
        arc_counts=torch.zeros(len(graphs.targets)),
        sparse=Cells(
            frames=np.arange(frame_count, dtype=np.int32),
            states=path,
            weights=np.ones(frame_count, np.float32),
            scores=np.zeros(frame_count, np.float32),
        ),
    )


def quiet_frames(loudness: np.ndarray) -> np.ndarray:
    """Whether each frame is far nearer to the softest than to the loudest."""
    softest, loudest = np.percentile(loudness, _LOUDNESS_PERCENTILES)
    return loudness < softest + _QUIET * (loudest - softest)


def _pauses(loudness: np.ndarray) -> np.ndarray:
    """Whether each frame is in a quiet stretch that is long, or at either end."""
    quiet = quiet_frames(loudness)
    run_lengths = np.diff(runs_of(quiet))
    may_be_pause = run_lengths >= _SHORTEST_PAUSE
    may_be_pause[[0, -1]] = True
    return quiet & np.repeat(may_be_pause, run_lengths)


def _equal_alignment(in_pause: np.ndarray, speech: np.ndarray, silence: np.ndarray) -> np.ndarray:
    """Each frame's state. Every pause passes through all of `silence`, and the other frames share out `speech`.

    With speech [7, 8] and silence [1, 2]:

        in_pause   1 1 0 0 0 1 1 0
        state      1 2 7 7 8 1 2 8
    """
    run_lengths = np.diff(runs_of(in_pause))
    run, nth_of_run = expand(run_lengths)
    silence_states = silence[nth_of_run * len(silence) // run_lengths[run]]
    nth_of_speech = np.cumsum(~in_pause) - 1
    speech_states = speech[nth_of_speech * len(speech) // (~in_pause).sum()]
    return np.where(in_pause, silence_states, speech_states)
