import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import gmmhmm
from gmmhmm.acoustic.storage import SHIPPED, pack, save_model
from gmmhmm.training.state import from_checkpoint
from tests.toy import speak

# Written by the release that introduced each format, and never to be written again.
FIXTURES = Path(__file__).parent.parent / "fixtures"


@pytest.fixture
def copy(tmp_path):
    return Path(shutil.copytree(FIXTURES / "format-1/model", tmp_path / "model"))


def test_a_model_of_format_1_still_aligns_and_decodes():
    model = gmmhmm.load(FIXTURES / "format-1/model")
    words = ["kami", "sum", "ski", "ma", "miku", "us", "asa"] * 2
    samples, truth = speak(words, np.random.default_rng(0))
    result = gmmhmm.Aligner(model).align(samples, " ".join(words))
    assert result.adapted
    np.testing.assert_allclose([word.start for word in result.words], [start for _, start, _ in truth], atol=0.05)
    assert gmmhmm.Recognizer(model).transcribe(samples).text.split() == words


def test_a_checkpoint_of_format_1_opens_whole():
    path = FIXTURES / "format-1/checkpoint.safetensors"
    state = from_checkpoint(path.read_bytes(), path)
    model = gmmhmm.load(FIXTURES / "format-1/model")
    assert state.history[-1]["stage"] == "sat"
    assert state.current.transforms.shape[1:] == (8, 9)
    assert all(
        torch.equal(tensor, pack(state.current.model).tensors[name]) for name, tensor in pack(model).tensors.items()
    )


def test_a_saved_model_comes_back_the_same(toy_run, tmp_path):
    model = gmmhmm.load(toy_run)
    for _ in range(2):  # the second replaces the first
        save_model(model, tmp_path / "model")
    again = gmmhmm.load(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["model"]
    assert pack(again).description == pack(model).description
    assert again.lexicon.to_text() == model.lexicon.to_text()
    assert all(torch.equal(tensor, pack(again).tensors[name]) for name, tensor in pack(model).tensors.items())


@pytest.mark.parametrize(
    "change, message",
    [
        ({"format_version": 99}, "Upgrade gmmhmm"),
        ({"tensors_crc32": 0}, "checksum"),
        ({"phones": ["sil"]}, "do not fit"),
        ({"outputs": {"output": "os.system"}}, "damaged"),
    ],
)
def test_a_wrong_description_gets_a_message(copy, change, message):
    (copy / "model.json").write_text(json.dumps(json.loads((copy / "model.json").read_text()) | change))
    with pytest.raises(gmmhmm.UserError, match=message):
        gmmhmm.load(copy)


@pytest.mark.parametrize("name", ["model.json", "model.safetensors"])
def test_a_file_cut_short_gets_a_message(copy, name):
    (copy / name).write_bytes((copy / name).read_bytes()[:300])
    with pytest.raises(gmmhmm.UserError, match="damaged"):
        gmmhmm.load(copy)


def test_a_folder_with_no_model_gets_a_message(tmp_path):
    with pytest.raises(gmmhmm.UserError, match="holds no model"):
        gmmhmm.load(tmp_path / "english")


def test_the_english_model_is_small_and_has_its_lexicon():
    assert sum(path.stat().st_size for path in (SHIPPED / "english").iterdir()) <= 6_000_000
    assert gmmhmm.load("english").lexicon.pronunciations("Speech")[0].phones == ("S", "P", "IY", "CH")
