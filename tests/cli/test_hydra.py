import argparse
import shutil
import subprocess
import sys

import pytest
import yaml

from gmmhmm.cli.commands import COMMANDS
from gmmhmm.errors import UserError
from tests.processes import report

AWKWARD = [
    *("with space ", "été 語音", "a=b", "a,b", "[a]", "{a:b}", "(1)", "it's", '"so" to say', "'both'", "${home}"),
    *("back\\slash\\", "#1 *", "007", "1e3", "true"),
]


@pytest.mark.parametrize("name", AWKWARD)
def test_any_file_name_is_a_value(gmmhmm_cli, tmp_path, monkeypatch, capsys, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_text("u1 one two\n")
    gmmhmm_cli("score", f"ref={name}", f"hyp={tmp_path / name}", f"out=to {name}")
    assert "WER 0.00%" in capsys.readouterr().out
    assert {path.name for path in tmp_path.iterdir()} == {name, f"to {name}"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("lexcon=x", "no setting 'lexcon'. Did you mean 'lexicon'?"),
        ("trainer.device=2", "Did you mean 'trainer.devices'?"),
        ("+trainer.device=2", "no setting 'trainer.device'"),
        ("recipe=stat", "recipe=stat is not valid: it must be one of"),
        ("trainer=tpu", "one of auto, cpu, ddp, gpu, slurm"),
        ("trainer.devices=two", "trainer.devices=two is not valid: it must be a whole number or"),
        ("trainer.accelerator=tpu", "one of auto, cpu, gpu, cuda"),
        ("recipe.stages.mono.passes=-1", "out of range"),
        ("seed=1.5", "a whole number"),
        ("seed=1,2", "Settings are written key=value"),
        ("seed=${nothing}", "nothing"),
        ("corpus", "Settings are written key=value"),
    ],
)
def test_a_mistake_gets_a_short_message(gmmhmm_cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(UserError) as raised:
        gmmhmm_cli("train", "data=d", "lexicon=l", arguments)
    assert message in str(raised.value) and len(str(raised.value)) < 250 and "\n" not in str(raised.value)
    assert not list(tmp_path.iterdir())


def test_missing_settings_are_named(gmmhmm_cli):
    with pytest.raises(UserError, match=r"needs data=\.\.\. model=\.\.\. "):
        gmmhmm_cli("align")


def test_cfg_shows_groups_and_a_config_dir_adds_to_them(gmmhmm_cli, tmp_path, capsys):
    folder = tmp_path / "my=conf"
    (folder / "trainer").mkdir(parents=True)
    (folder / "trainer/lab.yaml").write_text("defaults: [ddp, _self_]\nbatch_gb: 30\n")
    gmmhmm_cli("train", "trainer=lab", "--config-dir", folder, "recipe=tri", "--cfg", "job", "features=kaldi")
    shown = yaml.safe_load(capsys.readouterr().out)
    assert (shown["trainer"]["devices"], shown["trainer"]["batch_gb"]) == ("auto", 30)
    assert list(shown["recipe"]["stages"]) == ["mono", "tri"] and shown["data"] == "???"


def test_a_sweep_has_a_folder_for_each_job(toy, toy_run, gmmhmm_cli, tmp_path):
    corpus = shutil.copytree(toy.test / "s0", tmp_path / "a,b")
    arguments = [f"model={toy_run}/stages/mono,{toy_run}/stages/tri", "-m", f"data={corpus}", "search.lm_weight=5,9"]
    gmmhmm_cli("decode", *arguments, f"out={tmp_path}/sweep")
    weights = [report(tmp_path / f"sweep/{job}")["settings"]["search"]["lm_weight"] for job in range(4)]
    assert weights == [5, 9, 5, 9]


def test_help_needs_no_heavy_import():
    """Which is what keeps it quick."""
    script = f"""
import contextlib, sys
from gmmhmm.cli.main import dispatch
for name in {list(COMMANDS)}:
    with contextlib.suppress(SystemExit):
        dispatch([*name.split(), "--help"])
print(sorted(sys.modules.keys() & {{"torch", "numba", "numpy", "lightning"}}))
"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert all(f"gmmhmm {name}: {command.summary}" in output for name, command in COMMANDS.items())
    assert output.endswith("[]\n")


def test_a_key_is_a_path_only_in_the_commands_where_it_names_one(gmmhmm_cli, capsys):
    gmmhmm_cli("decode", "lattices=True", "--cfg", "job")
    assert yaml.safe_load(capsys.readouterr().out)["lattices"] is True
    gmmhmm_cli("rescore", "lattices=true", "--cfg", "job")
    assert yaml.safe_load(capsys.readouterr().out)["lattices"] == "true"


@pytest.mark.parametrize("name", COMMANDS)
def test_every_path_key_is_a_setting_of_its_command(gmmhmm_cli, capsys, name):
    gmmhmm_cli(*name.split(), "--cfg", "job")
    assert COMMANDS[name].path_keys - {"out"} <= yaml.safe_load(capsys.readouterr().out).keys()


@pytest.mark.parametrize("name", ["${oc.env:HOME}.arpa", "'${oc.env:HOME}, too.arpa'", "007", "it's (1)", "a=b"])
def test_any_file_name_is_an_item_of_a_list(toy, gmmhmm_cli, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    shutil.copy(toy.lm, name.strip("'"))
    gmmhmm_cli("lm", "mix", f"models=[{name}, {toy.lm}]", "out=mixed.arpa")
    gmmhmm_cli("lm", "mix", f"models=[{name},{name}],[{toy.lm},{toy.lm}]", "out=sweep", "--multirun")
    assert [path.read_text() for path in tmp_path.glob("sweep/*/lm.arpa")] == [
        (tmp_path / "mixed.arpa").read_text()
    ] * 2


def test_commands_pass_the_check_of_help_texts_that_python_3_14_makes(gmmhmm_cli, monkeypatch, capsys):
    if sys.version_info < (3, 14):
        add_argument = argparse.ArgumentParser.add_argument

        def check_help(parser, action):
            if action.help and not isinstance(action.help, str):
                raise ValueError("badly formed help string")

        def add_and_check(parser, *names, **options):
            parser._check_help(add_argument(parser, *names, **options))

        monkeypatch.setattr(argparse.ArgumentParser, "_check_help", check_help, raising=False)
        monkeypatch.setattr(argparse.ArgumentParser, "add_argument", add_and_check)
    gmmhmm_cli("align", "--cfg", "job")
    assert yaml.safe_load(capsys.readouterr().out)["overwrite"] is False
    with pytest.raises(ValueError, match="badly formed help string"):  # other parsers are checked as before
        argparse.ArgumentParser().add_argument("--x", help=object())
