"""The ops against answers that are known independently."""

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from gmmhmm import ops
from tests.ops.cases import chain, every_path, gradients, random_arcs, random_scores

backends = pytest.mark.parametrize("backend", ["reference", "numba"])


@backends
@pytest.mark.parametrize("explicit_durations", [False, True])
@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_agrees_with_enumeration(backend, seed, shared, explicit_durations):
    lengths = [4, 0, 1, 3]
    parts = [random_arcs(10 * seed + n, states=5 - n, width=3, degree=1.8) for n in range(1 if shared else 4)]
    scores = random_scores(seed, lengths, 3)
    inputs = [scores, *(tensor for arcs in parts for tensor in arcs.weights)]
    graphs = ops.Graphs.batch([arcs.graphs() for arcs in parts])
    durations = [None] * len(parts)
    if explicit_durations:
        torch.manual_seed(seed)
        durations = [torch.randn(len(arcs.columns), 3).double().requires_grad_() for arcs in parts]
        graphs = graphs.with_durations(torch.cat(durations))
        inputs += durations

    sums, maxima = [], []
    paths = torch.full((4, 5), -1)
    for n, length in enumerate(lengths):
        found = every_path(scores[n, :length], parts[n % len(parts)], durations[n % len(parts)])
        found = found or [(torch.tensor(-np.inf, dtype=torch.float64), [-1] * length)]
        sums.append(torch.stack([score for score, _ in found]).logsumexp(0))
        maxima.append(max(score for score, _ in found))
        paths[n, :length] = torch.tensor(max(found)[1])

    best, states = ops.viterbi(scores, lengths, graphs, backend=backend)
    assert_close(states, paths)
    for actual, expected in [
        (ops.log_likelihood(scores, lengths, graphs, backend=backend), torch.stack(sums)),
        (ops.log_likelihood(scores, lengths, graphs, backend=backend, semiring="max"), torch.stack(maxima)),
        (best, torch.stack(maxima)),
    ]:
        assert_close(actual, expected, atol=1e-12, rtol=0)
        assert_close(gradients(actual, inputs), gradients(expected, inputs), atol=1e-12, rtol=0)


@backends
def test_worked_example(backend):
    start, final = torch.tensor([0.8, 0.2, 0]).log(), torch.tensor([0, 0, 0.7]).log()
    transitions = torch.tensor([[0.1, 0.9, 0], [0, 0.6, 0.4], [0, 0, 0.3]]).log()
    outputs = torch.tensor([[0.8, 0.2, 0], [0.1, 0.7, 0.2], [0.1, 0.1, 0.8]]).log()
    scores = outputs.T[[0, 0, 1, 2]].expand(4, 4, 3)
    forward = [[0.64, 0.0512, 0.001024, 0], [0.02, 0.0588, 0.056952, 0.0070186], [0, 8e-4, 0.002376, 0.018795]]
    for only, expected in zip(torch.eye(3).log(), forward):
        graphs = ops.Graphs.from_dense(start, transitions, only)
        total = ops.log_likelihood(scores, [1, 2, 3, 4], graphs, backend=backend)
        assert total.exp().tolist() == pytest.approx(expected, rel=1e-4)
    total = ops.log_likelihood(scores[:1], [4], ops.Graphs.from_dense(start, transitions, final), backend=backend)
    assert total.exp().item() == pytest.approx(0.013156, rel=1e-4)


@backends
def test_gradcheck_of_dense_batch(backend):
    torch.manual_seed(0)
    shapes = [(2, 4, 2), (3,), (2, 3, 3), (2, 3)]

    def total(scores, start, transitions, final):
        graphs = ops.Graphs.from_dense(start, transitions, final, torch.tensor([[0, 1, 0], [1, 1, 0]]))
        return ops.log_likelihood(scores, [4, 2], graphs, backend=backend)

    assert torch.autograd.gradcheck(total, [torch.randn(s).double().requires_grad_() for s in shapes])


@backends
def test_agrees_with_hmmlearn(backend):
    hmm = pytest.importorskip("hmmlearn.hmm")
    random = np.random.default_rng(0)
    model = hmm.CategoricalHMM(20, n_features=7)
    model.startprob_, model.transmat_ = random.dirichlet([1] * 20), random.dirichlet([1] * 20, 20)
    model.emissionprob_ = random.dirichlet([1] * 7, 20)
    symbols = random.integers(7, size=(60, 1))
    scores = torch.tensor(np.log(model.emissionprob_.T[symbols.T]), requires_grad=True)
    graphs = ops.Graphs.from_dense(np.log(model.startprob_), np.log(model.transmat_), np.zeros(20))

    total = ops.log_likelihood(scores, [60], graphs, backend=backend)
    total.backward()
    assert total.item() == pytest.approx(model.score(symbols), abs=1e-10)
    np.testing.assert_allclose(scores.grad[0], model.predict_proba(symbols), atol=1e-10)
    assert ops.viterbi(scores, [60], graphs, backend=backend)[0].item() == pytest.approx(model.decode(symbols)[0])


