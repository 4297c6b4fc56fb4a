"""Whole words, other outputs and topologies, and other starts, from the command."""

import itertools
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch
from numpy.testing import assert_allclose

import gmmhmm
from gmmhmm import UserError, atomic
from gmmhmm.acoustic.settings import TopologySettings
from gmmhmm.acoustic.topology import make_topology
from gmmhmm.corpus.records import Utterance
from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.labels import read_labels
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.lexicon.whole_words import whole_word_lexicon
from gmmhmm.runtime import ranks
from gmmhmm.statistics.sums import KeyedMoments, Moments
from gmmhmm.statistics.tying import state_keys
from gmmhmm.statistics.untied import untied_tree
from gmmhmm.training.module import EmModule
from gmmhmm.training.phone_labels import PhoneLabels
from tests.models import monophone_model
from tests.processes import ONE_CPU_THREAD, assert_same_models, forked_ranks, needs_linux, report
from tests.toy import LEXICON, RATE, speak
from tests.training.test_dense import CUDA, DenseRun, fake_gpu, on_gpu  # noqa: F401

# Every new kind of pass, in one recipe.
STAGES = {
    "mono": ["passes=4", "mixtures=kmeans", "gaussians=60"],
    "untied": ["start=tree", "untied=true", "passes=1", "growth=0", "min_leaf_count=20"],
    "full": ["start=tree", "output=full", "passes=2", "leaves=35", "gaussians=45", "max_duration=8"],
    "discrete": ["output=discrete", "code_words=8", "passes=1"],
}


@pytest.fixture(scope="module", autouse=True)
def no_pictures():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gmmhmm.training.monitor.Monitor._log_sample_alignment", lambda *_: None)
        yield


@pytest.fixture(scope="module")
def run(gmmhmm_cli, tmp_path_factory):
    def command(*arguments):
        out = tmp_path_factory.mktemp("variant")
        gmmhmm_cli(*arguments, *ONE_CPU_THREAD, f"out={out}")
        return out

    return command


@pytest.fixture(scope="module")
def labels(toy, toy_run, run):
    return run("align", f"model={toy_run}", f"data={toy.train}")


@pytest.fixture(scope="module")
def medley(toy, labels):
    settings = [f"++recipe.stages.{name}.{setting}" for name, stage in STAGES.items() for setting in stage]
    return ["train", f"data={toy.train}", f"lexicon={toy.lexicon}", "recipe=mono", f"labels={labels}", *settings]


@pytest.fixture(scope="module")
def medley_run(medley, run):
    return run(*medley)


@pytest.fixture(scope="module")
def retraining(toy, toy_run):
    return ["train", f"data={toy.test}", "recipe=retrain", f"model={toy_run}", "recipe.stages.retrain.realign_every=1"]


@pytest.fixture(scope="module")
def retraining_run(retraining, run):
    return run(*retraining)


@pytest.fixture(scope="module")
def words_run(toy, run):
    settings = ("recipe.stages.words.passes=8", "recipe.stages.words.max_duration=12")
    return run("train", f"data={toy.train}", "recipe=words", *settings)


@pytest.fixture(scope="module")
def isolated(tmp_path_factory):
    """A recording of each word, and each one's times."""
    folder = tmp_path_factory.mktemp("isolated")
    random = np.random.default_rng(1)
    times = {}
    for word in LEXICON:
        samples, [times[word]] = speak([word], random)
        soundfile.write(folder / f"{word}.wav", samples, RATE)
        (folder / f"{word}.lab").write_text(word)
    soundfile.write(folder / "short.wav", samples[:500], RATE)
    return folder, times


def assert_decodes_and_aligns(model, toy, run, worst=0.0):
    assert report(run("decode", f"model={model}", f"data={toy.test}", f"lm={toy.lm}"))["wer"] <= worst
    found = read_labels(run("align", f"model={model}", f"data={toy.test}") / "words.ctm")
    errors = [(a.start - b[1], a.end - b[2]) for name in toy.truth for a, b in zip(found[name], toy.truth[name])]
    assert np.abs(errors).mean() < 0.03


def test_whole_words_from_connected_speech(toy, words_run, run):
    assert set(gmmhmm.load(words_run).topology.phones) == {"sil", "spn", *LEXICON}
    assert_decodes_and_aligns(words_run, toy, run, worst=5)


def test_words_named_like_silence_get_units_of_their_own():
    assert whole_word_lexicon(["Sil, 7!", "sil [noise]"]).phones == ("7", "SIL")


