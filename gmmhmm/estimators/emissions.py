"""The scores of a batch, and its statistics once the states' occupancy is known."""

from collections.abc import Callable

from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.output import Output
from gmmhmm.estimators.sequences import SequenceBatch
from gmmhmm.statistics import outputs
from gmmhmm.statistics.occupancy import DenseOccupancy
from gmmhmm.statistics.sums import Moments, Stats


def emissions(output: Output, batch: SequenceBatch) -> tuple[Tensor, Callable[[Tensor], Stats]]:
    """Scores [N, states], and the function from their occupancy to the statistics."""
    if not isinstance(output, DiagonalGmm):
        return output.score(batch.frames), lambda own: outputs.accumulate(output, batch.frames, DenseOccupancy(own))
    # Diagonal Gaussians are so cheap that squaring the frames anew, or scoring twice, would double the time.
    rows, constants = output.to(batch.frames.device).natural
    components = constants[:, None].addmm(rows, batch.powers).view(output.pdf_count, -1, len(batch.frames))
    single = components.shape[1] == 1
    scores = components[:, 0] if single else components.logsumexp(1)

    def statistics(occupancy: Tensor) -> Moments:
        shares = occupancy.T if single else components.softmax(1).mul_(occupancy.T[:, None]).flatten(0, 1)
        return Moments(shares.sum(1), *(shares @ batch.powers.T).chunk(2, 1))

    return scores.T, statistics
