import json
import math
from typing import NamedTuple

import pytest

from gmmhmm import atomic
from gmmhmm.serialising import json_line, read_json


class Word(NamedTuple):
    label: str | None
    score: float


@pytest.mark.parametrize("label", ["naïve", "null", 'a "b"\n', "caf\udce9", None])
@pytest.mark.parametrize("score", [0.1, 1e-30, -math.inf])
def test_a_line_holds_what_the_standard_library_would_write(label, score):
    line = json_line({"words": [Word(label, score)]})
    assert "\n" not in line
    assert json.loads(line) == {"words": [[label, score]]}


@pytest.mark.parametrize("label", ["naïve", "caf\udce9", None])
@pytest.mark.parametrize("score", [0.1 + 0.2, 5e-324, -math.inf])
def test_a_record_is_read_back_exactly(label, score, tmp_path):
    atomic.write_text(tmp_path / "words.json", json_line([Word(label, score)]))
    assert read_json(tmp_path / "words.json", list[Word]) == [Word(label, score)]


@pytest.mark.parametrize(
    "text", [b"", b'[["a", 0.1', b'[["a", "b"]]', b'[["\xff", 0.1]]', pytest.param(b"[" * 100_000, id="deep")]
)
def test_a_damaged_record_is_none(text, write):
    assert read_json(write("words.json", text), list[Word]) is None
