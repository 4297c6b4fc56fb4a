"""Sample-rate conversion of a stream of blocks."""

import math
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from functools import lru_cache

import numpy as np

from gmmhmm.errors import UserError

_ZERO_CROSSINGS = 16  # of the sinc filter, on each side
_STEP_SECONDS = 4
# The filter bank has a row for each phase, so rates with no common factor would need gigabytes.
_MAX_PHASES = 1000


def resample(blocks: Iterable[np.ndarray], source_rate: int, rate: int) -> Iterator[np.ndarray]:
    """The blocks of float32 samples at `rate`, as if the whole signal were converted at once.

    A period of `down` input samples gives `up` output samples. The signal is converted a step at a time, in a window
    that has a margin on each side for the filter to reach into. From 48 to 16 kHz, `down` is 3 and `up` is 1:

        input    |  96  |  192,000  |  96  |    the next window starts 192,000 samples later
        output   |  32  |   64,000  |  32  |    only the middle is kept

    An awkward ratio is rounded, and each step starts from its true position, so times do not drift.
    """
    down, up = Fraction(source_rate, rate).limit_denominator(_MAX_PHASES).as_integer_ratio()
    convert = _converter(down, up)
    margin_periods = math.ceil(2 * _ZERO_CROSSINGS / min(down, up))
    step_periods = math.ceil(_STEP_SECONDS * rate / up)
    input_margin = margin_periods * down
    input_window = step_periods * down + 2 * input_margin
    output_margin = margin_periods * up
    output_step = step_periods * up

    pending = np.zeros(input_margin, np.float32)  # input that is yet to be converted, after its left margin
    input_position = 0  # of the first sample after that margin
    samples_read = 0
    samples_written = 0
    for block in blocks:
        pending = np.concatenate([pending, block])
        samples_read += len(block)
        while len(pending) >= input_window:
            yield convert(pending[:input_window])[output_margin : output_margin + output_step]
            samples_written += output_step
            next_position = samples_written * source_rate // rate
            pending = pending[next_position - input_position :]
            input_position = next_position

    # Rounding down keeps the result from outlasting the recording.
    remaining = max(samples_read * rate // source_rate - samples_written, 0)
    last_window = np.pad(pending, (0, input_margin))
    yield convert(last_window)[output_margin : output_margin + remaining]


@lru_cache(maxsize=16)
def _converter(down: int, up: int) -> Callable[[np.ndarray], np.ndarray]:
    """A function that gives `up` samples for every `down`."""
    import torch

    try:
        from torchaudio.transforms import Resample
    except (ImportError, OSError) as error:
        raise UserError(
            f"Resampling needs torchaudio, which does not load ({error}). It needs pip's default build of "
            "torch: run `pip install --force-reinstall torch torchaudio`."
        ) from None
    resampler = Resample(orig_freq=down, new_freq=up, lowpass_filter_width=_ZERO_CROSSINGS)
    return lambda samples: resampler(torch.from_numpy(samples)).numpy()