@pytest.mark.parametrize("model", ["words_run", "toy_run"])
def test_isolated_words(model, isolated, run, request):
    folder, times = isolated
    out = run("decode", f"model={request.getfixturevalue(model)}", f"data={folder}", "isolated=true", "nbest=2")
    assert (out / "hyp.txt").read_text().splitlines() == [f"{word} {word}" for word in sorted(LEXICON)]
    assert [(item["id"], "too short" in item["reason"]) for item in report(out)["skipped"]] == [("short", True)]
    for word, [found] in read_labels(out / "words.ctm").items():
        assert_allclose((found.start, found.end), times[word][1:], atol=0.06)
    rows = [line.split() for line in (out / "posteriors.txt").read_text().splitlines()]
    assert len(rows) == len(LEXICON) ** 2 and sum(float(row[2]) for row in rows) == pytest.approx(len(LEXICON))
    second_best = [line.split()[3] for line in (out / "nbest.txt").read_text().splitlines()[1::2]]
    assert second_best == [row[1] for row in rows[1 :: len(LEXICON)]]


def test_priors_decide_between_homophones(toy, toy_run, isolated, tmp_path):
    """ma and us sound alike here, so their posteriors are as P(<s> ma </s>) to P(<s> us </s>) in the bigram."""
    folder, _ = isolated
    model = gmmhmm.load(toy_run)
    audio = folder / "ma.wav"
    lexicon = tmp_path / "lexicon.txt"
    lexicon.write_text("ma M A\nus M A\nski S K I\n")
    result = gmmhmm.Recognizer(model, toy.lm, lexicon=lexicon, isolated=True).transcribe(audio)
    odds = 10 ** ((-0.6 - 0.1 - 0.8) - (-0.1 - 1.0 - 0.5))
    assert result.posteriors == pytest.approx({"ma": odds / (1 + odds), "us": 1 / (1 + odds), "ski": 0}, abs=1e-5)
    grammar = tmp_path / "g.jsgf"
    grammar.write_text("#JSGF V1.0;\ngrammar g;\npublic <w> = /1/ ma | /3/ us | /9/ ski ma;\n")
    result = gmmhmm.Recognizer(model, grammar=grammar, lexicon=lexicon, isolated=True).transcribe(audio)
    assert result.text == "us" and result.posteriors == pytest.approx({"us": 0.75, "ma": 0.25})
    grammar.write_text("#JSGF V1.0;\ngrammar g;\npublic <w> = ski ma;\n")
    with pytest.raises(UserError, match="no sentence of one word"):
        gmmhmm.Recognizer(model, grammar=grammar, isolated=True)


@pytest.mark.corpora
@pytest.mark.slow
def test_real_digits(corpora, run):
    model = run("train", f"data={corpora}/digits/train.csv", "recipe=words")
    assert report(run("decode", f"model={model}", f"data={corpora}/digits/test.csv", "isolated=true"))["wer"] < 1.3


@pytest.mark.parametrize(
    "settings, sizes",
    [
        (["topology=bakis", "topology.unit_states={A:2}"], [2, 5, 5, 5, 5, 5]),
        (["topology=ergodic"], [3] * 6),
        (["topology.matrix=[[0,0.8,0.2,0],[0,0.7,0.2,0.1],[0,0,0.7,0.3]]"], [3] * 6),
    ],
)
def test_topologies(toy, run, settings, sizes):
    passes = ("recipe.stages.mono.passes=6", "recipe.stages.tri.passes=1")
    out = run("train", f"data={toy.train}", f"lexicon={toy.lexicon}", "recipe=tri", *passes, *settings)
    assert gmmhmm.load(out).topology.sizes[2:].tolist() == sizes
    assert_decodes_and_aligns(out, toy, run, worst=5)


@pytest.mark.parametrize("stage", STAGES)
def test_each_kind_of_stage_decodes_and_aligns(stage, toy, medley_run, run):
    model = gmmhmm.load(medley_run / "stages" / stage)
    assert model.output.kind == (stage if stage in ("full", "discrete") else "diagonal")
    assert (model.durations is not None) == (stage in ("full", "discrete"))
    assert model.output.component_count > model.tree.pdf_count or stage == "untied"
    assert_decodes_and_aligns(medley_run / "stages" / stage, toy, run, worst=5)


