"""Sharing utterances out among ranks."""

import numpy as np

_SLACK = 0.03  # how far over its share a rank may go to keep a speaker whole


def assign_ranks(frames: np.ndarray, speakers: np.ndarray, ranks: int) -> np.ndarray:
    """Each utterance's rank. The longest speaker left goes to the emptiest rank, and is cut if it overflows."""
    owners, loads = np.zeros(len(frames), np.int64), np.zeros(ranks)
    share = frames.sum() / ranks
    order = np.argsort(speakers, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(speakers[order])) + 1)
    for group in sorted(groups, key=lambda group: -frames[group].sum()):
        while len(group):
            rank = int(loads.argmin())
            filled = loads[rank] + np.cumsum(frames[group])
            fits = filled[-1] <= share * (1 + _SLACK)
            taken = len(group) if fits else int(np.abs(filled - share).argmin()) + 1
            owners[group[:taken]], loads[rank], group = rank, filled[taken - 1], group[taken:]
    return owners
