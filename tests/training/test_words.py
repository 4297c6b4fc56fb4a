"""Training on transcripts with guessed words, numbers and markup."""

import shutil

import pytest

import gmmhmm
from gmmhmm.errors import UserError
from gmmhmm.lexicon.lexicon import read_lexicon
from tests.lexicon.spelt import spelt_lexicon
from tests.processes import interrupted_at
from tests.training.test_long_recordings import MONO, assert_segments_hold_their_words, read, record


@pytest.fixture
def lexicon(write):
    """It lacks `miku`. It reads 21 as the toy language's `kami`, and has that word under no other name."""
    return write("lacking.dict", spelt_lexicon(without=["miku", "kami"]) + "twenty K A\ntwenty K U\none M I\n")


def marked_up(text):
    return text.replace("asa", "x{/A S A/}").replace("kami", "21")


def test_a_model_learns_from_every_token_and_keeps_only_the_given_lexicon(toy, lexicon, gmmhmm_cli, tmp_path):
    data = shutil.copytree(toy.train, tmp_path / "train")
    for path in data.rglob("*.lab"):
        path.write_text(f"[door slams] {marked_up(path.read_text())} (kuku sasa)")
    out = tmp_path / "run"
    recipe = ["recipe=tri", "recipe.stages.mono.passes=6", "recipe.stages.tri.passes=2"]
    gmmhmm_cli("train", f"data={data}", f"valid={toy.test}", f"lexicon={lexicon}", "language=en", *recipe, f"out={out}")
    report = read(out, "report")
    assert (report["unknown_words"], report["skipped"]) == ({}, [])
    assert read_lexicon(out / "guesses.dict").pronunciations("miku")[0].phones == ("M", "I", "K", "U")

    model = gmmhmm.load(out)
    assert list(model.lexicon.entries) == list(read_lexicon(lexicon).entries)
    aligner = gmmhmm.Aligner(model)  # which must remember the language
    for name, truth in toy.truth.items():
        found = aligner.align(toy.test / f"{name}.wav", marked_up(" ".join(word for word, *_ in truth)))
        assert "spn" not in [phone.label for phone in found.phones]
        assert [word.start for word in found.words] == pytest.approx([start for _, start, _ in truth], abs=0.06)


def test_a_long_recording_is_cut_between_its_tokens(lexicon, gmmhmm_cli, tmp_path):
    truth = record(tmp_path / "data/story", seed=0, edit=lambda words: map(marked_up, words))
    gmmhmm_cli("train", f"data={tmp_path / 'data'}", f"lexicon={lexicon}", "language=en", *MONO, f"out={tmp_path}/run")
    (recording,) = read(tmp_path / "run", "segments")["recordings"]
    assert_segments_hold_their_words(recording, truth)
    assert recording["used_words"] == len(truth)


@pytest.mark.parametrize("began_guessing", [True, False])
def test_a_resumed_run_keeps_the_words_that_it_began_with(
    toy, lexicon, gmmhmm_cli, tmp_path, monkeypatch, began_guessing
):
    """A run that began without guesses stands for one of a release that made none."""
    command = ["train", f"data={toy.train}", f"lexicon={lexicon}", *MONO, f"out={tmp_path / 'run'}"]
    with interrupted_at(3, UserError) as patch:
        if not began_guessing:
            patch.setattr("gmmhmm.lexicon.guessing.Guesser.guess", lambda *_: {})
        gmmhmm_cli(*command)
    gmmhmm_cli(*command)
    report = read(tmp_path / "run", "report")
    assert sorted(report["guessed_words" if began_guessing else "unknown_words"]) == ["kami", "miku"]
    assert not report["unknown_words" if began_guessing else "guessed_words"]
    with pytest.raises(UserError, match=r"other settings or data \(g2p\)"):
        gmmhmm_cli(*command, "g2p=false")
