"""The code path that a GPU takes: run on the CPU, given fake CUDA tensors and, where there is a GPU, run there."""

import json
import threading
import weakref
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_flatten

import gmmhmm
from gmmhmm.acoustic.pdf_scores import all_scores, chosen_scores
from gmmhmm.features import mfcc, projection
from gmmhmm.features.settings import FeatureSettings
from gmmhmm.formats.labels import read_labels
from gmmhmm.kernels import backends
from gmmhmm.runtime import ranks
from gmmhmm.search.compute import Compute
from gmmhmm.search.trellis.selection import select_cells
from gmmhmm.statistics import affine, outputs
from gmmhmm.statistics.cell_scores import cell_scores
from gmmhmm.statistics.device_occupancy import DeviceOccupancy
from gmmhmm.threads import using_threads
from gmmhmm.training.batch_view import BatchView
from gmmhmm.training.batches import Batch, map_batches
from gmmhmm.training.module import EmModule
from gmmhmm.training.network.module import NetworkModule
from tests.acoustic.test_pdf_scores import random_output
from tests.launches import record_launches
from tests.processes import assert_same_models, finish, report, start, training
from tests.toy import QUICK_NETWORK

DENSE = ("trainer.accelerator=cpu", "trainer.dense=true")
CUDA = torch.device("cuda", 0)
BUDGET = 12e6
TRAINING_BUDGET = 48e6
KINDS = {"uniform start", "em", "pronunciations", "tree", "lda", "mllt", "adaptation", "speaker-independent"}


def tensors_in(*values):
    return [x for x in tree_flatten(values)[0] if torch.is_tensor(x)]


def on_gpu(view):
    return replace(view, batch=Batch(view.batch.numbers, held_out=False, compute=Compute.on(CUDA)))


class DenseRun(NamedTuple):
    folder: Path
    samples: dict  # of (pass, view)
    alignments: tuple = ()  # the batch, stage and aligner of each time that the trellis ran


class PeakMemory(TorchDispatchMode):
    """The most bytes held at once by the tensors that operations made."""

    def __init__(self):
        super().__init__()
        self.peak = 0
        self._users = defaultdict(int)
        self._sizes = {}

    def _release(self, address):
        self._users[address] -= 1

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        result = func(*args, **kwargs or {})
        for tensor in tensors_in(result):
            storage = tensor.untyped_storage() if hasattr(tensor, "untyped_storage") else tensor.storage()
            self._users[storage.data_ptr()] += 1
            self._sizes[storage.data_ptr()] = storage.nbytes()
            weakref.finalize(tensor, self._release, storage.data_ptr())
        self.peak = max(self.peak, sum(self._sizes[address] for address, users in self._users.items() if users))
        return result


@pytest.fixture(scope="module")
def dense_run(toy, gmmhmm_cli, tmp_path_factory):
    """The run's folder, and a view of the first batch of the last pass of each kind."""
    out = tmp_path_factory.mktemp("dense")
    samples = {}
    alignments = []
    begin_pass = EmModule.begin_pass
    align = BatchView.align

    def note(view, system, pruning=None):
        if view.batch.compute.dense:
            alignments.append((view.batch, view.stage, view.state.aligned_at))
        return align(view, system, pruning)

    def sample(module):
        batches = begin_pass(module)
        pass_ = module.current_pass
        assert len(batches) > 1 and all(batch.compute.dense for batch in batches)
        samples[pass_.kind] = pass_, module.view(batches[0], pass_)
        return batches

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(EmModule, "begin_pass", sample)
        patch.setattr(BatchView, "align", note)
        patch.setattr(affine, "outer_products_with_numba", None)  # which a GPU cannot use
        passes_alone = "refine=false"  # a refiner is trained on the host
        gmmhmm_cli(*training(toy, out, *DENSE, passes_alone, f"trainer.batch_gb={TRAINING_BUDGET / 1e9}"))
    assert samples.keys() >= KINDS
    return DenseRun(out, samples, tuple(alignments))


