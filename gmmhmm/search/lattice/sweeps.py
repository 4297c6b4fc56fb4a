"""Forward and backward scores over a lattice.

A lattice runs from node 0 to its last node, and lists every link into a node before any link out of it.
`source`, `target` and `weight` are [links], and weights are log-probabilities.
"""

import numpy as np

from gmmhmm.kernels.compilation import kernel

_NEGLIGIBLE_GAP = 30  # nats between two terms of a sum, past which the smaller is left out


@kernel
def _sweep(source: np.ndarray, target: np.ndarray, weight: np.ndarray, best_only: bool, scores: np.ndarray) -> None:
    for link in range(len(source)):
        old = scores[target[link]]
        new = scores[source[link]] + weight[link]
        gap = abs(old - new)
        excess = np.log1p(np.exp(-gap)) if gap < _NEGLIGIBLE_GAP and not best_only else 0.0
        scores[target[link]] = max(old, new) + excess


def forward(source: np.ndarray, target: np.ndarray, weight: np.ndarray, best_only: bool, start: int = 0) -> np.ndarray:
    """float64 [nodes]: the log of the sum over paths from `start` to each node, or the score of the best."""
    node_count = max(source.max(), target.max()) + 1
    scores = np.full(node_count, -np.inf)
    scores[start] = 0
    source = np.ascontiguousarray(source, np.int32)
    target = np.ascontiguousarray(target, np.int32)
    weight = np.ascontiguousarray(weight, np.float64)
    _sweep(source, target, weight, best_only, scores)
    return scores


def backward(source: np.ndarray, target: np.ndarray, weight: np.ndarray, best_only: bool) -> np.ndarray:
    """As `forward`, for the paths from each node to the last."""
    return forward(target[::-1], source[::-1], weight[::-1], best_only, start=-1)


def link_posteriors(source: np.ndarray, target: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """[links]: the share of all paths' probability that passes along each."""
    alpha = forward(source, target, weight, best_only=False)
    beta = backward(source, target, weight, best_only=False)
    return np.exp(alpha[source] + weight + beta[target] - alpha[-1])


def best_links(source: np.ndarray, target: np.ndarray, weight: np.ndarray) -> list[int]:
    """The links of the best path, in order."""
    alpha = forward(source, target, weight, best_only=True)
    best_arrivals = np.flatnonzero(alpha[source] + weight >= alpha[target])
    backpointers = np.zeros(len(alpha), np.int64)
    backpointers[target[best_arrivals]] = best_arrivals

    path = []
    node = len(alpha) - 1
    while node != 0:
        link = int(backpointers[node])
        path.append(link)
        node = int(source[link])
    return path[::-1]
