"""Time forward and backward over a left-to-right chain, for gmmhmm and for each peer that imports."""

import argparse
import importlib.util
from collections.abc import Callable

import numpy as np
import torch
from harness import median_seconds

from gmmhmm import ops

BATCH = 32
FRAMES = 1000
STATES = 300

Job = Callable[[], object]


def _transitions() -> torch.Tensor:
    """Probabilities: each state stays or moves on, and the last one stays."""
    steps = torch.eye(STATES) + torch.ones(STATES - 1).diag(1)
    return steps / steps.sum(1, keepdim=True)


def _gmmhmm(scores: torch.Tensor) -> Job:
    one_hot = torch.eye(STATES).log()
    graphs = ops.Graphs.from_dense(start=one_hot[0], transitions=_transitions().log(), final=one_hot[-1])
    graphs = graphs.to(scores.device)
    return lambda: torch.autograd.grad(ops.log_likelihood(scores, [FRAMES] * BATCH, graphs).sum(), scores)


def _ctc_loss(scores: torch.Tensor) -> Job:
    """Labels and the blanks around them make a chain of one more state."""
    by_frame = scores.detach().transpose(0, 1).contiguous().requires_grad_()
    labels = torch.arange(1, STATES // 2 + 1, device=scores.device).repeat(BATCH, 1)
    frame_counts = (FRAMES,) * BATCH
    label_counts = (STATES // 2,) * BATCH

    def job() -> object:
        loss = torch.nn.functional.ctc_loss(by_frame, labels, frame_counts, label_counts, reduction="sum")
        return torch.autograd.grad(loss, by_frame)

    return job


def _k2(scores: torch.Tensor) -> Job:
    """Exact: the beam drops nothing. An arc's label is the column of the state that it enters."""
    import k2

    transitions = _transitions()
    # Lines are "source target label weight". State 0 is k2's start, so ours are one higher.
    arcs = [f"{i + 1} {j + 1} {j} {transitions[i, j].log():f}" for i, j in transitions.nonzero().tolist()]
    text = "\n".join(["0 1 0 0", *arcs, f"{STATES} {STATES + 1} -1 0", f"{STATES + 1}"])
    graphs = k2.create_fsa_vec([k2.arc_sort(k2.Fsa.from_str(text))] * BATCH).to(scores.device)
    segments = torch.tensor([[row, 0, FRAMES] for row in range(BATCH)], dtype=torch.int32)

    def job() -> object:
        lattices = k2.intersect_dense(graphs, k2.DenseFsaVec(scores, segments), output_beam=1e6)
        total = lattices.get_tot_scores(use_double_scores=False, log_semiring=True)
        return torch.autograd.grad(total.sum(), scores)

    return job


def _hmmlearn(scores: torch.Tensor) -> Job:
    """Its faster, scaled implementation. It has only dense matrices and runs only on the CPU."""
    from hmmlearn.base import BaseHMM

    class GivenScores(BaseHMM):
        def _compute_log_likelihood(self, frames: np.ndarray) -> np.ndarray:
            return frames

    model = GivenScores(STATES, implementation="scaling")
    model.startprob_, model.transmat_ = np.eye(STATES)[0], _transitions().double().numpy()
    frames = scores.detach().cpu().flatten(0, 1).double().numpy()
    return lambda: model.score_samples(frames, [FRAMES] * BATCH)


def _pomegranate(scores: torch.Tensor) -> Job:
    """Its two passes alone: `forward_backward` also counts transitions, in a tensor of 11 GB."""
    from pomegranate.distributions import Normal
    from pomegranate.hmm import DenseHMM

    states = [Normal([0.0], [1.0], covariance_type="diag") for _ in range(STATES)]
    one_hot = torch.eye(STATES)
    frames = scores.detach()
    model = DenseHMM(states, _transitions(), starts=one_hot[0], ends=one_hot[-1]).to(scores.device)
    return lambda: (model.forward(emissions=frames) + model.backward(emissions=frames)).softmax(2)


def measure(device: torch.device | str = "cpu", repeats: int = 3) -> dict[str, float]:
    """Each implementation's median seconds, gmmhmm's first."""
    scores = torch.randn(BATCH, FRAMES, STATES, generator=torch.Generator().manual_seed(0))
    scores = scores.log_softmax(2).to(device).requires_grad_()
    peers = {"k2": _k2, "hmmlearn": _hmmlearn, "pomegranate": _pomegranate}
    builders = {"gmmhmm": _gmmhmm, "ctc_loss": _ctc_loss}
    builders |= {name: build for name, build in peers.items() if importlib.util.find_spec(name)}
    return {name: median_seconds(build(scores), repeats, scores.device) for name, build in builders.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    results = measure(arguments.device, arguments.repeats)
    print(f"{BATCH} sequences of {FRAMES} frames, {STATES} states, {torch.get_num_threads()} CPU threads")
    for name, seconds in results.items():
        print(f"{name:12} {seconds:8.4f} s {seconds / results['gmmhmm']:8.1f}x")


if __name__ == "__main__":
    main()
