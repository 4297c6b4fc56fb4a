"""The banded search against the exact ops, which are themselves tested against enumeration."""

import itertools

import numpy as np
import pytest
import torch

from gmmhmm.acoustic.model import with_network
from gmmhmm.acoustic.scorer import table_scorer
from gmmhmm.graph.pronunciation_table import PronunciationTable
from gmmhmm.graph.transcript import transcript_graphs
from gmmhmm.kernels.ragged import offsets_of
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.lexicon.pronunciations import Pronunciation
from gmmhmm.search.trellis import banded
from gmmhmm.search.trellis.banded import Pruning
from gmmhmm.search.trellis.posteriors import banded_posteriors, posteriors
from tests.models import monophone_model

LEXICON = Lexicon({"ab": (Pronunciation(("a", "b")), Pronunciation(("c",), 0.3)), "ca": (Pronunciation(("c", "a")),)})


def random_batch(word_counts, lengths, **topology):
    model = monophone_model(LEXICON, **topology)
    table = PronunciationTable.of([None, "ab", "ca"], LEXICON, model.topology, 0.3)
    random = np.random.default_rng(0)
    graphs = transcript_graphs([random.integers(3, size=n) for n in word_counts], table, model.topology, context=True)
    return model, torch.from_numpy(random.normal(0, 2, (sum(lengths), 3))).float(), graphs, offsets_of(lengths)


def assert_same(found, expected, states, tolerance=1e-3):
    np.testing.assert_allclose(found.log_likelihood, expected.log_likelihood, rtol=1e-5)
    np.testing.assert_allclose(found.arc_counts, expected.arc_counts, atol=tolerance, rtol=tolerance)
    np.testing.assert_allclose(
        *(x.occupancy(np.arange(states), states).dense() for x in (found, expected)), atol=tolerance
    )


@pytest.mark.parametrize("viterbi", [False, True])
@pytest.mark.parametrize("scale", [1.0, 0.05])
@pytest.mark.parametrize("topology", [{}, {"states": 4, "shape": "ergodic"}])
def test_a_wide_beam_is_exact_and_a_hopeless_utterance_spoils_no_other(viterbi, scale, topology):
    # The low scale makes posteriors so broad that both buffers must grow.
    model, features, graphs, offsets = random_batch([1, 9, 3, 25], [17, 5, 48, 700], **topology)
    pruning = Pruning(beam=1e5, scale=scale, viterbi=viterbi, min_posterior=0.0)
    found = posteriors(model, features, graphs, offsets, pruning, dense=False)
    expected = posteriors(model, features, graphs, offsets, pruning, dense=True, slots=len(graphs.states))
    assert found.log_likelihood.isfinite().tolist() == [True, False, True, True]
    if viterbi:  # a repeated silence ties with staying in one, so only the scores need agree
        np.testing.assert_allclose(found.log_likelihood, expected.log_likelihood, rtol=1e-5)
        cells = found.cells()
        assert sorted(cells.frames) == [*range(17), *range(22, 770)]
        walked = cells.scores.sum(dtype=np.float64) / scale + found.arc_counts.numpy() @ graphs.weights(
            model, lexical_scale=1.0
        )
        assert walked == pytest.approx(float(expected.log_likelihood[[0, 2, 3]].sum()), rel=1e-5)
    else:
        assert_same(found, expected, len(graphs.states))


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("scale", [1.0, 0.2])
def test_the_best_path_runs_forwards_and_is_zero_where_an_utterance_failed(dense, scale):
    model, features, graphs, offsets = random_batch([1, 9, 3, 9], [17, 5, 48, 4])
    pruning = Pruning.best_path(beam=1e5)._replace(scale=scale)
    result = posteriors(model, features, graphs, offsets, pruning, dense=dense)
    path = result.best_path()
    assert result.log_likelihood.isfinite().tolist() == [True, False, True, False]
    assert (path.states.dtype, path.scores.dtype) == (np.int32, np.float32)
    assert path.states.shape == path.scores.shape == (len(features),)

    for failed in (1, 3):
        frames = slice(offsets[failed], offsets[failed + 1])
        assert not path.states[frames].any()
        assert not path.scores[frames].any()

    scores = model.output.score(features).numpy()
    weights = graphs.weights(model, lexical_scale=1.0)
    for aligned in (0, 2):
        frames = np.arange(offsets[aligned], offsets[aligned + 1])
        expected = scores[frames, graphs.pdfs(model.tree)[path.states[frames]]]
        np.testing.assert_allclose(path.scores[frames], scale * expected, atol=1e-3)

        # From the graph's first state to its last, every step takes an arc, and together they make the best score.
        states = [graphs.state_offsets[aligned], *path.states[frames], graphs.state_offsets[aligned + 1] - 1]
        steps = [weights[(graphs.sources == a) & (graphs.targets == b)].max() for a, b in itertools.pairwise(states)]
        assert expected.sum() + sum(steps) == pytest.approx(float(result.log_likelihood[aligned]), rel=1e-5)


def test_a_beam_that_loses_the_right_path_is_widened():
    model, _, graphs, offsets = random_batch([6], [60])
    scores = torch.full((60, model.tree.pdf_count), -30.0)
    scores[:, :5] = 0  # silence wins every frame, so a path through the words trails by hundreds of nats
    pruning = Pruning(beam=20.0, scale=1.0, viterbi=False, min_posterior=0.0)
    found = banded_posteriors(model, table_scorer(scores), graphs, offsets, pruning, lexical_scale=1.0)
    given = with_network(model, torch.nn.Identity())
    expected = posteriors(given, scores, graphs, offsets, pruning, dense=True, slots=len(graphs.states))
    assert_same(found, expected, len(graphs.states))
    hopeless = banded_posteriors(
        model, table_scorer(scores), graphs, offsets, pruning._replace(beam=0.1), lexical_scale=1.0
    )
    assert hopeless.log_likelihood.tolist() == [-np.inf]


def test_a_band_past_the_limit_fails_only_its_utterance(monkeypatch):
    monkeypatch.setattr(banded, "_MOST_CELLS", 1000)
    model, features, graphs, offsets = random_batch([40, 1], [500, 30])
    pruning = Pruning(beam=1e5, scale=1.0, viterbi=False, min_posterior=0.0)
    result = posteriors(model, features, graphs, offsets, pruning, dense=False)
    assert result.log_likelihood.isfinite().tolist() == [False, True]
