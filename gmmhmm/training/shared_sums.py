"""The entries of `Sums` that more than one module reads or writes. Any other key is private to its pass."""

from torch import Tensor

from gmmhmm.runtime.ranks import Sums

# Totals over the aligned utterances: the objective, then the frames, then any figures of the pass's own.
TRAINING_TOTALS = "training"
HELD_OUT_TOTALS = "held out"

FAILED = "failed"  # [U]: 1 for each utterance that had no path


def objective_per_frame(totals: Tensor) -> float:
    """From `TRAINING_TOTALS` or `HELD_OUT_TOTALS`. It is 0 if there were no frames."""
    objective, frames = totals[:2]
    return float(objective / frames.clamp(min=1))


def nothing_aligned(sums: Sums) -> bool:
    """Whether the pass tried to align the training utterances, and every one failed."""
    if TRAINING_TOTALS not in sums:
        return False
    _, frames = sums[TRAINING_TOTALS][:2]
    return not frames


def failed_utterances(sums: Sums) -> tuple[int, ...]:
    """The numbers of the utterances that had no path."""
    return tuple(sums[FAILED].nonzero().flatten().tolist())