def test_the_codebook_s_distortion_falls(medley_run):
    distortions = [record["distortion"] for record in report(medley_run)["passes"] if record["kind"] == "codebook"]
    assert len(distortions) > 1 and (np.diff(distortions) < 0).all()


@pytest.fixture(scope="module")
def dense_run(medley, run):
    """The run's folder, and a view of a batch for each kind of pass in each stage."""
    samples = {}
    begin_pass = EmModule.begin_pass

    def sample(module):
        batches = begin_pass(module)
        pass_ = module.current_pass
        if batches:
            samples[pass_.stage_name, pass_.kind] = pass_, module.view(batches[0], pass_)
        return batches

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(EmModule, "begin_pass", sample)
        return DenseRun(run(*medley, "trainer.dense=true"), samples)


def test_the_new_passes_stay_on_the_gpu(dense_run, fake_gpu):  # noqa: F811
    """Durations are left out: they are counted on the host, once in a stage."""
    names = ["mono/label start", "mono/seeds", "mono/k-means", "full/em", "discrete/codebook", "discrete/em"]
    results = []
    with fake_gpu:
        for name in names:
            stage_name, kind = name.split("/")
            pass_, view = dense_run.samples[stage_name, kind]
            ranks.map_sums(pass_.gather(on_gpu(view)), results.append)
    assert {x.device for x in results} == {CUDA}


def test_the_dense_path_gives_the_same_models(medley_run, dense_run):
    dense, banded = report(dense_run.folder)["stages"], report(medley_run)["stages"]
    for name in STAGES:
        assert dense[name] | {"seconds": 0} == pytest.approx(banded[name] | {"seconds": 0}, rel=0.01)


def test_untied_states_have_a_pdf_each_and_rare_ones_share():
    topology = make_topology(["a", "b"], TopologySettings(states=1, silence_states=1))[0]
    states = np.array([[0, 3, 1, 2], [0, 3, 2, 2], [2, 2, 0, 3], [2, 3, 0, 0], [3, 0, 1, 2], [3, 2, 1, 2]])
    counts = torch.tensor([9.0, 9, 9, 99, 1, 9])
    tree = untied_tree(KeyedMoments(state_keys(states, topology), Moments(counts, counts, counts)), topology, 5)
    pdfs = tree.descend(np.vstack([states, [0, 0, 0, 3]]))
    assert sorted(pdfs[[0, 1, 2, 5]]) == [4, 5, 6, 7] and pdfs[[3, 4, 6]].tolist() == [0, 2, 3]
    assert (tree.roots[pdfs[:6]] == states[:, 3]).all()


def test_labels_become_states():
    model = monophone_model(Lexicon.from_graphemes(["ab"]), states=2, silence_states=1)
    edges = model.front_end.boundary_times(np.arange(20))
    spans = [("h#", 0, 2), ("A_B", 2, 6), ("q", 6, 7), ("a-b+sil", 9, 11)]
    labels = {"u": [Interval(name, edges[first], edges[end]) for name, first, end in spans]}
    utterances = {number: Utterance(name, Path(f"{name}.wav"), "ab", "s") for number, name in enumerate(["s/u", "s/v"])}
    matched = PhoneLabels.match(labels, utterances, model.topology.phones)
    assert matched.roots(0, 12, model).tolist() == [0, 0, 2, 2, 3, 3, -1, 0, 0, 4, 5, 0]
    assert matched.roots(1, 2, model).tolist() == [-1, -1]
    assert matched.warnings[0].endswith(": q") and matched.warnings[1].startswith("1 of 2")
    with pytest.raises(UserError, match="none of the training utterances"):
        PhoneLabels.match({"w": labels["u"]}, utterances, model.topology.phones)
    with pytest.raises(UserError, match="none of the lexicon's phones, only: q"):
        PhoneLabels.match({"u": labels["u"][2:3]}, utterances, model.topology.phones)


def test_labels_alone_make_a_model_that_works(toy, labels, run):
    settings = ("recipe=mono", "recipe.stages.mono.passes=0", "recipe.stages.mono.start=flat")
    out = run("train", f"data={toy.train}", f"lexicon={toy.lexicon}", f"labels={labels}/phones.ctm", *settings)
    assert_decodes_and_aligns(out, toy, run, worst=5)


