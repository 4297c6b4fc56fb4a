from pathlib import Path

import numpy as np
import pytest

import gmmhmm
from tests.toy import speak


@pytest.fixture(scope="session")
def model():
    return gmmhmm.load(Path(__file__).parent.parent / "fixtures/format-1/model")


@pytest.fixture(scope="session")
def speech():
    """Samples of "ma ski"."""
    samples, _ = speak(["ma", "ski"], np.random.default_rng(0))
    return samples


@pytest.fixture(scope="module")
def put(tmp_path_factory):
    """Write a file, over that of the last example."""
    folder = tmp_path_factory.mktemp("fuzz")

    def put(name, data):
        path = folder / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(data)
        return path

    return put
