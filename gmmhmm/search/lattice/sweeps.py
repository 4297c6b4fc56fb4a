"""Forward and backward scores over a lattice.

A lattice runs from node 0 to its last node, and lists every link into a node before any link out of it.
"""

import numpy as np

from gmmhmm.kernels.compilation import kernel


@kernel
def _sweep(source: np.ndarray, target: np.ndarray, weight: np.ndarray, best_only: bool, scores: np.ndarray) -> None:
    for link in range(len(source)):
        old, new = scores[target[link]], scores[source[link]] + weight[link]
        gap = abs(old - new)
        scores[target[link]] = max(old, new) + (np.log1p(np.exp(-gap)) if gap < 30 and not best_only else 0.0)


def forward(source: np.ndarray, target: np.ndarray, weight: np.ndarray, best_only: bool, start: int = 0) -> np.ndarray:
    scores = np.full(max(source.max(), target.max()) + 1, -np.inf)
    scores[start] = 0
    source, target = np.ascontiguousarray(source, np.int32), np.ascontiguousarray(target, np.int32)
    _sweep(source, target, np.ascontiguousarray(weight, np.float64), best_only, scores)
    return scores


def backward(source: np.ndarray, target: np.ndarray, weight: np.ndarray, best_only: bool) -> np.ndarray:
    return forward(target[::-1], source[::-1], weight[::-1], best_only, start=-1)


def link_posteriors(source: np.ndarray, target: np.ndarray, weight: np.ndarray) -> np.ndarray:
    alpha, beta = forward(source, target, weight, False), backward(source, target, weight, False)
    return np.exp(alpha[source] + weight + beta[target] - alpha[-1])


def best_links(source: np.ndarray, target: np.ndarray, weight: np.ndarray) -> list[int]:
    """The links of the best path, in order."""
    alpha = forward(source, target, weight, True)
    winners = np.flatnonzero(alpha[source] + weight >= alpha[target])
    entering = np.zeros(len(alpha), np.int64)
    entering[target[winners]] = winners
    path, node = [], len(alpha) - 1
    while node:
        path.append(int(entering[node]))
        node = int(source[path[-1]])
    return path[::-1]
