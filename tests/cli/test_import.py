"""`gmmhmm import`, and what its result can do."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

import gmmhmm
from gmmhmm.acoustic.storage import pack
from gmmhmm.errors import UserError
from gmmhmm.lexicon.pronunciations import Pronunciation
from gmmhmm.training.state import from_checkpoint
from tests.foreign import META, mfa_members, write_archive
from tests.kaldi_recipe import FIXTURE
from tests.processes import interrupted_at, report
from tests.toy import speak

FIXTURES = Path(__file__).parents[1] / "fixtures"
WORDS = ["kami", "sum", "ski", "ma", "miku", "us", "asa"]


@pytest.fixture(scope="module")
def imported(toy, gmmhmm_cli, tmp_path_factory):
    out = tmp_path_factory.mktemp("imported")
    gmmhmm_cli("import", f"model={FIXTURE}/exp", f"lexicon={toy.lexicon}", f"out={out}")
    return out


def word_error_seconds(model, words=WORDS):
    samples, truth = speak(WORDS, np.random.default_rng(0))
    found = gmmhmm.Aligner(model, g2p=False).align(samples, " ".join(words)).words
    return np.abs(
        [(word.start - start, word.end - end) for word, (_, start, end) in zip(found, truth, strict=True)]
    ).mean()


def test_the_result_aligns_and_decodes_on_both_paths(imported, toy, gmmhmm_cli, tmp_path):
    for dense in ("false", "true"):
        common = f"model={imported}", f"data={toy.test}", f"trainer.dense={dense}"
        gmmhmm_cli("align", *common, f"out={tmp_path}/aligned-{dense}")
        gmmhmm_cli("decode", *common, f"lm={toy.lm}", f"out={tmp_path}/decoded-{dense}")
        assert report(tmp_path / f"decoded-{dense}")["wer"] < 10
    banded, dense = ((tmp_path / f"aligned-{dense}/words.ctm").read_text().split() for dense in ("false", "true"))
    assert banded[2::6] == dense[2::6]
    assert word_error_seconds(gmmhmm.load(imported)) < 0.03


def test_a_model_with_no_phone_for_noise_takes_any_speech_for_an_unknown_word(imported):
    assert word_error_seconds(gmmhmm.load(imported), ["kami", "zzz", *WORDS[2:]]) < 0.04


@pytest.mark.parametrize(
    "command",
    [
        "adapt method=map",
        "adapt method=mllr",
        "adapt method=cmllr",
        "train recipe=retrain",
        "train recipe=retrain trainer.dense=true",
        "train recipe=retrain recipe.stages.retrain.max_duration=8 recipe.stages.retrain.pronunciations=true",
        "train recipe=retrain recipe.stages.retrain.start=tree",
        "train recipe=mmi lexicon=null ~recipe.stages.mono ~recipe.stages.tri ~recipe.stages.lda ~recipe.stages.sat",
    ],
)
@pytest.mark.slow
def test_the_result_adapts_and_retrains(imported, toy, gmmhmm_cli, tmp_path, command):
    gmmhmm_cli(*command.split(), f"model={imported}", f"data={toy.train}", f"out={tmp_path}")
    before, after = gmmhmm.load(imported), gmmhmm.load(tmp_path)
    assert word_error_seconds(after) < 0.03
    assert not torch.equal(after.output.means, before.output.means)
    assert ("start=tree" in command) == (after.tree.shared_pdfs is None)
    samples, _ = speak(["miku"], np.random.default_rng(1))
    assert gmmhmm.Recognizer(after, isolated=True).transcribe(samples).text == "miku"


def test_retraining_resumes(imported, toy, gmmhmm_cli, tmp_path):
    command = "train", "recipe=retrain", "refine=false", f"model={imported}", f"data={toy.train}"
    gmmhmm_cli(*command, f"out={tmp_path}/whole")
    with interrupted_at(2):
        gmmhmm_cli(*command, f"out={tmp_path}/broken")
    gmmhmm_cli(*command, f"out={tmp_path}/broken")
    torch.testing.assert_close(*(pack(gmmhmm.load(tmp_path / name)).tensors for name in ("whole", "broken")))


def test_the_result_calibrates_and_shows_its_tree(imported, toy, gmmhmm_cli, write, tmp_path, capsys):
    lines = [
        f"{key} 1 {start + 0.04} {end - start} {word}\n"
        for key, words in toy.truth.items()
        for word, start, end in words
    ]
    labels = write("words.ctm", "".join(lines))
    gmmhmm_cli(
        "calibrate", f"model={imported}", f"data={toy.test}", f"labels={labels}", "tier=words", f"out={tmp_path}/new"
    )
    assert report(tmp_path / "new")["error_after_ms"] < 0.7 * report(tmp_path / "new")["error_before_ms"]
    gmmhmm_cli("plot", f"model={imported}", "phone=A")
    assert "left in {sil spn}?" in capsys.readouterr().out


def test_gaussians_for_the_first_pass_need_not_pair_up_with_the_others(imported):
    model = gmmhmm.load(imported)
    gmm = model.output
    twice = {name: tensor.repeat_interleave(2, 0) for name, tensor in gmm.tensors().items() if name != "sizes"}
    doubled = replace(gmm, **twice | {"sizes": 2 * gmm.sizes, "weights": twice["weights"] / 2})
    samples, _ = speak(WORDS * 3, np.random.default_rng(0))
    adapted = [replace(model, adaptation="fmllr", unadapted_output=first) for first in (None, doubled)]
    same, unpaired = (gmmhmm.Aligner(own).align(samples, " ".join(WORDS * 3)) for own in adapted)
    assert unpaired.adapted and [word.start for word in unpaired.words] == [word.start for word in same.words]


def test_the_lexicon_keeps_four_numbers_and_loses_only_what_cannot_be_said(gmmhmm_cli, write, tmp_path, capsys):
    entries = "ma 0.9 0.2 1.5 0.7 M A\nma 0.1 0.3 1.0 1.0 M X\nox 1.0 0.5 1.0 1.0 X\n!sil 1.0 0.5 1.0 1.0 pau\n"
    gmmhmm_cli("import", f"model={FIXTURE}/exp", f"lexicon={write('a.dict', entries)}", f"out={tmp_path}/out")
    lexicon = gmmhmm.load(tmp_path / "out").lexicon
    assert lexicon.entries["ma"] == (Pronunciation(("M", "A"), 0.9, 0.2, 1.5, 0.7),)
    assert lexicon.entries["!sil"][0].phones == ("sil",)
    assert (
        "lacks the phones X" in (printed := capsys.readouterr().out) and "1 word(s) had no other, such as ox" in printed
    )
    with pytest.raises(UserError, match="the model lacks the phones"):
        gmmhmm_cli("import", f"model={FIXTURE}/exp", "lexicon=english", f"out={tmp_path}/english")


def test_stress_digits_stay_for_a_model_that_has_them(gmmhmm_cli, write, tmp_path):
    phones = (FIXTURE / "exp/phones.txt").read_text().replace("\nA_", "\nAH0_").replace("\nU_", "\nAH1_")
    lexicon = write("a.dict", "sum S AH1 M\nmumma M AH1 M AH0\n")
    gmmhmm_cli(
        "import",
        f"model={FIXTURE}/exp",
        f"phones={write('phones.txt', phones)}",
        f"lexicon={lexicon}",
        f"out={tmp_path}/out",
    )
    samples, _ = speak(["sum"], np.random.default_rng(0))
    assert [phone.label for phone in gmmhmm.Aligner(gmmhmm.load(tmp_path / "out")).align(samples, "sum").phones] == [
        "S",
        "AH1",
        "M",
    ]


def test_nothing_is_written_outside_out_and_no_other_model_is_replaced(toy, gmmhmm_cli, tmp_path):
    archive = write_archive(tmp_path / "a.zip", mfa_members() | {"../../escaped": b"x"})
    command = "import", f"model={archive}", f"lexicon={toy.lexicon}", f"out={tmp_path}/deep/out"
    for _ in range(2):
        gmmhmm_cli(*command)
    assert {path.name for path in tmp_path.rglob("*") if "out" not in path.parts} == {"a.zip", "deep"}
    assert not list(tmp_path.rglob("escaped"))
    stored = (tmp_path / "deep/out/model/model.json").read_bytes()
    write_archive(archive, mfa_members(META | {"silence_probability": 0.1}))
    with pytest.raises(UserError, match="would be lost"):
        gmmhmm_cli(*command)
    assert (tmp_path / "deep/out/model/model.json").read_bytes() == stored


def test_an_archive_without_a_lexicon_says_what_it_needs(toy, gmmhmm_cli, tmp_path):
    archive = write_archive(tmp_path / "a.zip", mfa_members())
    with pytest.raises(UserError, match="Add its dictionary as lexicon="):
        gmmhmm_cli("align", f"model={archive}", f"data={toy.test}", f"out={tmp_path}/out")
    with pytest.raises(UserError, match="gmmhmm import"):
        gmmhmm.load(archive)


def test_a_stored_import_and_its_checkpoint_open_whole():
    folder = FIXTURES / "format-3/imported"
    assert json.loads((folder / "model/model.json").read_text())["format_version"] == 3
    path = folder / "checkpoint.safetensors"
    for model in gmmhmm.load(folder), from_checkpoint(path.read_bytes(), path).current.model:
        assert (model.branch_weight, model.edge_silence.at_start, len(model.tree.roots)) == (10, 0.7, 297)
        assert model.lexicon.entries["ma"][0].silence_before_correction == 1.5
        assert not model.front_end.settings.snip_edges and word_error_seconds(model) < 0.03
