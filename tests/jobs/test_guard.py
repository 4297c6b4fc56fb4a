"""No command replaces an input, or a file of another kind."""

import errno
import os
import shutil

import pytest
from matplotlib.figure import Figure

from gmmhmm.cli.commands import COMMANDS
from gmmhmm.errors import UserError
from gmmhmm.jobs.lock import locked
from gmmhmm.paths import list_files
from tests.kaldi_recipe import FIXTURE
from tests.processes import edit, needs_linux, report

MODEL = "model=RUN data=corpus"
FOLDER_COMMANDS = [
    "train data=corpus lexicon=lexicon.txt",
    *(f"{name} {MODEL}" for name in ("align overwrite=true", "decode overwrite=true", "adapt", "export")),
    f"calibrate {MODEL} labels=a.ctm",
    f"import model={FIXTURE}/exp lexicon=lexicon.txt",
    "rescore lattices=a.slf",
    "validate data=corpus lexicon=lexicon.txt overwrite=true",
]
FILE_COMMANDS = {
    "score ref=text.txt hyp=text.txt": "a.json",
    "lm train text=text.txt": "a.arpa.gz",
    "lm mix models=[lm.arpa,lm.arpa]": "a.arpa",
    "lm prune lm=lm.arpa size=14": "a.arpa",
    "lm sample lm=lm.arpa": "a.txt",
    **{f"plot audio=corpus/s0/u00.wav end=0.{end}": f"a.{kind}" for end, kind in ((4, "png"), (5, "pdf"), (6, "svg"))},
}


@pytest.fixture
def cli(toy, toy_run, corpus, gmmhmm_cli, tmp_path, monkeypatch, write):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(toy_run, "RUN")
    shutil.copy(toy.lexicon, "lexicon.txt")
    shutil.copy(toy.lm, "lm.arpa")
    write("text.txt", "ma ski\nus ma\n")
    write("a.slf", "")
    write("a.ctm", "s0/u00 1 0.2 0.1 M\n")
    return lambda line: gmmhmm_cli(*line.split())


@pytest.fixture
def refused(cli, tmp_path):
    """Asserts that a command is refused, and leaves every file and folder as it was."""

    def everything():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    def refused(line, message):
        before = everything()
        with pytest.raises(UserError, match=message):
            cli(line)
        assert everything() == before

    return refused


@pytest.mark.parametrize("line", FOLDER_COMMANDS)
@pytest.mark.slow
def test_a_folder_of_another_kind_is_refused(refused, write, tmp_path, line):
    write("mine/report.json", '{"counts": 1, "skipped": 2}')
    refused(f"{line} out=mine", "would be lost")
    refused(f"{line} out=text.txt", "is a file")
    refused(f"{line} out=RUN", "would be lost")
    if not line.startswith("validate"):
        for text in ("{}", "[1]", '{"command": "align"}', "not JSON"):
            write("other/run.json", text)
            refused(f"{line} out=other", r"already has other.run\.json")
    with locked(tmp_path / "busy"):
        refused(f"{line} out=busy", "Another gmmhmm command is writing to busy")


@pytest.mark.parametrize(("line", "name"), FILE_COMMANDS.items())
@pytest.mark.slow
def test_one_file_replaces_only_its_own_kind(cli, refused, write, line, name):
    path = write(name, "my notes, on \\data\\ sections")
    refused(f"{line} out={name} overwrite=true", "would be lost")
    path.unlink()
    cli(f"{line} out={name}")
    cli(f"{line} out={name}")
    edited = path.read_bytes() + (b"\0" if name.endswith(".gz") else b"\n")
    path.write_bytes(edited)
    refused(f"{line} out={name}", "was edited")
    cli(f"{line} out={name} overwrite=true")
    assert path.read_bytes() != edited


def test_other_sentences_replace_a_sample(cli, tmp_path):
    cli("lm sample lm=lm.arpa count=3 out=drawn.txt")
    cli("lm sample lm=lm.arpa count=5 out=drawn.txt")
    assert (tmp_path / "drawn.txt").read_text().count("\n") == 5


