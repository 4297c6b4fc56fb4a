"""Small inputs that the readers' tests share."""

import numpy as np
from hypothesis import strategies as st

from tests.corpus.mixed import RATE, encode


def tone(seconds=0.5, rate=RATE):
    return (0.5 * np.sin(2 * np.pi * 440 * np.arange(round(seconds * rate)) / rate)).astype(np.float32)


WAV = encode(tone(1.0))


def put(path, content=WAV):
    """Write text or bytes, by default a second of audio, and return the path."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@st.composite
def damaged(draw, text):
    """The bytes of `text` after a few cuts and insertions."""
    data = text.encode()
    syntax = st.sampled_from(['"', "\n", "\t", " ", ",", "#", "(", "{", "[", "-", "0.5", "1e999", "nan", "9" * 30])
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(data)))
        insert = draw(syntax.map(str.encode) | st.binary(max_size=3))
        cut = draw(st.sampled_from([0, 1, 5, 1000]))
        data = data[:start] + insert + data[start + cut :]
    return data
