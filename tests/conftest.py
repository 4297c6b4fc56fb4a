import gc
import importlib.util
import os
import sys
from pathlib import Path

import pytest
import torch
from hypothesis import settings

import gmmhmm
from tests.toy import QUICK_NETWORK, QUICK_RECIPE, write_toy_corpus

gc.set_threshold(200_000)  # as a command does: searching the libraries' objects for cycles is slow

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.register_profile("long", derandomize=False, deadline=None, database=None, max_examples=400, print_blob=True)
settings.load_profile("seeded")  # unless pytest is given --hypothesis-profile=long


def pytest_runtest_setup(item):
    if item.get_closest_marker("cuda") and not torch.cuda.is_available():
        pytest.skip("needs a GPU")
    if item.get_closest_marker("k2") and importlib.util.find_spec("k2") is None:
        pytest.skip("needs k2")
    if item.get_closest_marker("corpora") and not os.environ.get("GMMHMM_CORPORA"):
        pytest.skip("GMMHMM_CORPORA is unset")


@pytest.fixture(scope="session")
def corpora():
    return Path(os.environ["GMMHMM_CORPORA"]).resolve()


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GMMHMM_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def gmmhmm_cli():
    """Run a command in this process. A user's mistake raises UserError."""
    from gmmhmm.cli.main import dispatch

    def run(*arguments):
        argv = sys.argv
        try:
            dispatch([str(argument) for argument in arguments])
        finally:
            sys.argv = argv

    return run


@pytest.fixture(scope="session")
def toy(tmp_path_factory):
    """A corpus in a made-up language of tones, whose true times are known."""
    return write_toy_corpus(tmp_path_factory.mktemp("toy"))


@pytest.fixture(scope="session")
def toy_run(toy, gmmhmm_cli, tmp_path_factory):
    """The folder of a run of the whole recipe on the toy corpus. Do not write to it."""
    out = tmp_path_factory.mktemp("toy_run")
    gmmhmm_cli("train", f"data={toy.train}", f"lexicon={toy.lexicon}", *QUICK_RECIPE, f"out={out}")
    return out


@pytest.fixture(scope="session")
def hybrid_run(toy, gmmhmm_cli, tmp_path_factory):
    """As `toy_run`, with recipe=hybrid and the test speakers held out."""
    out = tmp_path_factory.mktemp("hybrid_run")
    inputs = [f"data={toy.train}", f"lexicon={toy.lexicon}", f"valid={toy.test}", f"lm={toy.lm}"]
    gmmhmm_cli("train", "recipe=hybrid", *inputs, *QUICK_RECIPE, *QUICK_NETWORK, f"out={out}")
    return out


@pytest.fixture(scope="module")
def model(toy_run):
    return gmmhmm.load(toy_run)


@pytest.fixture(scope="module")
def aligner(model):
    return gmmhmm.Aligner(model)


@pytest.fixture(scope="module")
def without_k2():
    """For tests that fork: k2's threads do not survive that, and a copy that used k2 would wait for them for ever."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "k2", None)
        yield


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return write