@pytest.mark.parametrize("out", ["lm.arpa", "corpus/../lm.arpa", "soft.arpa", "hard.arpa", "here/lm.arpa"])
def test_an_input_is_known_under_any_name(refused, tmp_path, out):
    os.symlink("lm.arpa", "soft.arpa")
    os.link("lm.arpa", "hard.arpa")
    os.symlink(tmp_path, "here")
    shutil.copy("lm.arpa", "other.arpa")
    refused(f"lm mix models=[other.arpa,lm.arpa] out={out} overwrite=true", "read as models=")
    refused(f"score ref=lm.arpa hyp=text.txt out={out}", "read as ref=")


def test_our_own_result_is_safe_once_it_is_an_input(cli, refused):
    cli(f"decode {MODEL} out=decoded")
    refused(f"decode {MODEL} lm=decoded/hyp.txt out=decoded overwrite=true", "read as lm=")
    cli(f"adapt {MODEL} out=adapted")
    refused("adapt model=adapted data=corpus out=adapted", "read as model=")
    refused(f"adapt {MODEL} method=map out=adapted", r"other settings or data \(method\)")
    cli(f"align {MODEL} out=corpus")
    cli(f"align {MODEL} out=corpus")
    os.unlink("corpus/s0/u00.lab")
    refused(f"align {MODEL} out=corpus overwrite=true", r"u00\.TextGrid, which is read as data=")


@pytest.mark.parametrize("name", [name for name in COMMANDS if name not in ("lm perplexity", "doctor")])
def test_an_empty_out_is_an_error(gmmhmm_cli, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    given = [f"{key}=x" for key in COMMANDS[name].path_keys - {"out"}] + ["models=[a,b]"] * (name == "lm mix")
    for empty in (["out="], ["out=''", "--multirun"]):
        with pytest.raises(UserError, match="out= is empty"):
            gmmhmm_cli(*name.split(), *given, *empty)
    assert not list(tmp_path.iterdir())


def test_sweeps_are_guarded_too(cli, refused, write, tmp_path):
    write("mine/multirun.yaml", "mine")
    sweep = "score ref=text.txt hyp=text.txt tier=words,phones --multirun"
    refused(f"{sweep} out=mine", r"already has mine.multirun\.yaml")
    for _ in range(2):
        cli(f"{sweep} out=sweep")
    assert list_files(tmp_path / "sweep") == ["0/score.json", "1/score.json", "multirun.yaml"]


def test_runs_inside_a_corpus_are_no_part_of_it(cli, corpus, tmp_path, capsys):
    cli(f"decode {MODEL} out=before")
    cli(f"align {MODEL} out=corpus/aligned")
    edit(corpus / "aligned/s0/u00.TextGrid")
    cli("align model=RUN data=corpus/s1 out=corpus/s1")
    for out in ("corpus/decoded", "corpus", "corpus"):
        cli(f"decode {MODEL} lattices=true nbest=2 out={out}")
        for key in ("counts", "errors"):
            assert report(tmp_path / out)[key] == report(tmp_path / "before")[key]
    cli("rescore lattices=corpus/decoded ref=corpus out=rescored")
    assert report(tmp_path / "rescored")["counts"]["rescored"] == 15
    assert "s0/u00.TextGrid" in list_files(corpus / "aligned")


@needs_linux
def test_a_file_system_without_locks_stops_nothing(cli, tmp_path, monkeypatch, capsys):
    for number in (errno.ENOSYS, errno.ENOLCK):

        def flock(*_, number=number):
            raise OSError(number, os.strerror(number))

        monkeypatch.setattr("fcntl.flock", flock)
        cli(f"align {MODEL} out=out")
        assert "cannot be locked" in capsys.readouterr().err and report(tmp_path / "out")["counts"]["aligned"] == 15


def test_an_unsigned_figure_is_replaced_only_on_request(cli, refused, tmp_path):
    Figure().savefig("a.png")
    refused("plot audio=corpus/s0/u00.wav out=a.png", "another program's picture")
    cli("plot audio=corpus/s0/u00.wav out=a.png overwrite=true")
    assert b"gmmhmm plot" in (tmp_path / "a.png").read_bytes()
