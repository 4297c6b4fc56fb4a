import itertools

import pytest

from gmmhmm.align.alignment import Alignment
from gmmhmm.align.lengths import overlong
from gmmhmm.formats.intervals import Segment


@pytest.mark.parametrize(
    ("phones", "expected"),
    [
        ([("a", 0.1), ("b", 0.9)], []),
        ([("a", 0.1), ("b", 1.2)], [("phones", "b")]),
        ([("a", 0.1), ("b", 9.0)], [("words", "word")]),
        ([("spn", 2.0)], []),
        ([("spn", 3.0)], [("words", "word")]),
        ([("a", 0.2)] * 20, []),
    ],
)
def test_what_counts_as_too_long(phones, expected):
    edges = list(itertools.accumulate((length for _, length in phones), initial=1.0))
    segments = [Segment(label, *times, 1.0) for (label, _), times in zip(phones, itertools.pairwise(edges))]
    alignment = Alignment([Segment("word", edges[0], edges[-1], 1.0)], segments, 20.0, 1.0, [], [], False, 16000)
    assert [(tier, segment.label) for tier, segment in overlong(alignment)] == expected
