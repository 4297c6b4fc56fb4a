"""What EM does to an output distribution. Each kind registers its own version."""

from functools import singledispatch

from torch import Tensor

from gmmhmm.acoustic.discrete import Discrete
from gmmhmm.acoustic.full import FullGmm
from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.output import Output
from gmmhmm.statistics import diagonal, discrete, full
from gmmhmm.statistics.occupancy import Occupancy
from gmmhmm.statistics.settings import Diagnostics, UpdateSettings
from gmmhmm.statistics.sums import Stats


@singledispatch
def accumulate(output: Output, features: Tensor, occupancy: Occupancy) -> Stats:
    """Statistics of `features` [N, dimension], given their occupancy of the pdfs."""
    raise TypeError(f"{output.kind} outputs cannot be trained")


@singledispatch
def update(output: Output, stats: Stats, settings: UpdateSettings) -> tuple[Output, Diagnostics]:
    """The output as re-estimated from the statistics that `accumulate` gave, and how the update went."""
    raise TypeError(f"{output.kind} outputs cannot be trained")


accumulate.register(DiagonalGmm, diagonal.accumulate)
update.register(DiagonalGmm, diagonal.update)
accumulate.register(FullGmm, full.accumulate)
update.register(FullGmm, full.update)
accumulate.register(Discrete, discrete.accumulate)
update.register(Discrete, discrete.update)
