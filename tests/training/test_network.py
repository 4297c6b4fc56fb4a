"""recipe=hybrid: a network that learns under Lightning's optimiser loop."""

import shutil

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import gmmhmm
from gmmhmm.acoustic.network import SCORE_SCALE
from gmmhmm.acoustic.time_delay import logits
from gmmhmm.errors import UserError
from gmmhmm.training.network import sequence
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

NETWORK = "recipe.stages.hybrid.network"
# The toy language is so clear that only such a search finds any rivals.
WIDE_SEARCH = [f"recipe.stages.hybrid.mmi.{setting}" for setting in ("lm_weight=100", "beam=600", "lattice_beam=400")]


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
    return [record for record in report(run)["passes"] if record["kind"].endswith("epoch")]


def test_the_network_learns_and_the_gaussians_stay_as_sat_left_them(hybrid_run):
    records = epochs(hybrid_run)
    assert [record["kind"] for record in records] == ["epoch"] * NETWORK_EPOCHS + ["mmi epoch"]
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
    steps = [event.step for event in by_step.Scalars("network/loss")]
    assert steps == sorted(set(steps))
    assert (np.diff(rates) > 0).sum() == 1  # where MMI begins
    assert rates[-1] < rates[0] / 50


@pytest.mark.parametrize("precision", ["32-true", "bf16-mixed"])
@pytest.mark.slow
def test_stopping_after_every_epoch_gives_the_same_bytes(toy, network_alone, gmmhmm_cli, tmp_path, precision):
    def train(name):
        settings = [f"trainer.precision={precision}", "recipe.stages.hybrid.passes=2", f"{NETWORK}.mmi_passes=2"]
        gmmhmm_cli(*network_alone(tmp_path / name, *settings, *WIDE_SEARCH, *ONE_CPU_THREAD, data=toy.test))

    train("unbroken")
    first_epoch = [record["kind"] for record in report(tmp_path / "unbroken")["passes"]].index("epoch")
    checkpoint = tmp_path / "broken" / CHECKPOINT
    for done in (1, 2, 3):
        with interrupted_at(first_epoch + done, RuntimeError):
            train("broken")
        is_between_losses = done == 2
        assert bool(from_checkpoint(checkpoint.read_bytes(), checkpoint).optimiser) != is_between_losses
    train("broken")
    assert result_files(tmp_path / "broken/model") == result_files(tmp_path / "unbroken/model")
    train("broken")  # a finished run is left as it is
    assert result_files(tmp_path / "broken/model") == result_files(tmp_path / "unbroken/model")


def test_mmi_raises_the_transcripts_against_their_rivals(toy, network_alone, gmmhmm_cli, tmp_path, monkeypatch):
    monkeypatch.setattr(sequence, "_CROSS_ENTROPY_WEIGHT", 0.0)
    settings = ["recipe.stages.hybrid.passes=1", f"{NETWORK}.mmi_passes=3", f"{NETWORK}.mmi_learning_rate=0.01"]
    gmmhmm_cli(*network_alone(tmp_path, *settings, *WIDE_SEARCH, data=toy.test))
    first, second, third = (record["objective"] for record in epochs(tmp_path)[1:])
    assert first < second < third < 0


def test_each_step_of_mmi_has_the_gradient_of_the_op(toy, network_alone, gmmhmm_cli, tmp_path, monkeypatch):
    """Against autograd through the whole table of log-posteriors and `ops.log_likelihood`, utterance by utterance."""
    monkeypatch.setattr(sequence, "_CROSS_ENTROPY_WEIGHT", 0.0)
    make_rivals, loss, made, gradients = sequence.Rivals, sequence.SequenceModule._loss, [], []
    monkeypatch.setattr(sequence, "Rivals", lambda *arguments: made.append(arguments) or make_rivals(*arguments))

    def compared(module, hidden, batch, step):
        lattices, lengths = made[step]
        priors = (module._occupancy + 1) / (module._occupancy + 1).sum()
        table = (logits(module._weights, hidden[0]).log_softmax(1) - priors.log()) * SCORE_SCALE / 100
        expected = 0
        for lattice, scores in zip(lattices, table[: sum(lengths)].split(lengths), strict=True):
            cells = lattice.denominator
            own = scores[torch.from_numpy(cells.frames).long(), torch.from_numpy(cells.pdfs).long()]
            numerator, denominator = cells.log_likelihoods(own + torch.from_numpy(lattice._biases(boost=0.3)))
            expected += (denominator - numerator) / hidden.shape[1]
            # So the lattice is this utterance's: its frames' aligned pdfs are among its cells.
            aligned, batch = batch.pdfs[0, : len(scores)], batch._replace(pdfs=batch.pdfs.roll(-len(scores), 1))
            assert (aligned.numpy()[cells.frames] == cells.pdfs).sum() > 0.8 * len(scores)
        found = loss(module, hidden, batch, step)
        gradients.append([torch.autograd.grad(x, hidden, retain_graph=True)[0] for x in (found, expected)])
        return found

    monkeypatch.setattr(sequence.SequenceModule, "_loss", compared)
    settings = ["recipe.stages.hybrid.passes=1", "trainer.precision=32-true", "recipe.stages.hybrid.beam=3000"]
    gmmhmm_cli(*network_alone(tmp_path, *settings, *WIDE_SEARCH, data=toy.test / "s0"))
    found, expected = (torch.cat(steps, dim=1) for steps in zip(*gradients))
    assert len(made[0][0]) > 1 and expected.norm() > 0
    assert (found - expected).norm() < 1e-3 * expected.norm()


@pytest.mark.slow
def test_mixed_precision_multiplies_in_bfloat16_and_keeps_float32(network_alone, gmmhmm_cli, tmp_path, monkeypatch):
    seen, dropout = set(), NetworkModule._dropout
    monkeypatch.setattr(NetworkModule, "_dropout", lambda self, inner: seen.add(inner.dtype) or dropout(self, inner))
    gmmhmm_cli(*network_alone(tmp_path, "trainer.precision=bf16-mixed", "recipe.stages.hybrid.passes=1"))
    assert seen == {torch.bfloat16}
    assert {tensor.dtype for tensor in gmmhmm.load(tmp_path).network.weights.values()} == {torch.float32}


@needs_linux
@pytest.mark.usefixtures("hybrid_run", "without_k2")  # the run loads the kernels before any fork
class TestRanks:
    @pytest.mark.slow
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

    @pytest.mark.slow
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


@pytest.mark.parametrize(
    ("module", "message"),
    [(NetworkModule, r"epoch 1.*network\.learning_rate"), (sequence.SequenceModule, r"epoch 2.*mmi_learning_rate")],
)
def test_divergence_is_explained_and_not_saved(toy, network_alone, gmmhmm_cli, tmp_path, monkeypatch, module, message):
    monkeypatch.setattr(module, "_dropout", lambda self, inner: inner * torch.nan)
    with pytest.raises(UserError, match=f"diverged in its {message}"):
        gmmhmm_cli(*network_alone(tmp_path, "recipe.stages.hybrid.passes=1", data=toy.test))
    checkpoint = tmp_path / CHECKPOINT
    saved = from_checkpoint(checkpoint.read_bytes(), checkpoint).current.model.network
    assert saved is None or all(tensor.isfinite().all() for tensor in saved.weights.values())


@pytest.mark.slow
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
