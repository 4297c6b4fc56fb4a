"""Short timings of the two computations that a GPU is there for."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import torch

from gmmhmm import ops
from gmmhmm.acoustic.pdf_scores import chosen_scores
from gmmhmm.runtime.checkup import samples
from gmmhmm.runtime.checkup.findings import Finding
from gmmhmm.threads import using_threads

_CPU = torch.device("cpu")
_REPEATS = 3

_UTTERANCES = 128
_FRAMES = 200  # of each
_STATES = 100  # of each one's graph, and each with a pdf of its own
_GAUSSIANS_PER_PDF = 16

Work = Callable[[], object]


def scores(device: str) -> Finding:
    def prepare(place: torch.device) -> Work:
        gmm = samples.mixtures([_GAUSSIANS_PER_PDF] * _STATES)
        frames = samples.frames(_UTTERANCES * _FRAMES).to(place)
        offsets = np.arange(_UTTERANCES + 1) * _FRAMES
        pdfs = np.tile(np.arange(_STATES), (_UTTERANCES, 1))
        return partial(chosen_scores, gmm, frames, offsets, pdfs)

    return _beside_the_cpu(prepare, torch.device(device), f"{_STATES * _GAUSSIANS_PER_PDF} Gaussians")


def forward_backward(device: str) -> Finding:
    def prepare(place: torch.device) -> Work:
        table = samples.normal(_UTTERANCES, _FRAMES, _STATES).to(place).requires_grad_()
        lengths = [_FRAMES] * _UTTERANCES
        graph = samples.band(_STATES, columns=_STATES).to(place)
        return lambda: torch.autograd.grad(ops.log_likelihood(table, lengths, graph).sum(), table)

    return _beside_the_cpu(prepare, torch.device(device), f"{_STATES} states")


def _beside_the_cpu(prepare: Callable[[torch.device], Work], device: torch.device, size: str) -> Finding:
    with using_threads(1):
        timed = f"{_milliseconds(prepare(device), device):.1f} ms for {_UTTERANCES} x {_FRAMES} frames and {size}"
        if device == _CPU:
            return Finding(f"{timed}, on one thread")
        return Finding(f"{timed}; one thread of the CPU takes {_milliseconds(prepare(_CPU), _CPU):.1f} ms")


def _milliseconds(work: Work, device: torch.device) -> float:
    """The least of a few runs, after one that may compile."""
    seconds = []
    for _ in range(1 + _REPEATS):
        started = time.perf_counter()
        work()
        if device.type == "cuda":
            torch.cuda.synchronize(device)
        seconds.append(time.perf_counter() - started)
    return 1000 * min(seconds[1:])
