"""The review page's files through repeated runs. tests/report/ tries the page itself."""

import json
import re
import shutil

import pytest

from gmmhmm.features import extraction
from gmmhmm.jobs import review_page
from tests.processes import edit, forked_ranks, kept, needs_linux, report, result_files

pytestmark = pytest.mark.usefixtures("without_k2")


@pytest.fixture
def corpus(toy, tmp_path):
    """Two speakers of two utterances."""
    return shutil.copytree(toy.test, tmp_path / "corpus", ignore=shutil.ignore_patterns("s2", "u0[2-9].*"))


@pytest.fixture
def reads(monkeypatch):
    """The ID of each utterance whose audio is decoded."""
    ids, read_audio = [], extraction.read_audio
    monkeypatch.setattr(extraction, "read_audio", lambda clip, rate: ids.append(clip.id) or read_audio(clip, rate))
    return ids


def audible(out):
    data = re.search(r'type="application/json">(.*?)</script>', (out / "index.html").read_text("utf-8"))[1]
    return [entry["id"] for entry in json.loads(data)["entries"] if entry["sound"]]


def sound_files(out):
    return sorted(out.glob("index_files/sound-*"))


def test_audio_is_decoded_once_and_again_only_for_what_is_missing(run, reads, tmp_path):
    out = tmp_path / "out"
    run("align")
    assert sorted(reads) == audible(out) == ["s0/u00", "s0/u01", "s1/u00", "s1/u01"]
    before = result_files(out)

    reads.clear()
    deleted, edited = sound_files(out)
    deleted.unlink()
    edit(edited)
    assert run("align") == set() and len(reads) == 2
    assert kept(out) == {f"index_files/{edited.name}": "edited"}
    run("align", "overwrite=true")
    assert result_files(out) == before


def test_less_sound_is_kept_of_a_large_corpus_or_on_request(run, tmp_path, monkeypatch):
    out = tmp_path / "out"
    monkeypatch.setattr(review_page, "_MOST_SECONDS", 1)
    run("align")
    assert audible(out) == [report(out)["most_doubtful_first"][0]["id"]] and len(sound_files(out)) == 1
    assert run("align", "html_audio=all") == set()
    assert len(audible(out)) == 4 and len(sound_files(out)) == 2
    run("align", "html_audio=none")
    assert audible(out) == sound_files(out) == report(out)["removed"] == []


def test_someone_elses_page_is_kept(run, tmp_path, write, capsys):
    theirs = write("out/index.html", "my corpus")
    run("align", "overwrite=true")
    assert theirs.read_text() == "my corpus" and kept(tmp_path / "out") == {"index.html": "foreign"}
    assert "in a browser" not in capsys.readouterr().out


@needs_linux
@pytest.mark.slow
def test_two_ranks_write_the_page_of_one(run, corpus, toy_run, tmp_path):
    for rank in forked_ranks(2, "align", f"model={toy_run}", f"data={corpus}", f"out={tmp_path}/ranks"):
        rank.succeed()
    run("align")
    assert len(sound_files(tmp_path / "ranks")) == 2
    assert result_files(tmp_path / "ranks") == result_files(tmp_path / "out")
