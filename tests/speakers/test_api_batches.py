"""What the batch methods make of the containers and the faulty items that data comes in."""

from pathlib import PurePath

import numpy as np
import pytest
import soundfile
import torch

import gmmhmm
from tests.toy import RATE, speak

TEXT = "kami sum ski"


@pytest.fixture(scope="module")
def audios():
    return [speak(TEXT.split(), np.random.default_rng(seed), pitch=1 + seed / 50)[0] for seed in range(3)]


class Shuffled:
    """Like a pandas Series after `sample`: it is iterated by position and indexed by label."""

    def __init__(self, items):
        self._items = items

    def __iter__(self):
        return iter(self._items)

    def __getitem__(self, label):
        return self._items[::-1][label]


@pytest.mark.parametrize("text", [float("nan"), None, 7, b"ma", ("ma",), ["ma"], np.array(["ma", "us"])], ids=repr)
def test_a_text_of_another_type_fails_alone(aligner, audios, text):
    first, faulty, last = aligner.align_batch(audios, [TEXT, text, TEXT], speakers=[0, 0, 0])
    assert isinstance(faulty, gmmhmm.UserError) and "must be a string" in str(faulty)
    assert [first, last] == aligner.align_batch(audios[::2], [TEXT] * 2, speakers=[0, 0])


@pytest.mark.filterwarnings("ignore:Creating an ndarray from ragged")
def test_audio_of_another_type_fails_alone(aligner, audios, toy_run):
    samples = audios[0]
    tensor = torch.from_numpy(samples)
    faulty = [None, float("nan"), (samples, RATE), (tensor, RATE), [[0.1, 0.2], [0.3]], {"array": samples}, b"RIFF"]
    faulty += [object(), tensor.to_sparse(), tensor.to("meta"), [tensor.clone().requires_grad_()], [10**30]]
    faulty += ["", "a\0", "\ud800", "a" * 5000]
    batch = [*faulty, samples]
    *errors, alignment = aligner.align_batch(batch, [TEXT] * len(batch), speakers=[0] * len(batch))
    *more_errors, transcription = gmmhmm.Recognizer(gmmhmm.load(toy_run)).transcribe_batch(batch)
    assert [isinstance(error, gmmhmm.UserError) for error in errors + more_errors] == [True] * 2 * len(faulty)
    assert alignment == aligner.align(samples, TEXT)
    assert transcription.text == TEXT


@pytest.mark.parametrize(
    "speakers",
    [
        torch.tensor([5, 5, 2]),
        list(torch.tensor([5, 5, 2])),
        torch.tensor([[5], [5], [2]]),
        np.array(["x", "x", "y"]),
        np.array([[1, 2], [1, 2], [1, 3]]),
        [["x", None], ["x", None], ["y", None]],
        [{"a": 1, "b": [2]}, {"b": [2], "a": 1}, {"a": 2}],
        Shuffled(["x", "x", "y"]),
    ],
    ids=lambda speakers: type(speakers).__name__,
)
def test_speakers_are_grouped_by_value(aligner, audios, speakers):
    expected = aligner.align_batch(audios, [TEXT] * 3, speakers=["x", "x", "y"])
    assert expected != aligner.align_batch(audios, [TEXT] * 3)
    assert aligner.align_batch(audios, [TEXT] * 3, speakers=speakers) == expected


@pytest.mark.parametrize("speakers", [[np.nan] * 3, [None] * 3, torch.full((3,), torch.nan)], ids=repr)
def test_unknown_speakers_are_not_taken_for_one(aligner, audios, speakers):
    assert aligner.align_batch(audios, [TEXT] * 3, speakers=speakers) == aligner.align_batch(audios, [TEXT] * 3)


def test_a_label_that_cannot_be_compared_fails_alone(aligner, audios):
    good, faulty = aligner.align_batch(audios[:2], [TEXT] * 2, speakers=["x", bytearray(b"x")])
    assert good == aligner.align(audios[0], TEXT) and "speaker must be a name" in str(faulty)


def test_any_ordered_container_is_read_by_position(aligner, audios, tmp_path):
    texts = [TEXT, "kami sum", "sum ski"]
    rows = np.stack([samples[: min(map(len, audios))] for samples in audios])
    expected = aligner.align_batch(list(rows), texts)
    assert aligner.align_batch(torch.from_numpy(rows), np.array(texts)) == expected
    assert aligner.align_batch(iter(rows), Shuffled(texts)) == expected
    soundfile.write(tmp_path / "a.wav", rows[0], RATE, "FLOAT")
    assert aligner.align(PurePath(tmp_path / "a.wav"), TEXT) == expected[0]


@pytest.mark.parametrize("name", ["audios", "texts", "speakers"])
@pytest.mark.parametrize("value", ["alice", 3, torch.tensor(3), {"a", "b", "c"}, dict.fromkeys("abc")])
def test_what_is_no_list_is_refused(aligner, audios, name, value):
    with pytest.raises(gmmhmm.UserError, match=f"{name} must be a list"):
        aligner.align_batch(**{"audios": audios, "texts": [TEXT] * 3, name: value})


def test_one_item_does_not_pass_for_a_list_of_its_parts(aligner, audios):
    with pytest.raises(gmmhmm.UserError, match="not the samples of one"):
        aligner.align_batch(audios[0], [TEXT])
    with pytest.raises(gmmhmm.UserError, match="texts must be a list"):
        aligner.align_batch(audios, "ski")
    with pytest.warns(UserWarning, match="Each letter of speakers='ann'"):
        aligner.align_batch(audios, [TEXT] * 3, speakers="ann")


@pytest.mark.parametrize("rate", [0, "16000", [RATE], float("nan")], ids=repr)
def test_a_wrong_sample_rate_is_named(aligner, audios, rate):
    with pytest.raises(gmmhmm.UserError, match="sample rate"):
        aligner.align(audios[0], TEXT, sample_rate=rate)
