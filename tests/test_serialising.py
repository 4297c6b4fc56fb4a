import json
import math
from typing import NamedTuple

import pytest

from gmmhmm.serialising import json_line


class Word(NamedTuple):
    label: str | None
    score: float


@pytest.mark.parametrize("label", ["naïve", "null", 'a "b"\n', "caf\udce9", None])
@pytest.mark.parametrize("score", [0.1, 1e-30, -math.inf])
def test_a_line_holds_what_the_standard_library_would_write(label, score):
    line = json_line({"words": [Word(label, score)]})
    assert "\n" not in line
    assert json.loads(line) == {"words": [[label, score]]}
