"""Sample-rate conversion of a stream of blocks."""

import math
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from functools import lru_cache

import numpy as np

from gmmhmm.errors import UserError

_ZERO_CROSSINGS = 16
_STEP_SECONDS = 4
# The filter bank has a row for each phase, so rates with no common factor would need gigabytes.
_MOST_PHASES = 1000


def resample(blocks: Iterable[np.ndarray], source_rate: int, rate: int) -> Iterator[np.ndarray]:
    """The blocks of float32 samples at `rate`, as if the whole signal were converted at once.

    An awkward ratio is rounded, and each step starts from its true position, so times do not drift.
    """
    down, up = Fraction(source_rate, rate).limit_denominator(_MOST_PHASES).as_integer_ratio()
    convert = _converter(down, up)
    margin_periods = math.ceil(2 * _ZERO_CROSSINGS / min(down, up))
    step_periods = math.ceil(_STEP_SECONDS * rate / up)
    window = (step_periods + 2 * margin_periods) * down
    lead, step = margin_periods * up, step_periods * up
    pending = np.zeros(margin_periods * down, np.float32)
    read = dropped = written = 0
    for block in blocks:
        pending = np.concatenate([pending, block])
        read += len(block)
        while len(pending) >= window:
            yield convert(pending[:window])[lead : lead + step]
            written += step
            position = written * source_rate // rate
            pending, dropped = pending[position - dropped :], position
    # Rounding down keeps the result from outlasting the recording.
    remaining = max(read * rate // source_rate - written, 0)
    yield convert(np.pad(pending, (0, margin_periods * down)))[lead : lead + remaining]


@lru_cache(maxsize=16)
def _converter(down: int, up: int) -> Callable[[np.ndarray], np.ndarray]:
    import torch

    try:
        from torchaudio.transforms import Resample
    except (ImportError, OSError) as error:
        raise UserError(
            f"Resampling needs torchaudio, which does not load ({error}). It needs pip's default build of "
            "torch: run `pip install --force-reinstall torch torchaudio`."
        ) from None
    module = Resample(down, up, lowpass_filter_width=_ZERO_CROSSINGS)
    return lambda samples: module(torch.from_numpy(samples)).numpy()
