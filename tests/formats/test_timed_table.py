from pathlib import Path

import pytest

from gmmhmm.errors import UserError
from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.timed_table import parse_timed_table

ROWS = (Interval('say "hi"', 0, 1.5), Interval("42", 2.25, 63))
AUDACITY = '0.000000\t1.500000\tsay "hi"\n2.250000\t63.000000\t42\n'
FAVE = 'S1\tAnn Lee\t0\t1.5\tsay "hi"\nS1\tAnn Lee\t2.25\t63\t42\n'


def tiers(text):
    return [(tier.name, tier.speaker, tier.intervals) for tier in parse_timed_table(text, Path("a.txt")).tiers]


@pytest.mark.parametrize(
    "text",
    [
        AUDACITY,
        AUDACITY.replace(".", ","),
        AUDACITY.replace("\t", "   "),
        AUDACITY.replace("\n", "\n\\\t100.0\t2000.0\n\n"),
        AUDACITY.replace("\n", "\t\t\n"),
        AUDACITY.replace("\t", ","),
        AUDACITY.replace("\t", ";").replace(".", ","),
        "My labels\n" + AUDACITY,
        "start\tend\tlabel\n" + AUDACITY,
    ],
)
def test_audacity_labels(text):
    assert tiers(text) == [("labels", None, ROWS)]


@pytest.mark.parametrize(
    "text",
    [
        FAVE,
        FAVE.replace("\t0\t", "\t0.0\t").replace("63", "63.0").replace("\t", " "),
        FAVE.replace('say "hi"', '"say ""hi"""'),
        "An interview\n\nID\tSpeaker\tBeg\tEnd\tText\n" + FAVE + "\t\t\t\t\n",
        'S1\tAnn Lee\t00:00:00.000\t0.0\t0\t00:00:01.500\t1.5\t1500\t00:00:01.500\t1.5\t1500\tsay "hi"\n'
        "S1\tAnn Lee\t00:00:02.250\t2.25\t2250\t00:01:03.000\t63.0\t63000\t00:01:00.750\t60.75\t60750\t42\n",
    ],
)
def test_fave_and_elan_tables(text):
    assert tiers(text) == [("S1", "Ann Lee", ROWS)]


def test_speakers_may_be_numbers():
    assert tiers(FAVE.replace("S1", "7").replace("Ann Lee", "101")) == [("7", "101", ROWS)]
    assert tiers(FAVE.replace("S1\tAnn Lee", "7")) == [("7", None, ROWS)]


@pytest.mark.parametrize(
    "text",
    [
        "1.5 2.5 and so on",
        "It cost 1.50 2.50\nor more,\nI think",
        "10 20 30\n40 50 60",
        "1,000,000 men\n2,500,000 more",
        "1.5, 2.5, 3\n4.5, 5.5, 6",
        "We met.\nIt was 10.30 11.30 or so",
        "0:01\t0:05\tone",
        "1\t0:05.5\tone",
    ],
)
def test_speech_with_numbers_is_no_table(text):
    assert parse_timed_table(text, Path("a.txt")) is None


@pytest.mark.parametrize(
    ("row", "message"),
    [("S1\tAnn\t3\tsoon\tone", "line 3: expected a start"), ("S1\tAnn\t4\t3\tone", "line 3: the row")],
)
def test_a_faulty_row_is_named_and_never_spoken(row, message):
    with pytest.raises(UserError, match=message):
        tiers(FAVE + row)
    with pytest.raises(UserError, match="line 1"):
        tiers(f"{row}\n{FAVE}")
