"""recipe=hybrid: a network that learns under Lightning's optimiser loop."""

import shutil

import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import gmmhmm
from gmmhmm.errors import UserError
from gmmhmm.training.network.module import NetworkModule
from gmmhmm.training.state import CHECKPOINT, from_checkpoint
from tests.processes import (
    ONE_CPU_THREAD,
    at_rename,
    die,
    forked_ranks,
    interrupted_at,
    needs_linux,
    report,
    result_files,
    training,
)
from tests.toy import NETWORK_EPOCHS, QUICK_NETWORK


@pytest.fixture(scope="module")
def network_alone(toy, toy_run):
    def arguments(out, *more, data=toy.train):
        return ["train", "recipe=network", f"model={toy_run}", f"data={data}", *QUICK_NETWORK, f"out={out}", *more]

    return arguments


@pytest.fixture
def decoded_wer(toy, gmmhmm_cli, tmp_path):
    def wer(run):
        gmmhmm_cli("decode", f"model={run}", f"data={toy.test}", f"lm={toy.lm}", f"out={tmp_path}/decoded")
        return report(tmp_path / "decoded")["wer"]

    return wer


def epochs(run):
    return [record for record in report(run)["passes"] if record["kind"] == "epoch"]


def test_the_network_learns_and_the_gaussians_stay_as_sat_left_them(hybrid_run):
    records = epochs(hybrid_run)
    assert len(records) == NETWORK_EPOCHS
    assert records[-1]["loss"] < records[0]["loss"] / 2 and records[-1]["valid_loss"] < records[0]["valid_loss"]
    assert records[-1]["valid_accuracy"] > 0.6 and report(hybrid_run)["stages"]["hybrid"]["valid_wer"] < 5
    sat, hybrid = (gmmhmm.load(hybrid_run / "stages" / name) for name in ("sat", "hybrid"))
    assert sat.network is None and hybrid.network
    torch.testing.assert_close(hybrid.output.tensors(), sat.output.tensors(), rtol=0, atol=0)


def test_tensorboard_has_curves_by_epoch_and_by_step(hybrid_run):
    by_pass = EventAccumulator(str(hybrid_run / "tensorboard")).Reload()
    for tag, key in {"cross_entropy/train": "loss", "frame_accuracy/valid": "valid_accuracy"}.items():
        assert [event.value for event in by_pass.Scalars(tag)] == pytest.approx([r[key] for r in epochs(hybrid_run)])
    by_step = EventAccumulator(str(hybrid_run / "tensorboard/network")).Reload()
    losses, rates = ([event.value for event in by_step.Scalars(f"network/{x}")] for x in ("loss", "learning_rate"))
    assert len(losses) > NETWORK_EPOCHS and losses[-1] < losses[0] / 2
    assert rates == sorted(rates, reverse=True) and rates[-1] < rates[0] / 50


@pytest.mark.parametrize("precision", ["32-true", "bf16-mixed"])
def test_a_run_that_stops_after_every_epoch_ends_with_the_same_bytes(network_alone, gmmhmm_cli, tmp_path, precision):
    def train(name):
        gmmhmm_cli(*network_alone(tmp_path / name, f"trainer.precision={precision}", *ONE_CPU_THREAD))

    train("unbroken")
    first_epoch = [record["kind"] for record in report(tmp_path / "unbroken")["passes"]].index("epoch")
    checkpoint = tmp_path / "broken" / CHECKPOINT
    for done in range(1, NETWORK_EPOCHS):
        with interrupted_at(first_epoch + done, RuntimeError):
            train("broken")
        assert from_checkpoint(checkpoint.read_bytes(), checkpoint).optimiser
    train("broken")
    assert result_files(tmp_path / "broken/model") == result_files(tmp_path / "unbroken/model")
    train("broken")  # a finished run is left as it is
    assert result_files(tmp_path / "broken/model") == result_files(tmp_path / "unbroken/model")


def test_mixed_precision_multiplies_in_bfloat16_and_keeps_float32(network_alone, gmmhmm_cli, tmp_path, monkeypatch):
    seen, dropout = set(), NetworkModule._dropout
    monkeypatch.setattr(NetworkModule, "_dropout", lambda self, inner: seen.add(inner.dtype) or dropout(self, inner))
    gmmhmm_cli(*network_alone(tmp_path, "trainer.precision=bf16-mixed", "recipe.stages.hybrid.passes=1"))
    assert seen == {torch.bfloat16}
    assert {tensor.dtype for tensor in gmmhmm.load(tmp_path).network.weights.values()} == {torch.float32}


