"""A damaged model gives a `UserError`, or aligns and decodes soundly."""

import json
import math
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import gmmhmm
from gmmhmm.acoustic.discrete import Discrete
from gmmhmm.acoustic.full import FullGmm
from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.storage import describe_lexicon, pack, serialise
from gmmhmm.acoustic.tree import LEAF, LEFT, POSITION
from tests.fuzz.mutation import damaged_bytes, damaged_json, damaged_text, position_in
from tests.fuzz.outcomes import assert_sound_segments, examples, may_be_refused

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::RuntimeWarning")]  # NumPy's overflows and NaNs

WHOLE_NUMBERS = [-3, -2, -1, 0, 1, 2, 3, 7, 10**9, 2**63 - 1]
FRACTIONS = [0, -1, 0.5, 7, 1e-40, 1e30, math.nan, math.inf, -math.inf]
DTYPES = [torch.bool, torch.uint8, torch.int32, torch.int64, torch.half, torch.bfloat16, torch.float, torch.double]
RESHAPINGS = [
    lambda tensor: tensor[:0],
    lambda tensor: tensor[1:],
    lambda tensor: tensor[0],
    lambda tensor: tensor[..., :1],
    lambda tensor: tensor[..., :-1],
    lambda tensor: tensor[..., None],
    lambda tensor: tensor.flip(0),
    lambda tensor: torch.cat([tensor, tensor]),
    torch.zeros_like,
]


@pytest.fixture(scope="module")
def kinds(model):
    """A model of each kind of output, one whose tree asks questions, and one with each optional part."""
    plain = model.speaker_independent
    pdfs = plain.tree.pdf_count
    discrete = Discrete(
        codebook=plain.output.means[:4],
        scales=torch.ones(plain.output.dimension),
        log_probabilities=torch.full((pdfs, 2, 4), 0.25).log(),
    )
    last = pdfs - 1
    branch = [(LEFT, 0, pdfs, pdfs + 1), (POSITION, 1, pdfs + 2, pdfs + 3), *[(LEAF, last, 0, 0)] * 3]
    tree = replace(model.tree, nodes=np.concatenate([model.tree.nodes[:last], branch]))
    return [
        replace(model, tree=tree),
        replace(plain, output=FullGmm.from_diagonal(plain.output)),
        replace(plain, output=discrete),
        replace(plain, durations=torch.full((pdfs, 3), 0.5)),
        replace(plain, clear_speech=DiagonalGmm.single(plain.output.means[:1], plain.output.variances[:1])),
        gmmhmm.load(Path(__file__).parent.parent / "fixtures/format-3/model"),
        gmmhmm.load(Path(__file__).parent.parent / "fixtures/format-3/imported"),
        gmmhmm.load(Path(__file__).parent.parent / "fixtures/format-4/model"),
    ]


def document_of(model, tensor_bytes):
    header = {"format": "gmmhmm-model", "format_version": 1, "tensors_crc32": zlib.crc32(tensor_bytes)}
    return header | pack(model).description | {"lexicon": describe_lexicon(model.lexicon)}


def assert_refused_or_sound(put, speech, description_bytes, tensor_bytes):
    put("model.safetensors", tensor_bytes)
    folder = put("model.json", description_bytes).parent
    with may_be_refused():
        model = gmmhmm.load(folder)
        alignment = gmmhmm.Aligner(model).align(speech, "ma ski")
        assert [word.label for word in alignment.words] == ["ma", "ski"]
        assert_sound_segments([*alignment.words, *alignment.phones])
        assert_sound_segments(gmmhmm.Recognizer(model).transcribe(speech).words)


@st.composite
def damaged_tensors(draw, tensors):
    """`tensors` with one of them missing, of another shape or type, or with one value changed."""
    tensors = dict(tensors)
    name = draw(st.sampled_from(sorted(tensors)))
    tensor = tensors.pop(name).clone(memory_format=torch.contiguous_format)
    action = draw(st.sampled_from(["value", "value", "value", "shape", "shape", "type", "remove"]))
    if action == "value":
        values = tensor.view(-1)
        new = draw(st.sampled_from(FRACTIONS if tensor.is_floating_point() else WHOLE_NUMBERS))
        values[position_in(draw, values)] = new
        tensors[name] = tensor
    elif action == "shape":
        tensors[name] = draw(st.sampled_from(RESHAPINGS))(torch.atleast_1d(tensor))
    elif action == "type":
        tensors[name] = tensor.to(draw(st.sampled_from(DTYPES)))
    return tensors


def test_the_undamaged_models_load(put, kinds):
    for model in kinds:
        tensor_bytes = serialise(pack(model).tensors)
        put("model.safetensors", tensor_bytes)
        folder = put("model.json", json.dumps(document_of(model, tensor_bytes)).encode()).parent
        assert repr(gmmhmm.load(folder)) == repr(model)


@examples(2)
@given(st.data())
def test_description(put, model, speech, data):
    tensor_bytes = serialise(pack(model).tensors)
    document = document_of(model, tensor_bytes)
    text = json.dumps(document, indent=1)
    damaged = (
        damaged_json(document).map(json.dumps).map(str.encode)
        | damaged_text([text], ["null", "NaN", "\\t", "vtln", "full", "spn"]).map(str.encode)
        | damaged_bytes(text.encode())
    )
    assert_refused_or_sound(put, speech, data.draw(damaged), tensor_bytes)


@examples(3)
@given(st.data())
def test_tensors_that_match_their_checksum(put, kinds, speech, data):
    model = kinds[position_in(data.draw, kinds)]
    tensors = pack(model).tensors
    tensor_bytes = serialise(data.draw(damaged_tensors(tensors)))
    assert_refused_or_sound(put, speech, json.dumps(document_of(model, tensor_bytes)).encode(), tensor_bytes)
