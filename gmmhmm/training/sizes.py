"""Model sizes that follow the amount of speech, as powers of its hours."""

from gmmhmm.training.settings import Stage

_LEAVES_FOR_ONE_HOUR = 1400
_LEAF_EXPONENT = 0.28
_GAUSSIANS_FOR_ONE_HOUR = 5800
_GAUSSIAN_EXPONENT = 0.55


def leaf_count(stage: Stage, hours: float) -> int:
    """The most pdfs that the stage's tree may have."""
    if stage.leaves:
        return stage.leaves
    return round(_LEAVES_FOR_ONE_HOUR * hours**_LEAF_EXPONENT)


def gaussian_count(stage: Stage, hours: float) -> int:
    """The number of Gaussians that the stage mixes up to."""
    if stage.gaussians:
        return stage.gaussians
    return max(1, round(stage.size * _GAUSSIANS_FOR_ONE_HOUR * hours**_GAUSSIAN_EXPONENT))
