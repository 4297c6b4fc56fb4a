"""Full covariances, discrete outputs, k-means, and the histograms of durations."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal
from sklearn.cluster import KMeans

from gmmhmm import UserError, load, ops
from gmmhmm.acoustic.discrete import Discrete, Symbols
from gmmhmm.acoustic.full import FullGmm
from gmmhmm.acoustic.storage import save_model
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.statistics import outputs
from gmmhmm.statistics.discrete import codebook_stats, update_codebook
from gmmhmm.statistics.durations import estimate_durations, visit_counts
from gmmhmm.statistics.kmeans import kmeans, nearest_mean_moments
from gmmhmm.statistics.occupancy import DenseOccupancy
from gmmhmm.statistics.settings import UpdateSettings
from tests.models import draw, monophone_model, random_gmm
from tests.statistics.alignments import hard_occupancy

EXACT = UpdateSettings(min_count=0, variance_floor=0, variance_smoothing=0, weight_floor=1e-30)


def full_gmm(sizes, dimension):
    gmm = FullGmm.from_diagonal(random_gmm(sizes, dimension))
    noise = torch.randn(gmm.factors.shape, generator=torch.Generator().manual_seed(0))
    return replace(gmm, factors=gmm.factors + 0.5 * noise.tril(-1))


def discrete(pdfs, dimension=5):
    generator = torch.Generator().manual_seed(0)
    codebook, tables = (torch.randn(shape, generator=generator) for shape in ((4, dimension), (pdfs, 2, 4)))
    return Discrete(codebook, torch.linspace(0.5, 2, dimension), tables.log_softmax(2))


def test_parameter_counts_at_39_dimensions():
    counts = [gmm.parameter_count for gmm in (full_gmm([1], 39), random_gmm([1], 39), random_gmm([10], 39))]
    assert counts == [819, 78, 789]
    assert discrete(3).parameter_count == 3 * 2 * 3 + 4 * 5


def test_the_worked_forward_example():
    tables = torch.tensor([[0.8, 0.2, 0], [0.1, 0.7, 0.2], [0.1, 0.1, 0.8]])
    chain = [0.8, 0.2, 0], [[0.1, 0.9, 0], [0, 0.6, 0.4], [0, 0, 0.3]], [0, 0, 0.7]
    graphs = ops.Graphs.from_dense(*(torch.tensor(part).log() for part in chain))
    scores = Symbols.of(tables).score(torch.tensor([[0], [0], [1], [2]]))
    assert float(ops.log_likelihood(scores[None], [4], graphs).exp()) == pytest.approx(0.013156, abs=1e-6)


def test_full_scores_are_scipy_s():
    gmm = full_gmm([2, 3], 4)
    X = torch.randn(30, 4, generator=torch.Generator().manual_seed(1))
    each = [w * multivariate_normal(m, f @ f.T).pdf(X) for w, m, f in zip(gmm.weights.numpy(), gmm.means, gmm.factors)]
    assert_allclose(gmm.score(X), np.log([sum(each[:2]), sum(each[2:])]).T, rtol=1e-4)


def test_discrete_scores_and_counts_by_hand():
    output = discrete(3)
    random = np.random.default_rng(0)
    X = torch.from_numpy(random.normal(size=(200, 5))).float()
    pdfs = random.integers(3, size=200)
    gaps = ((X[:, None] - output.codebook) * output.scales).square()
    codes = gaps[..., :3].sum(2).argmin(1), gaps[..., 3:].sum(2).argmin(1)
    tables = output.log_probabilities
    assert_allclose(output.score(X), (tables[:, 0, codes[0]] + tables[:, 1, codes[1]]).T)
    updated, diagnostics = outputs.update(output, outputs.accumulate(output, X, hard_occupancy(pdfs, 3)), EXACT)
    for pdf, stream in itertools.product(range(3), range(2)):
        shares = np.bincount(codes[stream][pdfs == pdf], minlength=4) / (pdfs == pdf).sum()
        assert_allclose(updated.log_probabilities[pdf, stream].exp(), shares, atol=1e-6)
    assert diagnostics["gain"] == pytest.approx(
        float((updated.score(X) - output.score(X))[range(200), pdfs].mean()), 1e-4
    )


@pytest.mark.parametrize("output", [full_gmm([2, 1, 3], 5), discrete(3)], ids=["full", "discrete"])
def test_sparse_and_dense_statistics_agree(output):
    pdfs = np.random.default_rng(0).integers(3, size=2500)
    X = output.sample(torch.from_numpy(pdfs), torch.Generator().manual_seed(0))
    sparse = hard_occupancy(pdfs, 3).weighted(torch.tensor([1, 0.5, 0.2]))
    from_sparse = outputs.accumulate(output, X, sparse)
    from_dense = outputs.accumulate(output, X, DenseOccupancy(sparse.dense()))
    torch.testing.assert_close(vars(from_sparse), vars(from_dense), rtol=1e-4, atol=1e-2)


def test_full_covariances_are_shrunk_floored_or_left_alone():
    gmm = full_gmm([1, 1, 1], 3)
    pdfs = np.repeat([0, 1, 2], [300, 20, 2])
    X = gmm.sample(torch.from_numpy(pdfs), torch.Generator().manual_seed(0))
    X[300:320] = X[300:320, :1]  # on a line
    stats = outputs.accumulate(gmm, X, hard_occupancy(pdfs, 3))
    sample = np.cov(X[:300].T, bias=True)
    floored, diagnostics = outputs.update(gmm, stats, replace(EXACT, min_count=3, variance_floor=0.01))
    covariances = floored.factors @ floored.factors.transpose(1, 2)
    assert_allclose(covariances[0], sample, atol=1e-4)
    units = X.std(0, unbiased=False)
    assert_allclose(np.linalg.eigvalsh(covariances[1] / units.outer(units))[:2], 0.01, rtol=1e-2)
    assert torch.equal(floored.factors[2], gmm.factors[2])
    assert (diagnostics["floored"], diagnostics["starved"]) == (1, 1)
    factor = outputs.update(gmm, stats, replace(EXACT, variance_smoothing=100))[0].factors[0]
    assert_allclose(factor @ factor.T, np.where(np.eye(3), sample, 0.75 * sample), atol=1e-4)


@pytest.mark.parametrize("kind", ["full", "discrete"])
def test_outputs_survive_their_file_and_misfits_are_refused(kind, tmp_path):
    model = monophone_model(Lexicon.from_graphemes(["ab"]))
    count = model.tree.pdf_count
    X = torch.eye(3)
    output = full_gmm([2] * count, 3) if kind == "full" else discrete(count, 3)
    for compact in (False, True):
        save_model(replace(model, output=output), tmp_path / "model", compact=compact)
        assert_allclose(load(tmp_path).output.score(X), output.score(X), rtol=0.01 * compact)
    cut = {"factors": output.factors[..., :2]} if kind == "full" else {"codebook": output.codebook[:3]}
    save_model(replace(model, output=replace(output, **cut)), tmp_path / "model")
    with pytest.raises(UserError, match="damaged"):
        load(tmp_path)


def lloyd(points, centres):
    return KMeans(len(centres), init=np.array(centres), n_init=1, max_iter=1).fit(np.array(points)).cluster_centers_


def test_a_codebook_step_is_scikit_learn_s():
    output = discrete(1)
    X = torch.randn(500, 5, generator=torch.Generator().manual_seed(2))
    moved = update_codebook(output, codebook_stats(output, X))[0].codebook * output.scales
    for part in (slice(0, 3), slice(3, 5)):
        expected = lloyd((X * output.scales)[:, part].numpy(), (output.codebook * output.scales)[:, part].numpy())
        assert_allclose(moved[:, part], expected, atol=1e-4)


def test_clustering_within_pdfs_is_scikit_learn_s():
    gmm = random_gmm([3, 4], 4, spread=3.0)
    random = np.random.default_rng(0)
    pdfs = random.integers(2, size=3000)
    X = draw(gmm, pdfs, random)
    scales = gmm.merged(gmm.owners, gmm.weights)[2].sqrt().float()
    means = nearest_mean_moments(gmm, X, hard_occupancy(pdfs, 2)).mean_and_variance().mean
    for pdf, gaussians in enumerate((slice(0, 3), slice(3, 7))):
        expected = lloyd((X[pdfs == pdf] / scales[pdf]).numpy(), (gmm.means[gaussians] / scales[pdf]).numpy())
        assert_allclose(means[gaussians] / scales[pdf], expected, atol=5e-3)


def test_kmeans_finds_separate_clusters():
    generator = torch.Generator().manual_seed(0)
    truth = 10.0 * torch.arange(8)[:, None]
    points = truth.repeat(50, 1) + torch.randn(400, 1, generator=generator)
    assert_allclose(kmeans(points, 8, generator).sort(0).values, truth, atol=0.5)


def test_durations_follow_the_stays():
    counts = visit_counts(states=np.array([0, 0, 1]), stays=np.array([3, 1, 8]), state_count=2, longest=3)
    assert_array_equal(counts, [[1, 0, 1, 0], [0, 1, 2, 2]])
    stays = np.tile([2, 5, 5, 5], 3000)
    counts = visit_counts(np.repeat([0, 1], 6000), stays, state_count=3, longest=6)
    durations = estimate_durations(counts, torch.tensor([0.7, 0.8, 0.9]), torch.tensor([True, False, True]))
    expected = [[0, 0.25, 0, 0, 0.75, 0, 0], [1, 0, 0, 0, 0, 0, 0.8], [1, 0, 0, 0, 0, 0, 0.9]]
    assert_allclose(durations, expected, atol=0.01)
