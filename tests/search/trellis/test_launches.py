"""What the dense trellis adds to the ops: launches, shared scores, and posteriors in a fixed shape."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.search.trellis import dense
from gmmhmm.search.trellis.banded import Pruning
from gmmhmm.search.trellis.posteriors import posteriors, several_posteriors
from tests.search.trellis.test_banded import assert_same, random_batch

SOFT = Pruning(beam=1e5, scale=0.3, viterbi=False, min_posterior=0.0)
WORDS, LENGTHS = [1, 9, 3, 6, 2], [17, 5, 48, 90, 30]  # the second has no path


@pytest.fixture
def scored(monkeypatch):
    """The pdfs [B, C] of each table of scores that is made."""
    tables = []
    chosen_scores = dense.chosen_scores

    def note(output, features, offsets, pdfs, **options):
        tables.append(pdfs)
        return chosen_scores(output, features, offsets, pdfs, **options)

    monkeypatch.setattr(dense, "chosen_scores", note)
    return tables


def test_how_a_batch_is_cut_into_launches_changes_nothing(scored):
    batch = random_batch(WORDS, LENGTHS)
    whole = posteriors(*batch, SOFT, dense=True)
    apart = posteriors(*batch, SOFT, dense=True, memory=1)
    assert [len(pdfs) for pdfs in scored] == [5, 1, 1, 1, 1, 1]
    for name in ("log_likelihood", "arc_counts", "states", "weights"):
        assert torch.equal(getattr(whole, name), getattr(apart, name)), name


def test_only_a_graph_s_own_pdfs_are_scored_and_each_once_for_two_prunings(scored):
    batch = model, _, graphs, _ = random_batch([1], [20])
    prunings = [Pruning.best_path(1e5), SOFT]
    together = several_posteriors(*batch, prunings, dense=True)
    ((columns,),) = scored
    runs = columns[np.flatnonzero(np.diff(columns, prepend=-1))]
    assert sorted(runs) == sorted(set(graphs.pdfs(model.tree)) - {-1}) and len(runs) < model.tree.pdf_count
    for found, pruning in zip(together, prunings):
        assert_same(found, posteriors(*batch, pruning, dense=True), len(graphs.states))


def test_nan_features_fail_only_their_own_utterance():
    model, features, graphs, offsets = random_batch(WORDS, LENGTHS)
    clean = posteriors(model, features, graphs, offsets, SOFT, dense=True)
    features[offsets[2] + 7] = np.nan
    spoiled = posteriors(model, features, graphs, offsets, SOFT, dense=True)
    assert spoiled.log_likelihood[2] == -np.inf and not spoiled.weights[offsets[2] : offsets[3]].any()
    assert torch.equal(spoiled.weights[offsets[3] :], clean.weights[offsets[3] :])
    assert spoiled.arc_counts.isfinite().all()


def test_a_flat_start_loses_no_mass_to_the_fixed_shape():
    model, features, graphs, offsets = random_batch([30, 12], [1200, 500])
    means = torch.zeros_like(model.output.means)
    flat = replace(model, output=DiagonalGmm.single(means, means + 1))
    pruning = Pruning(beam=1e5, scale=1.0, viterbi=False, min_posterior=1e-3)
    banded = posteriors(flat, features, graphs, offsets, pruning, dense=False)
    fixed = posteriors(flat, features, graphs, offsets, pruning, dense=True, slots=16)
    assert np.median(np.bincount(banded.cells().frames)) > 4 * 16

    found, expected = (x.occupancy(graphs.pdfs(model.tree), model.tree.pdf_count) for x in (fixed, banded))
    np.testing.assert_allclose(found.per_frame(), expected.per_frame(), atol=3e-3)
    np.testing.assert_allclose(found.per_class(), expected.per_class(), rtol=0.02, atol=1)
