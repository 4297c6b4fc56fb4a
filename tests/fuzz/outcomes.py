"""What counts as a sound outcome of reading a damaged file."""

import math
from contextlib import contextmanager

from hypothesis import event, settings

from gmmhmm.errors import UserError


def examples(times):
    """Settings for so many times the profile's number of examples."""
    return settings(max_examples=int(times * settings.default.max_examples))


@contextmanager
def may_be_refused():
    """Allow a `UserError`. With --hypothesis-show-statistics, pytest prints how often there was one."""
    try:
        yield
    except UserError as error:
        event("refused")
        assert str(error)
    else:
        event("accepted")


def assert_sound_intervals(intervals):
    for interval in intervals:
        assert interval.label
        assert -math.inf < interval.start <= interval.end < math.inf


def assert_sound_segments(segments):
    assert_sound_intervals(segments)
    for segment in segments:
        assert segment.start >= 0
        assert 0 <= segment.confidence <= 1