def test_float32_occupancies_stay_accurate_over_ten_thousand_frames():
    torch.manual_seed(0)
    scores = (5 * torch.randn(1, 10_000, 40) - 100).requires_grad_()
    total = ops.log_likelihood(scores, [10_000], chain(40))
    total.backward()

    frames = scores[0].detach().double().numpy()
    half = np.log(0.5)
    alpha, beta = np.full((2, 10_000, 42), -np.inf)
    alpha[0, 1] = frames[0, 0]
    beta[-1, 40] = 0
    for t in range(1, 10_000):
        alpha[t, 1:-1] = np.logaddexp(alpha[t - 1, 1:-1], alpha[t - 1, :-2]) + half + frames[t]
        after = np.append(beta[-t, 1:-1] + frames[-t], -np.inf)
        beta[-t - 1, 1:-1] = np.logaddexp(after[:-1], after[1:]) + half
    assert total.item() == pytest.approx(alpha[-1, 40], rel=1e-7)
    np.testing.assert_allclose(scores.grad[0], np.exp(alpha + beta - alpha[-1, 40])[:, 1:-1], atol=1e-5)


@backends
def test_right_path_trails_by_a_thousand_nats(backend):
    """States 1 and 2 tie throughout, far behind state 0, which cannot finish."""
    transitions = torch.tensor([[1, 0, 0], [0, 0.5, 0.5], [0, 0.5, 0.5]]).log()
    graphs = ops.Graphs.from_dense(torch.zeros(3), transitions, torch.tensor([-np.inf, 0, 0]))
    scores = torch.tensor([0.0, -100, -101]).repeat(1, 30, 1).requires_grad_()
    total = ops.log_likelihood(scores, [30], graphs, backend=backend)
    total.backward()
    assert total.item() == pytest.approx(30 * np.logaddexp(-100, -101) + 29 * np.log(0.5))
    assert_close(scores.grad[0], torch.tensor([-np.inf, 0, -1]).softmax(0).expand(30, 3), atol=1e-6, rtol=0)
    assert ops.log_likelihood(scores, [30], graphs, beam=500, backend=backend).item() == -np.inf


@backends
@pytest.mark.parametrize("semiring", ["log", "max"])
def test_no_path_gives_zero_gradient_whatever_comes_back(backend, semiring):
    graphs = chain(4)
    graphs.weight.requires_grad_()
    scores = torch.zeros(3, 5, 4)
    scores[1, 2] = -np.inf
    total = ops.log_likelihood(scores.requires_grad_(), [3, 5, 4], graphs, semiring=semiring, backend=backend)
    total.backward(torch.tensor([np.nan, np.inf, 1]))
    assert total.tolist() == pytest.approx([-np.inf, -np.inf, 3 * np.log(0.5)])
    assert not scores.grad[:2].any()
    assert graphs.weight.grad.tolist() == [0, 1, 0, 1, 0, 1, 0]


@backends
@pytest.mark.parametrize("mask", [-1e30, torch.finfo(torch.float32).min])
def test_a_huge_finite_mask_acts_as_minus_infinity(backend, mask):
    scores = random_scores(0, [9], 4, torch.float32)
    masked = torch.arange(40).view(1, 10, 4) % 7 == 3
    totals = [
        ops.log_likelihood(scores.masked_fill(masked, value), [9], chain(4), backend=backend)
        for value in (mask, -np.inf)
    ]
    assert totals[1].isfinite().all()
    assert_close(*([total, *gradients(total, [scores])] for total in totals))


@backends
@pytest.mark.parametrize("semiring", ["log", "max"])
def test_nan_within_an_utterance_shows_in_its_total_alone(backend, semiring):
    scores = torch.zeros(2, 6, 3)
    scores[0, 2, 1] = np.nan
    total = ops.log_likelihood(scores, [6, 6], chain(3), semiring=semiring, backend=backend)
    assert total[0].isnan() and total[1].isfinite()


@backends
def test_beam_spares_the_last_frame(backend):
    scores = torch.tensor([[[0.0, 0], [0, -50], [0, -50]]])
    best, states = ops.viterbi(scores, [3], chain(2), beam=10, backend=backend)
    assert states.tolist() == [[0, 0, 1]]
    assert_close(ops.log_likelihood(scores, [3], chain(2), beam=10, backend=backend), best)
