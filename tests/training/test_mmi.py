"""Boosted MMI: its gradient, and the stage."""

import itertools

import numpy as np
import pytest
import torch

import gmmhmm
from gmmhmm import atomic
from gmmhmm.errors import UserError
from gmmhmm.graph.decoding import compile_graph
from gmmhmm.graph.settings import GraphSettings
from gmmhmm.lm.acceptor import word_loop
from gmmhmm.search.decoder.decoder import Decoder
from gmmhmm.search.lattice.frame_lattice import FrameLattice
from gmmhmm.search.settings import SearchSettings
from gmmhmm.statistics.cell_scores import cell_scores
from gmmhmm.training.passes.mmi_lattice import MmiLattice
from tests.models import draw
from tests.processes import (
    ONE_CPU_THREAD,
    assert_same_models,
    forked_ranks,
    needs_linux,
    report,
    result_files,
    training,
)
from tests.toy import LEXICON

# The toy language is so easy that its words have competitors only if the acoustic scores count for little.
SETTINGS = (
    "algorithm=mmi",
    "passes=3",
    "realign_every=4",
    "adaptation_passes=[]",
    "mmi.smoothing=20",
    "update.min_count=9.5",
)
WIDE_SEARCH = ("mmi.lm_weight=100", "mmi.beam=600", "mmi.lattice_beam=400", "beam=3000")

pytestmark = pytest.mark.usefixtures("without_k2")  # the forked ranks and the run they match need one graph


def test_the_objective_and_its_gradient_against_every_path():
    """Two pdfs at each of four frames, all joined. At the third frame, neither is the transcript's."""
    random = np.random.default_rng(0)
    layers = [[0], [1, 2], [3, 4], [5, 6], [7, 8], [9]]
    links = [link for pair in itertools.pairwise(layers) for link in itertools.product(*pair)]
    weight = random.normal(size=len(links)).astype("f4")
    scores = torch.tensor(random.normal(size=8), requires_grad=True)
    source, target = np.array(links).T
    lattice = FrameLattice(
        frames=np.arange(8) // 2,
        pdfs=np.arange(8) % 2,
        emits=np.arange(10) % 9,
        source=source,
        target=target,
        weight=weight,
    )
    off_transcript = np.array([0, 1, 0, 0, 1, 1, 1, 0], bool)
    phone_errors = np.array([0, 1, 0, 0, 1, 1, 0, 0], bool)
    numerator, denominator = [], []
    for path in itertools.product(*layers):
        cells = [node - 1 for node in path[1:-1]]
        total = scores[cells].sum() + sum(float(weight[links.index(link)]) for link in itertools.pairwise(path))
        denominator.append(total + 0.3 * phone_errors[cells].sum())
        if off_transcript[cells].sum() == 1:  # only at the third frame
            numerator.append(total)
    objective = torch.stack(numerator).logsumexp(0) - torch.stack(denominator).logsumexp(0)
    objective.backward()
    ratio, gradient, dropped = MmiLattice(lattice, off_transcript, phone_errors).objective(scores.detach(), boost=0.3)
    assert (ratio, dropped) == (pytest.approx(objective.item(), abs=1e-5), 1)
    np.testing.assert_allclose(gradient, scores.grad.numpy() * (lattice.frames != 2), atol=1e-5)


def test_pruning_keeps_what_is_near_the_best_path_of_either_row():
    """One frame with a choice of four pdfs."""
    source, target = np.array([0, 0, 0, 0, 1, 2, 3, 4]), np.array([1, 2, 3, 4, 5, 5, 5, 5])
    lattice = FrameLattice(np.zeros(4, int), np.arange(4), np.arange(6) % 5, source, target, np.zeros(8, "f4"))
    scores = np.array([[0.0, -9, -1, -5], [-9, -9, -9, 0]])
    pruned, cells = lattice.pruned(scores, 2.0)
    assert pruned.pdfs.tolist() == [0, 2, 3]
    totals = pruned.log_likelihoods(torch.from_numpy(scores[:, cells]))
    np.testing.assert_allclose(totals, np.logaddexp.reduce(scores[:, [0, 2, 3]], 1), atol=1e-6)


@pytest.mark.parametrize("backend", ["numba", "reference"])
def test_a_kept_lattice_scores_as_its_search_did(toy_run, backend):
    model = gmmhmm.load(toy_run)
    settings = SearchSettings(
        engine="native", lm_weight=10.0, insertion_penalty=0.0, beam=400.0, max_active=1000, lattice_beam=200.0
    )
    random = np.random.default_rng(0)
    features = draw(model.output, random.integers(model.tree.pdf_count, size=10).repeat(4), random)
    decoder = Decoder(compile_graph(model, word_loop(LEXICON), GraphSettings()), model)
    (states,) = decoder(model.output, features, np.array([0, 40]), settings)
    lattice = FrameLattice.of(states, model, 0.1)
    scores = (
        (0.1 * cell_scores(model.output, features, lattice.frames, lattice.pdfs, backend)).double().requires_grad_()
    )
    lattice.log_likelihoods(scores[None]).backward()
    occupancy = states.occupancy(model, settings).dense().numpy()
    assert ((occupancy > 0.05) & (occupancy < 0.95)).any()
    np.testing.assert_allclose(scores.grad, occupancy[lattice.frames, lattice.pdfs], atol=0.01)