def test_retraining_keeps_the_model_s_shape_and_fits_the_new_speech(toy, toy_run, retraining_run, run):
    old, new = gmmhmm.load(toy_run), gmmhmm.load(retraining_run)
    assert new.tree.digest == old.tree.digest and torch.equal(new.front_end.transform, old.front_end.transform)
    assert new.adaptation == "fmllr" and new.unadapted_output is not None
    fits = [record["likelihood"] for record in report(retraining_run)["passes"] if "likelihood" in record]
    assert len(fits) > 1 and (np.diff(fits) > 0).all()
    assert_decodes_and_aligns(retraining_run, toy, run)


@needs_linux
@pytest.mark.usefixtures("without_k2")
@pytest.mark.parametrize("name", ["medley", "retraining"])
@pytest.mark.slow
def test_two_ranks_give_the_same_models(name, tmp_path, request):
    one = request.getfixturevalue(f"{name}_run")
    for rank in forked_ranks(2, *request.getfixturevalue(name), f"out={tmp_path}"):
        rank.succeed()
    assert_same_models(tmp_path, one, tolerance=1e-2)


@pytest.mark.parametrize(
    "name, kinds",
    [("medley", ["seeds", "untied", "conversion", "durations", "codebook"]), ("retraining", ["adaptation"])],
)
@pytest.mark.slow
def test_a_run_resumes_after_each_new_kind_of_state(name, kinds, gmmhmm_cli, tmp_path, monkeypatch, request):
    one = request.getfixturevalue(f"{name}_run")
    arguments = request.getfixturevalue(name)
    write = atomic.write_bytes
    passes = [record["kind"] for record in report(one)["passes"]]
    stops = {passes.index(kind) for kind in kinds}
    saved = itertools.count()

    def write_and_interrupt(path, *more, **options):
        write(path, *more, **options)
        if path.name == "checkpoint.safetensors" and next(saved) in stops:
            raise KeyboardInterrupt

    monkeypatch.setattr(atomic, "write_bytes", write_and_interrupt)
    for _ in stops:
        with pytest.raises(KeyboardInterrupt):
            gmmhmm_cli(*arguments, *ONE_CPU_THREAD, f"out={tmp_path}")
    gmmhmm_cli(*arguments, *ONE_CPU_THREAD, f"out={tmp_path}")
    assert_same_models(tmp_path, one, tolerance=1e-5)


def test_the_start_is_part_of_the_run(
    medley, medley_run, retraining, retraining_run, toy_run, labels, gmmhmm_cli, tmp_path
):
    fewer = shutil.copytree(labels / "s0", tmp_path / "labels/s0").parent
    with pytest.raises(UserError, match=r"other settings or data \(labels\)"):
        gmmhmm_cli(*medley, f"labels={fewer}", f"out={medley_run}")
    with pytest.raises(UserError, match=r"other settings or data \(.*model\)"):
        gmmhmm_cli(*retraining, f"model={toy_run}/stages/tri", f"out={retraining_run}")


@pytest.mark.parametrize(
    "settings, message",
    [
        ("recipe=mono", "needs lexicon="),
        ("recipe=mono lexicon=null", "needs lexicon="),
        ("recipe=retrain", "needs model="),
        ("lexicon=x model=x", "recipe=retrain"),
        ("recipe=retrain model=x labels=x", "not both"),
        ("lexicon=x recipe.stages.sat.output=full", "sat: speaker adaptation"),
        ("lexicon=x recipe=lda recipe.stages.lda.output=discrete", "lda: MLLT"),
        ("lexicon=x recipe=full recipe.stages.full.mixtures=kmeans", "full: mixtures=kmeans"),
        ("lexicon=x recipe=full ++recipe.stages.x.adaptation=fmllr", "x: speaker adaptation"),
        ("lexicon=x ++recipe.stages.x.output=full", "x: speaker adaptation"),
        ("lexicon=x recipe=discrete ++recipe.stages.x.output=full", "cannot be converted"),
        ("lexicon=x recipe=untied recipe.stages.untied.start=previous", "needs start=tree"),
    ],
)
def test_recipes_that_cannot_work_are_refused_before_any_file_is_read(settings, message, gmmhmm_cli):
    with pytest.raises(UserError, match=message):
        gmmhmm_cli("train", "data=nowhere", *settings.split())


@pytest.mark.parametrize(
    "setting, message", [("recipe.stages.retrain.output=full", "speaker adaptation"), ("topology=bakis", "its own")]
)
def test_settings_that_do_not_suit_the_model_are_refused(setting, message, retraining, run):
    with pytest.raises(UserError, match=message):
        run(*retraining, setting)
