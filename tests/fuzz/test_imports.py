"""A damaged model of Kaldi's or MFA's gives a `UserError`, or aligns soundly."""

import json
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import gmmhmm
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.lexicon.pronunciations import Pronunciation
from tests.foreign import META, converted, mfa_members, write_archive
from tests.fuzz.mutation import damaged_bytes, damaged_json, damaged_text, position_in
from tests.fuzz.outcomes import assert_sound_segments, examples, may_be_refused
from tests.kaldi_recipe import FIXTURE

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::RuntimeWarning")]

FILES = {
    f"{part}/{path.name}": path.read_bytes() for part in ("conf", "exp") for path in sorted((FIXTURE / part).iterdir())
}
TEXTS = {f"exp/{path.name}": path.read_text() for path in sorted((FIXTURE / "text").iterdir())}
TEXTS |= {name: FILES[name].decode() for name in ("conf/mfcc.conf", "exp/phones.txt", "exp/splice_opts")}
KEYWORDS = ["[", "]", "{", "}", "TE", "NULL", "CE", "<State>", "<Transition>", "nan", "-1", "--num-ceps=1", "sil"]


def assert_refused_or_sound(path, speech):
    with may_be_refused():
        model = converted(path).model
        lexicon = Lexicon({"word": (Pronunciation(model.topology.phones[-2:]),)})
        alignment = gmmhmm.Aligner(replace(model, lexicon=lexicon)).align(speech, "word word")
        assert_sound_segments([*alignment.words, *alignment.phones])


@st.composite
def one_byte_changed(draw, data):
    """Most of a model is Gaussians, so its start is chosen more often."""
    at = position_in(draw, data[: draw(st.sampled_from([700, len(data)]))])
    return data[:at] + bytes([draw(st.sampled_from([0, 1, 2, 4, 9, 127, 128, 255]))]) + data[at + 1 :]


@examples(4)
@given(st.data())
def test_kaldis_files(put, speech, data):
    name = data.draw(st.sampled_from(sorted(FILES)))
    damaged = damaged_bytes(FILES[name]) | one_byte_changed(FILES[name])
    if name in TEXTS:
        damaged |= damaged_text([TEXTS[name]], KEYWORDS).map(str.encode)
    paths = [put(own_name, contents) for own_name, contents in (FILES | {name: data.draw(damaged)}).items()]
    assert_refused_or_sound(paths[-1].parent, speech)


@examples(2)
@given(st.data())
def test_mfas_archives(put, speech, data):
    path = put("model.zip", b"")
    if data.draw(st.booleans()):
        meta = META | {"silence_probability": 0.2, "initial_silence_probability": 0.3, "final_silence_correction": 0.5}
        name = data.draw(st.sampled_from(["meta.json", "meta.yaml"]))
        write_archive(path, mfa_members() | {"meta.json": None} | {name: json.dumps(data.draw(damaged_json(meta)))})
    else:
        whole = write_archive(path, mfa_members()).read_bytes()
        directory = len(whole) - 350
        path.write_bytes(
            data.draw(damaged_bytes(whole) | one_byte_changed(whole[directory:]).map(whole[:directory].__add__))
        )
    assert_refused_or_sound(path, speech)