def refining(toy, toy_run, out, *more):
    settings = [f"recipe.stages.retrain.{setting}" for setting in (*SETTINGS, *WIDE_SEARCH)]
    return ["train", "recipe=retrain", f"model={toy_run}", f"data={toy.test}", *settings, f"out={out}", *more]


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr("gmmhmm.training.monitor.Monitor._log_sample_alignment", lambda *_: None)


@pytest.fixture(scope="module")
def refined(toy, toy_run, gmmhmm_cli, tmp_path_factory):
    out = tmp_path_factory.mktemp("mmi")
    gmmhmm_cli(*refining(toy, toy_run, out, *ONE_CPU_THREAD))
    return out


def test_the_objective_rises_and_both_outputs_recognise(toy, refined):
    objectives = [record["objective"] for record in report(refined)["passes"] if record["kind"] == "mmi"]
    assert objectives[0] < objectives[1] < objectives[2] < 0
    names = [name for name in toy.truth if name.startswith("s1")]
    for adapt in (True, False):
        recognizer = gmmhmm.Recognizer(gmmhmm.load(refined), toy.lm, adapt=adapt)
        results = recognizer.transcribe_batch([toy.test / f"{name}.wav" for name in names], speakers=[0] * len(names))
        assert [(r.text.split(), r.adapted) for r in results] == [([w[0] for w in toy.truth[n]], adapt) for n in names]


def test_resuming_between_passes_that_share_lattices(toy, toy_run, refined, gmmhmm_cli, tmp_path, monkeypatch):
    write = atomic.write_bytes
    saved = []

    def write_and_interrupt(path, *arguments, **options):
        write(path, *arguments, **options)
        saved.append(path.name)
        if path.name == "checkpoint.safetensors" and saved.count(path.name) == 3:
            raise KeyboardInterrupt

    assert [record["kind"] for record in report(refined)["passes"][2:4]] == ["mmi", "mmi"]
    monkeypatch.setattr(atomic, "write_bytes", write_and_interrupt)
    with pytest.raises(KeyboardInterrupt):
        gmmhmm_cli(*refining(toy, toy_run, tmp_path, *ONE_CPU_THREAD))
    gmmhmm_cli(*refining(toy, toy_run, tmp_path, *ONE_CPU_THREAD))
    assert result_files(tmp_path / "model") == result_files(refined / "model")


@needs_linux
@pytest.mark.slow
def test_two_ranks_on_the_dense_path_agree_with_one(toy, toy_run, refined, tmp_path):
    for rank in forked_ranks(2, *refining(toy, toy_run, tmp_path, "trainer.dense=true")):
        rank.succeed()
    assert_same_models(tmp_path, refined)


def test_the_recipe_refines_the_model_of_sat(toy, gmmhmm_cli, tmp_path):
    gmmhmm_cli(*training(toy, tmp_path, "recipe=mmi", f"valid={toy.test}", "recipe.stages.mmi.passes=2"))
    kinds = [record["kind"] for record in report(tmp_path)["passes"] if record["stage"] == "mmi"]
    assert kinds == ["mmi", "mmi", "speaker-independent", "validation"]
    assert report(tmp_path)["stages"]["mmi"]["valid_wer"] <= report(tmp_path)["stages"]["sat"]["valid_wer"]
    assert gmmhmm.load(tmp_path).adaptation == "fmllr"
    kept = gmmhmm.load(tmp_path / "stages/mmi").ml_output
    torch.testing.assert_close(kept.tensors(), gmmhmm.load(tmp_path / "stages/sat").output.tensors(), rtol=0, atol=0)


@pytest.mark.parametrize("command", [("adapt", "method=map"), ("adapt", "method=cmllr"), ("train", "recipe=retrain")])
def test_gaussians_that_are_estimated_anew_forget_those_before_mmi(toy, refined, gmmhmm_cli, tmp_path, command):
    assert gmmhmm.load(refined).ml_output
    gmmhmm_cli(*command, f"model={refined}", f"data={toy.test}", f"out={tmp_path}")
    assert gmmhmm.load(tmp_path).ml_output is None


@pytest.mark.parametrize(
    ("setting", "message"), [("mmi.start=tree", "needs start=previous"), ("mmi.mmi.e=0", "out of range")]
)
def test_stages_that_cannot_work_are_refused(toy, gmmhmm_cli, tmp_path, setting, message):
    with pytest.raises(UserError, match=message):
        gmmhmm_cli(*training(toy, tmp_path, "recipe=mmi", f"recipe.stages.{setting}"))
