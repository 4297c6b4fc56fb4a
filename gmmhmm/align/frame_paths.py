"""The best path through each stretch's transcript, with what confidences are made from."""

import itertools
from typing import NamedTuple

import numpy as np
from torch import Tensor

from gmmhmm.acoustic.topology import SILENCE
from gmmhmm.acoustic.tree import ROOT
from gmmhmm.align.confidence import MIN_POSTERIOR, POSTERIOR_SCALE, agreement
from gmmhmm.graph.transcript import TranscriptGraphs
from gmmhmm.search.trellis.banded import Pruning
from gmmhmm.search.trellis.posteriors import Posteriors, posteriors
from gmmhmm.speakers.background import background_scores
from gmmhmm.speakers.pipeline import SearchInput, SpeakerBatch
from gmmhmm.statistics.occupancy import Occupancy

_LEXICAL_SCALE = 5.0  # of pronunciation and silence probabilities against the acoustic scores


class FramePath(NamedTuple):
    """Each array has a value for each frame of one stretch."""

    word: np.ndarray  # the word's place in the stretch, or -1 in a pause
    instance: np.ndarray  # the same throughout one spoken phone
    phone: np.ndarray
    pdf: np.ndarray
    fit: np.ndarray  # the log-likelihood, less the background's
    word_posterior: np.ndarray
    phone_posterior: np.ndarray


def first_pass(batch: SpeakerBatch, graphs: TranscriptGraphs, beam: float) -> Occupancy:
    """Each frame's pdf by the speaker-independent model."""
    tree = batch.model.tree
    viterbi = _posteriors(batch, batch.search_input(None), graphs, Pruning.best_path(beam))
    return viterbi.occupancy(graphs.pdfs(tree), tree.pdf_count)


def best_paths(
    batch: SpeakerBatch, graphs: TranscriptGraphs, transform: Tensor | None, beam: float
) -> list[FramePath | None]:
    """The path of each of the batch's stretches, or None where there is none."""
    topology = batch.model.topology
    search_input = batch.search_input(transform)
    graphs = graphs.timed(batch.model)
    viterbi = _posteriors(batch, search_input, graphs, Pruning.best_path(beam))
    softened = Pruning(beam=beam / 2, scale=POSTERIOR_SCALE, viterbi=False, min_posterior=MIN_POSTERIOR)
    soft = _posteriors(batch, search_input, graphs, softened).cells()

    best = viterbi.best_path()
    root_phones = np.append(topology.root_phones, [SILENCE, SILENCE])  # the filler, and the non-emitting states
    state_phones = root_phones[graphs.states[:, ROOT]]
    phones_in_words = graphs.words * len(topology.phones) + state_phones
    joined = FramePath(
        word=graphs.words[best.states],
        instance=graphs.instances[best.states],
        phone=state_phones[best.states],
        pdf=graphs.pdfs(batch.model.tree)[best.states],
        fit=best.scores - background_scores(search_input.model, search_input.features),
        word_posterior=agreement(soft, graphs.words, best.states),
        phone_posterior=agreement(soft, phones_in_words, best.states),
    )
    has_path = viterbi.log_likelihood.isfinite().tolist()
    return [
        FramePath._make(column[first:end] for column in joined) if found else None
        for (first, end), found in zip(itertools.pairwise(batch.cepstra.offsets), has_path)
    ]


def _posteriors(
    batch: SpeakerBatch, search_input: SearchInput, graphs: TranscriptGraphs, pruning: Pruning
) -> Posteriors:
    return posteriors(
        search_input.model,
        search_input.features,
        graphs,
        batch.cepstra.offsets,
        pruning,
        dense=batch.compute.dense,
        lexical_scale=_LEXICAL_SCALE,
    )
