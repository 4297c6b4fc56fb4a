"""A damaged G2P model gives a `UserError`, or guesses soundly."""

import json
import zlib
from pathlib import Path

import numpy as np
import safetensors.numpy
from hypothesis import given
from hypothesis import strategies as st

from gmmhmm.lexicon.g2p.model import G2P
from tests.fuzz.mutation import damaged_bytes, damaged_json, position_in
from tests.fuzz.outcomes import examples, may_be_refused

FILE = (Path(__file__).parent.parent / "fixtures/g2p-1/tiny.g2p").read_bytes()
FIRST_LINE = b"gmmhmm-g2p 1\n"
UNPACKED = zlib.decompress(FILE.removeprefix(FIRST_LINE))
ARRAYS = safetensors.numpy.load(UNPACKED)
CHANGES = [
    lambda array: array[:0],
    lambda array: array[1:],
    lambda array: array[:, None],
    lambda array: array[::-1],
    lambda array: np.roll(array, 1),
    lambda array: np.array(array[0]),
    lambda array: array.astype(np.uint32),
    lambda array: array.astype(np.float32),
    lambda array: np.full_like(array, np.iinfo(array.dtype).max),
    lambda array: np.full_like(array, np.iinfo(array.dtype).min),
]


def file_of(arrays):
    return FIRST_LINE + zlib.compress(safetensors.numpy.save({name: array.copy() for name, array in arrays.items()}))


def assert_refused_or_sound(put, data):
    with may_be_refused():
        model = G2P.load(put("model.g2p", data))
        for variants in model.guess(["phocexa", "b", "tata" * 25, model.alphabet.letters], 3):
            for variant in variants:
                assert variant.phones and set(variant.phones) <= set(model.phones)
                assert 0 < variant.probability <= 1


def test_the_undamaged_arrays_load(put):
    assert G2P.load(put("model.g2p", file_of(ARRAYS))).guess(["ba"])[0][0].phones == ("B", "AA")


@given(damaged_bytes(FILE) | damaged_bytes(UNPACKED).map(lambda data: FIRST_LINE + zlib.compress(data)))
def test_bytes(put, data):
    assert_refused_or_sound(put, data)


@examples(3)
@given(damaged_json(json.loads(ARRAYS["description"].tobytes())))
def test_description(put, description):
    assert_refused_or_sound(
        put, file_of(ARRAYS | {"description": np.frombuffer(json.dumps(description).encode(), "u1")})
    )


@examples(5)
@given(st.data())
def test_arrays_that_match_their_checksum(put, data):
    arrays = dict(ARRAYS)
    name = data.draw(st.sampled_from(sorted(arrays)))
    array = arrays.pop(name).copy()
    action = data.draw(st.sampled_from(["value", "swap", "swap", "whole", "remove"]))
    first = position_in(data.draw, array)
    if action == "value":
        array[first] = data.draw(st.sampled_from([0, 1, 2, 7, np.iinfo(array.dtype).max]))
    elif action == "swap":  # which keeps the sum of the children
        second = position_in(data.draw, array)
        array[[first, second]] = array[[second, first]]
    elif action == "whole":
        array = data.draw(st.sampled_from(CHANGES))(array)
    if action != "remove":
        arrays[name] = array
    assert_refused_or_sound(put, file_of(arrays))
