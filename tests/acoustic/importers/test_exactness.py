"""Imported models against Kaldi's own outputs."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import torch

import gmmhmm
from gmmhmm.acoustic.importers.kaldi_model import read_model
from gmmhmm.acoustic.importers.kaldi_tree import read_tree
from gmmhmm.acoustic.neighbours import Neighbours
from gmmhmm.acoustic.storage import pack
from gmmhmm.acoustic.tree import LEFT_UNIT
from gmmhmm.audio.reading import read_audio
from gmmhmm.features.front_end import Cepstra
from gmmhmm.features.mfcc import mfcc
from gmmhmm.features.normalisation import moments, normalised, shifts_and_scales
from tests.foreign import converted, phones_in, share_within_a_frame, text_matrix
from tests.kaldi_recipe import FIXTURE

CPU = torch.device("cpu")


def features_of_first(model, utterances):
    """The utterances are normalised together."""
    settings = model.front_end.settings
    waves = [read_audio(utterance, settings.sample_rate).samples for utterance in utterances]
    cepstra = [frames.numpy() for frames in mfcc(waves, settings, CPU)]
    rules = shifts_and_scales(np.stack([moments(frames) for frames in cepstra]), np.zeros(len(waves), int), settings)
    return model.front_end(Cepstra.of_one_speaker([normalised(cepstra[:1], rules[:1])]), CPU)


def test_features_and_scores_are_kaldis(toy):
    model = converted(FIXTURE / "exp").model
    features = features_of_first(model, gmmhmm.read_corpus(toy.test / "s0").utterances)
    offset = text_matrix(FIXTURE / "text/final.mat")[:, -1]  # which the means have taken
    np.testing.assert_allclose(features.numpy() + offset, text_matrix(FIXTURE / "features.txt"), atol=0.01)
    scores = text_matrix(FIXTURE / "scores.txt")
    np.testing.assert_allclose(model.output.score(features)[: len(scores), : scores.shape[1]], scores, atol=0.05)


def test_phones_are_where_kaldi_puts_them(toy, gmmhmm_cli, tmp_path):
    gmmhmm_cli("align", f"model={FIXTURE}/exp", f"lexicon={toy.lexicon}", f"data={toy.test}", f"out={tmp_path}")
    kaldis = phones_in(FIXTURE / "phones.ctm", pause="pau")
    assert share_within_a_frame(kaldis, phones_in(tmp_path / "phones.ctm"), offset=0) >= 0.97


def test_the_text_forms_give_the_same_model(tmp_path):
    shutil.copytree(FIXTURE, tmp_path, dirs_exist_ok=True)
    shutil.copytree(FIXTURE / "text", tmp_path / "exp", dirs_exist_ok=True)
    binary, text = (pack(converted(folder / "exp").model) for folder in (FIXTURE, tmp_path))
    assert binary.description == text.description
    torch.testing.assert_close(text.tensors, binary.tensors, rtol=1e-4, atol=1e-5)


def test_every_state_in_every_context_has_kaldis_pdf_and_probabilities():
    model = converted(FIXTURE / "exp").model
    assert model.neighbours == Neighbours.UNITS_BESIDE_ALL
    kaldi = read_model((FIXTURE / "exp/final.mdl").read_bytes(), "model")
    tree = read_tree((FIXTURE / "exp/tree").read_bytes(), "tree")
    ids = {name: int(number) for name, number in map(str.split, (FIXTURE / "exp/phones.txt").read_text().splitlines())}
    names = ["pau", None, *model.topology.phones[2:]]
    units = {
        4 * phone + position: ids[name + suffix]
        for phone, name in enumerate(names)
        for position, suffix in enumerate(["_I", "_B", "_E", "" if name == "pau" else "_S"])
        if name
    }
    neighbours = units | {4 * len(names): 0}
    probabilities = dict(zip(kaldi.transition_states, kaldi.probabilities))

    def kaldis_pdf(event):
        node = tree.nodes[0]
        while node.pdf is None:
            node = tree.nodes[node.child_for(event[node.key])]
        return node.pdf

    left, unit, right, state = np.array(np.meshgrid([*neighbours], [*units], [*neighbours], range(3))).reshape(4, -1)
    roots = model.topology.first_root[unit // 4] + state
    found = model.tree.descend(model.neighbours.states(left, right, unit, roots, len(names)))
    pdfs = [
        kaldis_pdf({0: neighbours[a], 1: units[b], 2: neighbours[c], -1: s})
        for a, b, c, s in zip(left, unit, right, state)
    ]
    assert model.tree.pdfs[found].tolist() == pdfs
    for row, own_unit, own_state, pdf in set(zip(found, unit, state, pdfs)):
        ours = model.transitions[row]
        assert sorted(ours[ours > 0].tolist()) == pytest.approx(sorted(probabilities[units[own_unit], own_state, pdf]))


def test_a_choice_of_ways_out_counts_ten_times_as_in_kaldi():
    model = converted(FIXTURE / "exp").model
    row = int(model.transitions[:, :3].min(1).values.argmax())
    stay, first, second = model.transitions[row, :3].tolist()
    expected = [np.log(stay), *(np.log(1 - stay) + 10 * np.log(way / (1 - stay)) for way in (first, second))]
    np.testing.assert_allclose(model.log_transitions[row, :3], expected, rtol=1e-4)


@pytest.fixture(scope="module")
def models(corpora):
    folder = corpora.parent / "models"
    return folder if folder.is_dir() else pytest.skip("needs models/ beside GMMHMM_CORPORA")


@pytest.mark.corpora
def test_features_and_scores_of_kaldis_model_of_an4(corpora, models):
    folder = models / "kaldi-sat"
    model = converted(folder).model.speaker_independent
    utterances = gmmhmm.read_corpus(corpora / "an4/etc/an4_test.fileids").utterances
    features = features_of_first(model, [item for item in utterances if item.id.endswith("an406-fcaw-b")])
    np.testing.assert_allclose(features, text_matrix(folder / "an406-fcaw-b.features.txt"), atol=0.01)
    scores = text_matrix(folder / "an406-fcaw-b.scores.txt")
    np.testing.assert_allclose(model.output.score(features[50:60]), scores, atol=0.05)


@pytest.mark.corpora
@pytest.mark.parametrize(
    ("name", "ctm", "offset"),
    [
        ("kaldi-sat", "kaldi-sat/an4_test.phones.ctm", 0.0075),
        ("mfa/like-3.x.zip", "mfa/like-3.x.an4_test.phones.ctm", 0),
    ],
)
def test_phones_of_an4_are_where_kaldi_puts_them(corpora, models, gmmhmm_cli, tmp_path, name, ctm, offset):
    etc = corpora / "an4/etc"
    gmmhmm_cli(
        "align", f"model={models / name}", f"lexicon={etc}/an4.dic", f"data={etc}/an4_test.fileids", f"out={tmp_path}"
    )
    assert share_within_a_frame(phones_in(models / ctm), phones_in(tmp_path / "phones.ctm"), offset) >= 0.97


@pytest.mark.corpora
def test_an4_is_recognised_as_well_as_by_kaldi(corpora, models, gmmhmm_cli, tmp_path):
    etc = corpora / "an4/etc"
    model = f"model={models}/kaldi-sat", f"lexicon={etc}/an4.dic"
    gmmhmm_cli("decode", *model, f"data={etc}/an4_test.fileids", f"lm={etc}/an4.lm", f"out={tmp_path}")
    assert json.loads((tmp_path / "report.json").read_text())["wer"] == pytest.approx(5.6, abs=1)


@pytest.mark.corpora
@pytest.mark.parametrize(
    ("name", "adaptation", "phones"),
    [
        ("1.0-navajo", "fmllr", "h ii|b i k aa n"),
        ("2.0.0-mono", "none", "hh iy|b ih g ae n"),
        ("2.0.0rc4-positions", "fmllr", "ç iː|bʲ ɪ ɡ æ n"),
        ("2.0.7-sat", "fmllr", "ç iː|bʲ ɪ ɡ æ n"),
    ],
)
def test_mfas_own_archives_import_and_align(corpora, models, gmmhmm_cli, write, tmp_path, name, adaptation, phones):
    lexicon = write("words.dict", "he\t{}\nbegan\t{}\n".format(*phones.split("|")))
    gmmhmm_cli("import", f"model={models}/mfa/{name}.zip", f"lexicon={lexicon}", f"out={tmp_path}/model")
    model = gmmhmm.load(tmp_path / "model")
    utterance = next(
        item for item in gmmhmm.read_corpus(corpora / "librispeech/dev").utterances if "HE BEGAN" in item.text
    )
    result = gmmhmm.Aligner(model).align(read_audio(utterance, 16000).samples[:10500], "he began")
    assert model.adaptation == adaptation
    assert [phone.label for phone in result.phones] == phones.replace("|", " ").split()


def test_a_question_about_positions_is_put_in_kaldis_words():
    model = converted(FIXTURE / "exp").model
    answers = np.zeros((1, model.tree.questions.shape[1]), bool)
    answers[0, [12, 13, 14, 15, 17, 19]] = True
    tree = replace(model.tree, nodes=np.array([(LEFT_UNIT, 0, 1, 2)]), questions=answers)
    assert tree.label(0, model.topology) == "left in {A I_B I_S}?"