@needs_linux
@pytest.mark.usefixtures("hybrid_run", "without_k2")  # the run loads the kernels before any fork
class TestRanks:
    def test_they_keep_equal_weights_and_resume_after_one_dies(self, network_alone, decoded_wer, tmp_path):
        def save_each_rank_s_weights():
            epoch_end = NetworkModule.on_train_epoch_end

            def saving(module):
                torch.save(module.state_dict(), tmp_path / f"rank{module.global_rank}.pt")
                epoch_end(module)

            NetworkModule.on_train_epoch_end = saving

        arguments = network_alone(tmp_path / "run")
        in_an_epoch = at_rename(lambda path: path.endswith(CHECKPOINT), die, skip=3)
        killed, survivor = (rank.end() for rank in forked_ranks(2, *arguments, before=in_an_epoch))
        assert killed.code < 0 and survivor.output.startswith("gmmhmm: Lost touch with another rank")
        outputs = [rank.succeed() for rank in forked_ranks(2, *arguments, before=save_each_rank_s_weights)]
        assert "Resuming in the stage hybrid, after 3 passes" in outputs[0] and outputs[1] == ""
        torch.testing.assert_close(*(torch.load(tmp_path / f"rank{rank}.pt") for rank in (0, 1)), rtol=0, atol=0)
        assert decoded_wer(tmp_path / "run") < 5

    def test_one_with_no_speech_keeps_step(self, toy, network_alone, tmp_path):
        (tmp_path / "corpus").mkdir()
        for path in toy.train.glob("s0/u00.*"):
            shutil.copy(path, tmp_path / "corpus")
        arguments = network_alone(tmp_path / "run", "recipe.stages.hybrid.perturb_below=0", data=tmp_path / "corpus")
        for rank in forked_ranks(2, *arguments):
            rank.succeed()
        losses = [record["loss"] for record in epochs(tmp_path / "run")]
        assert losses[-1] < losses[0]


def test_an_utterance_with_no_path_is_reported(toy, network_alone, gmmhmm_cli, tmp_path):
    corpus = shutil.copytree(toy.train / "s0", tmp_path / "corpus")
    (corpus / "u01.lab").write_text("kami " * 200)
    (corpus / "u02.wav").write_bytes(b"not audio")
    gmmhmm_cli(*network_alone(tmp_path / "run", "recipe.stages.hybrid.passes=1", data=corpus))
    assert [item["id"] for item in report(tmp_path / "run")["skipped"]] == ["u01", "u02"]


def test_a_network_that_diverges_is_explained_and_not_saved(network_alone, gmmhmm_cli, tmp_path, monkeypatch):
    monkeypatch.setattr(NetworkModule, "_dropout", lambda self, inner: inner * torch.nan)
    with pytest.raises(UserError, match=r"diverged in its epoch 1.*network\.learning_rate"):
        gmmhmm_cli(*network_alone(tmp_path))
    checkpoint = tmp_path / CHECKPOINT
    assert from_checkpoint(checkpoint.read_bytes(), checkpoint).current.model.network is None


def test_gaussians_without_adaptation_can_teach_too(toy_run, network_alone, decoded_wer, gmmhmm_cli, tmp_path):
    gmmhmm_cli(*network_alone(tmp_path / "run", f"model={toy_run}/stages/tri"))
    model = gmmhmm.load(tmp_path / "run")
    assert model.network and model.adaptation == "none" and decoded_wer(tmp_path / "run") < 10


def test_retraining_a_hybrid_says_that_it_drops_the_network(toy, hybrid_run, gmmhmm_cli, tmp_path):
    gmmhmm_cli("train", "recipe=retrain", f"model={hybrid_run}", f"data={toy.test}", f"out={tmp_path}")
    assert gmmhmm.load(tmp_path).network is None
    assert any("without the network" in warning for warning in report(tmp_path)["warnings"])


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("recipe.stages.lda.algorithm=network", "must be the last stage"),
        ("recipe.stages.hybrid.start=tree", "needs start=previous"),
        ("recipe.stages.hybrid.passes=0", "at least one pass"),
        ("recipe.stages.hybrid.network.architecture.dilations=[1,0]", "dilations"),
        ("trainer.precision=8", "precision"),
    ],
)
def test_wrong_settings(toy, gmmhmm_cli, tmp_path, setting, message):
    with pytest.raises(UserError, match=message):
        gmmhmm_cli(*training(toy, tmp_path, "recipe=hybrid", setting))
