"""Sharing utterances out among ranks."""

import numpy as np

_SLACK = 0.03  # how far over its share a rank may go to keep a speaker whole


def assign_ranks(frames: np.ndarray, speakers: np.ndarray, ranks: int) -> np.ndarray:
    """Each utterance's rank. The longest speaker left goes to the emptiest rank, and is cut if it overflows.

    With two ranks, frames [300, 100, 100, 100] and speakers [0, 0, 0, 1], a fair share is 300 frames. Speaker 0 is
    cut after its first utterance, and the result is [0, 1, 1, 1].
    """
    assigned = np.zeros(len(frames), np.int64)
    loads = np.zeros(ranks)
    fair_share = frames.sum() / ranks
    longest_first = sorted(_by_speaker(speakers), key=lambda utterances: -frames[utterances].sum())
    for utterances in longest_first:
        while len(utterances):
            rank = int(loads.argmin())
            running_load = loads[rank] + np.cumsum(frames[utterances])
            taken = _count_to_take(running_load, fair_share)
            assigned[utterances[:taken]] = rank
            loads[rank] = running_load[taken - 1]
            utterances = utterances[taken:]
    return assigned


def _by_speaker(speakers: np.ndarray) -> list[np.ndarray]:
    """The numbers of each speaker's utterances."""
    order = np.argsort(speakers, kind="stable")
    changes = np.flatnonzero(np.diff(speakers[order])) + 1
    return np.split(order, changes)


def _count_to_take(running_load: np.ndarray, fair_share: float) -> int:
    """All of a speaker's utterances if they fit, or else as many as bring the rank nearest to its share."""
    if running_load[-1] <= fair_share * (1 + _SLACK):
        return len(running_load)
    return int(np.abs(running_load - fair_share).argmin()) + 1