def assert_same_predictions(toy, run, gmmhmm_cli, folder, *settings):
    for name, trainer in ("banded", ["trainer.accelerator=cpu"]), ("dense", settings):
        gmmhmm_cli("decode", f"model={run}", f"data={toy.test}", f"lm={toy.lm}", f"out={folder}/{name}-d", *trainer)
        gmmhmm_cli("align", f"model={run}", f"data={toy.test}", f"out={folder}/{name}-a", *trainer)
    assert (folder / "dense-d/hyp.txt").read_text() == (folder / "banded-d/hyp.txt").read_text()
    assert read_labels(folder / "dense-a/phones.ctm") == read_labels(folder / "banded-a/phones.ctm")
    np.testing.assert_allclose(confidences(folder / "dense-a"), confidences(folder / "banded-a"), atol=0.01)


def confidences(aligned):
    utterances = json.loads((aligned / "alignments.json").read_text())
    return [word["confidence"] for utterance in utterances for word in utterance["words"]]


def test_dense_training_gives_the_banded_model(dense_run, toy_run):
    assert_same_models(dense_run.folder, toy_run, tolerance=2e-2)


def test_posteriors_are_kept_between_realignments(dense_run):
    assert len(dense_run.alignments) == len(set(dense_run.alignments)) > 0


def test_the_cpu_projects_features_as_a_gpu_does(dense_run, monkeypatch):
    monkeypatch.setattr(projection, "project_with_numba", None)
    for pass_, view in dense_run.samples.values():
        assert pass_.gather(replace(view))


@pytest.mark.slow
def test_utterances_that_fall_back_are_trained_on_and_reported(toy, toy_run, dense_run, gmmhmm_cli, tmp_path, capsys):
    _, view = dense_run.samples["em"]
    frames = view.data.frames[view.data.usable]
    memory = next(
        size for size in np.geomspace(1e5, 1e8, 400) if Compute(dense=True, memory=size).fits(frames).mean() > 0.5
    )
    gmmhmm_cli(*training(toy, tmp_path, *DENSE, f"trainer.batch_gb={memory / 1e9}"))
    assert_same_models(tmp_path, toy_run, tolerance=2e-2)
    share = report(tmp_path)["cpu_share"]
    assert 0.3 < share < 0.7 and f"{100 * share:.3g}% of the speech fell back to the CPU" in capsys.readouterr().out
    assert report(dense_run.folder)["cpu_share"] == 0 and "cpu_share" not in report(toy_run)


def test_batches_that_fall_back_run_together():
    gpu = Compute.on(CUDA)
    batches = [Batch(np.array([n]), False, Compute() if n % 2 else gpu) for n in range(7)]
    three_at_once = threading.Barrier(3, timeout=30)

    def runs_here(batch):
        if not batch.compute.dense:
            three_at_once.wait()
        return threading.current_thread() is caller

    caller = threading.current_thread()
    with using_threads(3):
        results = [(batches.index(batch), here) for batch, here in map_batches(runs_here, batches)]
    assert results == [(1, False), (3, False), (5, False), (0, True), (2, True), (4, True), (6, True)]


def test_vtln_finds_the_same_warps(toy, toy_run, gmmhmm_cli, tmp_path):
    settings = (f"data={toy.train}", f"model={toy_run}/stages/tri", "recipe=retrain", "recipe.stages.retrain.passes=1")
    warps = []
    for name, trainer in ("banded", DENSE[:1]), ("dense", DENSE):
        gmmhmm_cli("train", *settings, "recipe.stages.retrain.adaptation=vtln", *trainer, f"out={tmp_path / name}")
        warps.append(report(tmp_path / name)["passes"][0]["warp_factors"])
    assert warps[0] == warps[1] and len(set(warps[0].values())) > 1


def test_dense_decoding_and_alignment_agree(toy, toy_run, gmmhmm_cli, tmp_path):
    assert_same_predictions(toy, toy_run, gmmhmm_cli, tmp_path, *DENSE, f"trainer.batch_gb={BUDGET / 1e9}")


def test_every_pass_keeps_to_the_memory_budget(dense_run):
    for kind, (pass_, view) in dense_run.samples.items():
        afresh = replace(view, batch=replace(view.batch, kept={}))
        with using_threads(1), PeakMemory() as memory:  # which sees only this thread
            pass_.gather(afresh)
        assert 0 < memory.peak <= view.batch.compute.memory, kind


