import shutil

import pytest

from gmmhmm.speakers import pipeline


@pytest.fixture
def corpus(toy, tmp_path):
    """Three speakers of five utterances, to be changed at will."""
    return shutil.copytree(toy.test, tmp_path / "corpus")


@pytest.fixture
def run(toy_run, corpus, gmmhmm_cli, tmp_path, monkeypatch):
    """Runs a command on `corpus` into `out`, and returns the speakers whose audio it processed."""
    read, extract = [], pipeline.extract
    monkeypatch.setattr(
        pipeline, "extract", lambda sources, *more, **named: read.extend(sources) or extract(sources, *more, **named)
    )

    def run(command, *more, out=tmp_path / "out"):
        read.clear()
        gmmhmm_cli(command, f"model={toy_run}", f"data={corpus}", f"out={out}", *more)
        return {source.id.split("/")[0] for source in read}

    return run
