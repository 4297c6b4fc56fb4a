"""The scores of a batch, and its statistics once the states' occupancy is known."""

from collections.abc import Callable
from typing import NamedTuple

from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.output import Output
from gmmhmm.estimators.sequences import SequenceBatch
from gmmhmm.statistics import outputs
from gmmhmm.statistics.occupancy import DenseOccupancy
from gmmhmm.statistics.sums import Moments, Stats


class Emissions(NamedTuple):
    """The two halves of an E-step that depend on the kind of output."""

    scores: Tensor  # [N, states]
    accumulate: Callable[[Tensor], Stats]  # from the occupancy [N, states]


def score_emissions(output: Output, batch: SequenceBatch) -> Emissions:
    """Score a batch, and keep what its statistics will need."""
    if isinstance(output, DiagonalGmm):
        return _diagonal_emissions(output, batch)

    def accumulate(occupancy: Tensor) -> Stats:
        return outputs.accumulate(output, batch.frames, DenseOccupancy(occupancy))

    return Emissions(output.score(batch.frames), accumulate)


def _diagonal_emissions(gmm: DiagonalGmm, batch: SequenceBatch) -> Emissions:
    """Diagonal Gaussians are so cheap that squaring the frames anew, or scoring twice, would double the time."""
    rows, constants = gmm.to(batch.frames.device).natural
    components = constants[:, None].addmm(rows, batch.powers)
    components = components.view(gmm.pdf_count, -1, len(batch.frames))  # [states, Gaussians in each, N]
    is_mixture = components.shape[1] > 1
    scores = components.logsumexp(1) if is_mixture else components[:, 0]

    def accumulate(occupancy: Tensor) -> Moments:
        posteriors = occupancy.T
        if is_mixture:
            posteriors = components.softmax(1).mul_(posteriors[:, None]).flatten(0, 1)
        first, second = (posteriors @ batch.powers.T).chunk(2, dim=1)
        return Moments(posteriors.sum(1), first, second)

    return Emissions(scores.T, accumulate)
