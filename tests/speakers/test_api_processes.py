"""`Aligner` and `Recognizer` as copies, and in other processes."""

import copy
import multiprocessing
import pickle
import shutil
import subprocess
import sys
from functools import partial
from multiprocessing.reduction import ForkingPickler

import pytest
import torch

import gmmhmm
from tests.processes import PATIENCE, needs_linux
from tests.toy import LEXICON

KINDS = ["aligner", "aligner with network", "lm", "grammar", "isolated", "cached", "network"]


@pytest.fixture
def make(toy, toy_run, write, tmp_path):
    def make(kind):
        model = gmmhmm.load(toy_run)
        torch.manual_seed(0)
        network = torch.nn.Linear(model.output.dimension, model.tree.pdf_count) if "network" in kind else None
        if kind.startswith("aligner"):
            text = (toy.test / "s0/u00.lab").read_text()
            return partial(gmmhmm.Aligner(model, network=network).align, text=text)
        grammar = write("g.jsgf", f"#JSGF V1.0; grammar g; public <s> = ({' | '.join(LEXICON)})+;")
        options = {
            "lm": {"lm": toy.lm},
            "grammar": {"grammar": grammar},
            "isolated": {"isolated": True},
            "cached": {"cache": tmp_path / "cache"},
            "network": {"network": network},
            "k2": {"engine": "k2"},
        }
        return gmmhmm.Recognizer(model, **options[kind]).transcribe

    return make


@pytest.fixture
def audio(toy):
    return toy.test / "s0/u00.wav"


@pytest.fixture
def torch_has_started_threads():
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    large_sum()
    yield
    torch.set_num_threads(before)


def large_sum():
    return torch.ones(1_000_000).sum().item()


def times(result):
    return [(word.label, word.start, word.end) for word in result.words]


def in_worker(pool, function, *arguments):
    return pool.apply_async(function, arguments).get(PATIENCE)


@pytest.mark.parametrize("kind", [*KINDS, pytest.param("k2", marks=pytest.mark.k2)])
def test_copies_give_the_same_before_and_after_use(make, audio, kind, tmp_path):
    run = make(kind)
    copies = [pickle.loads(pickle.dumps(run)), copy.deepcopy(run)]
    expected = run(audio)
    copies += [pickle.loads(pickle.dumps(run)), copy.deepcopy(run)]
    shutil.rmtree(tmp_path, ignore_errors=True)  # a copy needs neither the grammar's file nor the cache
    assert expected.words and [run_copy(audio) for run_copy in copies] == [expected] * 4


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.usefixtures("torch_has_started_threads")
@pytest.mark.parametrize("method", [pytest.param("fork", marks=needs_linux), "spawn"])
@pytest.mark.slow
def test_a_pool_gives_the_same_and_leaves_the_original_whole(make, audio, method):
    runs = [make(kind) for kind in KINDS]
    expected = [run(audio) for run in runs]
    with multiprocessing.get_context(method).Pool(1) as pool:
        assert in_worker(pool, large_sum) == 1_000_000
        assert [times(in_worker(pool, run, audio)) for run in runs] == [times(result) for result in expected]
    assert [run(audio) for run in runs] == expected


def test_sending_leaves_the_tensors_where_they_are(toy_run):
    model = gmmhmm.load(toy_run)
    ForkingPickler.dumps([gmmhmm.Aligner(model), gmmhmm.Recognizer(model)])
    assert not model.output.means.is_shared()


@needs_linux
@pytest.mark.slow
def test_a_worker_may_be_the_first_to_import_the_package(toy_run):
    program = f"""
import multiprocessing, torch
def work():
    import gmmhmm
    gmmhmm.load({str(toy_run)!r})
    return torch.ones(1_000_000).sum().item()
torch.set_num_threads(2)
torch.ones(1_000_000).sum()
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(work).get({PATIENCE}), torch.get_num_threads())
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "1000000.0 2\n"


def recognise_anew(run, audio):
    with pytest.warns(UserWarning, match="native search runs instead"):
        return gmmhmm.Recognizer(gmmhmm.load(run), engine="k2").transcribe(audio)


@needs_linux
@pytest.mark.k2
def test_a_fork_does_not_wait_for_the_threads_of_k2(make, audio, toy_run):
    run = make("k2")
    expected = run(audio)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert times(in_worker(pool, run, audio)) == times(expected)
        assert times(in_worker(pool, recognise_anew, toy_run, audio)) == times(expected)
