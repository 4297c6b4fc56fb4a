"""The rows of alignments.csv, read back by Python's own reader."""

import csv
import io

from hypothesis import given
from hypothesis import strategies as st

from gmmhmm.formats.csv_table import csv_lines
from gmmhmm.formats.intervals import Segment

awkward = st.text(alphabet='aé ,"\r\n\t=-', max_size=5)
seconds = st.floats(0, 1e5)


def as_a_spreadsheet_needs(text):
    return "'" + text if text[:1] in tuple("=-\t\r") else text


@given(awkward, awkward, st.lists(st.builds(Segment, awkward, seconds, seconds, st.floats(0, 1)), max_size=4))
def test_any_text_and_time_comes_back(name, speaker, segments):
    rows = list(csv.reader(io.StringIO(csv_lines(name, speaker, "words", segments), newline="")))
    shared = [as_a_spreadsheet_needs(name), as_a_spreadsheet_needs(speaker), "words"]
    assert [row[:4] for row in rows] == [[*shared, as_a_spreadsheet_needs(item.label)] for item in segments]
    assert [list(map(float, row[4:])) for row in rows] == [[item.start, item.end, item.confidence] for item in segments]