@given(st.lists(st.integers(1, 8000), max_size=40), st.integers(100, 20_000))
def test_batches_cover_the_utterances_and_overlong_ones_go_to_the_cpu(frames, gaussians):
    frames = np.array(frames, np.int64)
    gpu = Compute.on("cuda", memory=5e8)
    batches = gpu.batches(frames, gaussians)
    assert [n for run, _ in batches for n in range(len(frames))[run]] == list(range(len(frames)))
    for run, where in batches:
        if where == gpu:
            assert 8 * (frames[run] ** 2).sum() < gpu.memory
        else:
            assert where == Compute() and len(frames[run]) == 1 and frames[run][0] > 900
    on_cpu = sum(frames[run].sum() for run, where in batches if where != gpu)
    assert gpu.fallback_share(frames) * frames.sum() == pytest.approx(on_cpu)


@pytest.fixture
def fake_gpu(monkeypatch):
    """Inside, the host's tensors are real. The GPU's have no values, and may not meet the host's or go to it."""
    pytest.importorskip("triton", minversion="3")
    from torch._subclasses import FakeTensor, FakeTensorMode

    class Mode(FakeTensorMode):
        def dispatch(self, func, types, args=(), kwargs=None):
            tensors = tensors_in(args, kwargs)
            device = torch.device((kwargs or {}).get("device") or "meta")
            on_host = [x for x in tensors if not isinstance(x, FakeTensor)]
            if len(on_host) == len(tensors) and device.type != "cuda" and not self.depth:
                return func(*args, **kwargs or {})
            if not self.depth:
                assert device.type != "cpu", f"{func} waits for the GPU"
                assert func is torch.ops.aten._to_copy.default or not any(x.ndim for x in on_host), f"{func} mixes"
            self.depth += 1
            try:
                return super().dispatch(func, types, args, kwargs)
            finally:
                self.depth -= 1

    def gradients(totals, inputs, upstream):
        """Autograd's engine wants a real device, so the one node that matters is called directly."""
        occupancy, counts = totals.grad_fn.apply(upstream, None)[:2]
        return occupancy, counts.narrow(0, 0, len(inputs[1])).float()

    monkeypatch.setattr(torch.autograd, "grad", gradients)
    monkeypatch.setattr(backends, "has_triton", lambda device: True)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    record_launches(monkeypatch)
    Mode.depth = 0
    yield Mode(allow_non_fake_inputs=True)
    mfcc._constants.cache_clear()


def test_the_fake_gpu_catches_host_tensors_and_waits(fake_gpu):
    with fake_gpu:
        placed = torch.ones(3).to(CUDA)
        for fault in (lambda: placed + torch.ones(3), placed.cpu, lambda: float(placed.sum()), placed.nonzero):
            with pytest.raises((AssertionError, RuntimeError)):
                fault()


def test_features_and_every_pass_stay_on_the_gpu(dense_run, fake_gpu):
    with fake_gpu:
        results = mfcc.mfcc([np.ones(n, np.float32) for n in (900, 4000)], FeatureSettings(sample_rate=16000), CUDA)
        for pass_, view in dense_run.samples.values():
            sums = pass_.gather(on_gpu(view))
            ranks.add_into(sums, dict(sums))
            ranks.map_sums(sums, results.append)
    assert len(results) > 2 + len(KINDS) and {x.device for x in results} == {CUDA}


@pytest.mark.parametrize("backend", ["triton", "reference"])
def test_each_kernel_s_launch_and_its_reference_stay_on_the_gpu(fake_gpu, backend):
    offsets, pdfs = np.array([0, 2, 5]), np.array([[0, 0, 2], [1, -1, -1]])
    results = []
    with fake_gpu:
        features = torch.zeros(5, 6).to(CUDA)
        entries = [torch.zeros(5, dtype=dtype).to(CUDA) for dtype in (torch.int32, torch.int32, torch.float32)]
        for kind in ("discrete", "full", "diagonal"):
            output = random_output(kind, dimension=6)
            occupancy = DeviceOccupancy(*entries, (5, output.pdf_count), backend)
            outputs.accumulate(output, features, occupancy).map(results.append)
            scores = chosen_scores(output, features, offsets, pdfs, backend=backend)
            results += [scores, all_scores(output, features, backend=backend)]
        results += select_cells(scores, np.diff(offsets), np.array([3, 1]), 2, 1e-3, backend)
        results.append(occupancy.of_gaussians(output, features).expected_rows(output))
        results.append(cell_scores(output, features, np.arange(5), np.zeros(5), backend))
    assert {x.device for x in results} == {CUDA}


