"""Whole-recording likelihoods under each topology, with and without explicit durations, against enumeration."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from gmmhmm import UserError
from gmmhmm.acoustic.model import with_network
from gmmhmm.acoustic.settings import TopologySettings
from gmmhmm.acoustic.topology import make_topology
from gmmhmm.graph.pronunciation_table import REPEATED_SILENCE, PronunciationTable
from gmmhmm.graph.transcript import transcript_graphs
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.lexicon.pronunciations import Pronunciation
from gmmhmm.search.trellis.banded import Pruning
from gmmhmm.search.trellis.posteriors import posteriors
from gmmhmm.search.trellis.word_models import WordModels
from tests.models import monophone_model

WORDS = ("a", "b")
LEXICON = Lexicon({word: (Pronunciation((word,)),) for word in WORDS})
OWN = ((0, 0.7, 0.3, 0), (0.2, 0.5, 0.1, 0.2), (0, 0, 0.6, 0.4))
BAKIS = [[12, 4, 1, 0, 0, 0], [0, 12, 4, 1, 0, 0], [0, 0, 12, 4, 1, 0], [0, 0, 0, 3, 1, 0], [0, 0, 0, 0, 3, 1]]
LINEAR = [[3, 1, 0], [0, 3, 1]]
# Each topology's settings, and the matrices of the two words written out.
TOPOLOGIES = {
    "bakis": ({"states": 5, "shape": "bakis"}, (BAKIS, BAKIS)),
    "ergodic": ({"states": 2, "shape": "ergodic"}, ([[3, 1.5, 0], [0.5, 3, 1]],) * 2),
    "matrix": ({"matrix": OWN}, (OWN, OWN)),
    "unit_states": ({"states": 2, "unit_states": {"b": 1}}, (LINEAR, [[3, 1]])),
}


def unit_likelihood(matrix, scores, durations):
    """The sum over every way to fill these frames with visits to the unit's states, from the first to the exit."""
    matrix = np.array(matrix) / np.sum(matrix, 1, keepdims=True)

    def onward(state, time):
        row, lengths = matrix[state].copy(), [1.0]
        if durations is not None:
            *lengths, again = durations[state]
            row *= (1 - again) / (1 - row[state])
            row[state] = again
        total = 0.0
        for end, chance in zip(range(time + 1, len(scores) + 1), lengths):
            rest = row[-1] if end == len(scores) else sum(p * onward(s, end) for s, p in enumerate(row[:-1]) if p)
            total += chance * np.exp(scores[time:end, state].sum()) * rest
        return total

    return onward(0, 0)


def enumerated(model, word, matrix, scores):
    def unit(phone, own, first, end):
        states = slice(*model.topology.first_root[phone : phone + 2])
        durations = None if model.durations is None else model.durations[states].double().numpy()
        return unit_likelihood(own, scores[first:end, states], durations)

    def pause(first, end):
        repeats = sum(unit(0, [[3, 1]], first, cut) * pause(cut, end) for cut in range(first + 1, end))
        return (1 - REPEATED_SILENCE) * unit(0, [[3, 1]], first, end) + REPEATED_SILENCE * repeats if end > first else 1

    spans = itertools.combinations(range(len(scores) + 1), 2)
    return np.log(sum(0.25 * pause(0, a) * unit(2 + word, matrix, a, b) * pause(b, len(scores)) for a, b in spans))


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("name", TOPOLOGIES)
def test_likelihoods_are_sums_over_all_paths(name, timed):
    (settings, matrices), random = TOPOLOGIES[name], np.random.default_rng(0)
    model = monophone_model(LEXICON, silence_states=1, **settings)
    if timed:
        again = random.uniform(0.1, 0.4, (model.tree.pdf_count, 1)) * (model.transitions[:, :1].numpy() > 0)
        lengths = random.dirichlet([2] * 3, model.tree.pdf_count)
        lengths[0], lengths[3] = [1, 0, 0], [0.4, 0, 0.6]
        model = replace(model, durations=torch.from_numpy(np.hstack([lengths, again])).float())
    scores = torch.from_numpy(random.normal(size=(6, model.tree.pdf_count)))
    expected = [enumerated(model, word, matrix, scores.numpy()) for word, matrix in enumerate(matrices)]
    assert_allclose(WordModels(model, WORDS, scores.device).log_likelihoods(scores), expected, atol=1e-5)

    vocabulary = PronunciationTable.of(WORDS, LEXICON, model.topology, 0.5)
    graphs = transcript_graphs([np.array([0]), np.array([1])], vocabulary, model.topology, False).timed(model)
    given = with_network(model, torch.nn.Identity())
    arguments = (given, scores.float().repeat(2, 1), graphs, np.array([0, 6, 12]), Pruning(500.0, 1.0, False, 0.0))
    for result in (posteriors(*arguments, dense=False), posteriors(*arguments, dense=True)):
        assert_allclose(result.log_likelihood, expected, atol=1e-4)


def test_a_vocabulary_of_several_groups(monkeypatch):
    model = monophone_model(Lexicon.from_graphemes(["a b ab ba bab"]), states=1)
    words = list(model.lexicon.entries)
    scores = torch.full((5, model.tree.pdf_count), -20.0)
    pdfs = model.tree.pdf_count - np.array([1, 1, 2, 2, 1])
    scores[range(5), pdfs] = 0
    whole = WordModels(model, words, scores.device).log_likelihoods(scores)
    monkeypatch.setattr("gmmhmm.search.trellis.word_models._GROUP", 2)
    models = WordModels(model, words, scores.device)
    assert_allclose(models.log_likelihoods(scores), whole, atol=1e-4)
    assert words[whole.argmax()] == "bab" and (models.best_path(scores, words.index("bab"))[0] == pdfs).all()


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"matrix": ((0.5, 0.4),)}, "sum to one"),
        ({"matrix": ((0.5, 0.5), (0.5, 0.5))}, "needs 3 probabilities"),
        ({"matrix": ((0.5, 0, 0.5), (0, 0.5, 0.5))}, "every state must lie on a path"),
        ({"matrix": ((0, 0.5, 0.5), (0, 1, 0))}, "every state must lie on a path"),
        ({"unit_states": {"c": 2}}, "among: a b"),
        ({"unit_states": {"a": 0}}, "one state or more"),
    ],
)
def test_impossible_topologies_are_refused(settings, message):
    with pytest.raises(UserError, match=message):
        make_topology(WORDS, TopologySettings(**settings))