def test_a_network_s_scores_and_its_loss_stay_on_the_gpu(toy, toy_run, gmmhmm_cli, tmp_path, monkeypatch, request):
    steps, training_step = [], NetworkModule.training_step
    monkeypatch.setattr(NetworkModule, "training_step", lambda *call: steps.append(call) or training_step(*call))
    one_epoch = [*QUICK_NETWORK, "recipe.stages.hybrid.passes=1"]
    gmmhmm_cli("train", "recipe=network", f"model={toy_run}", f"data={toy.test}", *one_epoch, *DENSE, f"out={tmp_path}")
    module, batch, _ = steps[0]
    output = gmmhmm.load(tmp_path).for_search.output

    with request.getfixturevalue("fake_gpu"), torch.no_grad():
        placed = {name: tensor.detach().to(CUDA) for name, tensor in module._weights.items()}
        monkeypatch.setattr(NetworkModule, "_weights", placed)
        module._totals = module._totals.to(CUDA)
        loss = training_step(module, batch._make(tensor.to(CUDA) for tensor in batch), 0)
        scores = output.run(batch.features[0].to(CUDA), np.array([0, 100, len(batch.features[0])]))
    assert loss.device == scores.device == CUDA


@pytest.mark.cuda
def test_a_gpu_trains_a_network_and_decodes_with_it(toy, gmmhmm_cli, tmp_path):
    gmmhmm_cli(*training(toy, tmp_path / "run", "recipe=hybrid", *QUICK_NETWORK, "trainer=gpu"))
    gmmhmm_cli("decode", f"model={tmp_path}/run", f"data={toy.test}", "trainer=gpu", f"out={tmp_path}/decoded")
    assert report(tmp_path / "decoded")["wer"] < 5


@pytest.mark.cuda
def test_a_gpu_trains_decodes_and_aligns_like_the_cpu(toy, dense_run, gmmhmm_cli, tmp_path):
    gmmhmm_cli(*training(toy, tmp_path / "run", "trainer=gpu", f"cache={tmp_path}/cache"))
    for name, stage in report(dense_run.folder)["stages"].items():
        found = report(tmp_path / "run")["stages"][name]
        assert found.get("likelihood") == pytest.approx(stage.get("likelihood"), abs=0.2)
    assert_same_predictions(toy, tmp_path / "run", gmmhmm_cli, tmp_path, "trainer=gpu")
    assert report(tmp_path / "dense-d")["wer"] == 0


@pytest.mark.cuda
def test_no_pass_waits_for_a_real_gpu(dense_run):
    torch.cuda.set_sync_debug_mode("error")
    try:
        for pass_, view in dense_run.samples.values():
            fresh = replace(view.state.current.model.output)  # without any fake copy of itself
            state = view.state.with_model(output=fresh, unadapted_output=None).realigned()
            assert pass_.gather(on_gpu(replace(view, state=state)))
    finally:
        torch.cuda.set_sync_debug_mode("default")


@pytest.mark.cuda
@pytest.mark.skipif(torch.cuda.device_count() < 2, reason="needs two GPUs")
def test_two_gpus_train_and_decode(toy, tmp_path):
    decoding = ["decode", f"model={tmp_path}/run", f"data={toy.test}", f"lm={toy.lm}", f"out={tmp_path}/decoded"]
    for arguments in (training(toy, tmp_path / "run"), decoding):
        code, output = finish(start(*arguments, "trainer=gpu", "trainer.devices=2"))
        assert code == 0, output
    assert report(tmp_path / "decoded")["wer"] == 0
