import csv
import json
import shutil
import subprocess

import numpy as np
import pytest
import soundfile

from gmmhmm.errors import UserError
from gmmhmm.formats.textgrid import read_textgrid
from tests.corpus.mixed import write_mixed_folder
from tests.toy import RATE, sentence, speak


def report(folder):
    return json.loads((folder / "report.json").read_text("utf-8"))


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("mixed"), np.random.default_rng(0)
    texts = [sentence(random, 4) for _ in range(6)]
    return folder, *write_mixed_folder(folder, [(speak(words, random)[0], " ".join(words)) for words in texts])


def test_every_file_of_a_mixed_folder_is_aligned_or_reported(mixed, toy_run, gmmhmm_cli, tmp_path):
    folder, aligned, skipped = mixed
    gmmhmm_cli("align", f"model={toy_run}", f"data={folder}", f"out={tmp_path}")
    entries = json.loads((tmp_path / "alignments.json").read_text("utf-8"))
    assert {entry["id"] for entry in entries} == aligned
    assert {item["id"] for item in report(tmp_path)["skipped"]} >= skipped
    assert all(entry["words"][-1]["end"] <= entry["duration"] for entry in entries)
    assert all((tmp_path / f"{name}.TextGrid").exists() for name in aligned if not name.startswith("grid/dialogue"))
    assert "8000" in report(tmp_path)["warnings"][0]
    dialogue = read_textgrid(tmp_path / "grid/dialogue.TextGrid")
    assert list(dialogue) == [
        *read_textgrid(folder / "grid/dialogue.TextGrid"),
        "Ann - words",
        "Ann - phones",
        "Bo - words",
        "Bo - phones",
    ]
    for name, (interval,) in (
        (n, tier) for n, tier in read_textgrid(folder / "grid/dialogue.TextGrid").items() if tier
    ):
        words = dialogue[f"{name} - words"]
        assert interval.start <= words[0].start and words[-1].end <= interval.end
    if shutil.which("praat"):
        script = tmp_path / "count.praat"
        script.write_text(f'Read from file: "{tmp_path}/grid/dialogue.TextGrid"\nn = Get number of tiers\nwriteInfo: n')
        assert subprocess.run(["praat", "--run", script], capture_output=True, text=True).stdout.strip() == str(
            len(dialogue)
        )


def test_training_and_decoding_account_for_the_same_folder(mixed, toy, toy_run, gmmhmm_cli, tmp_path):
    folder, aligned, skipped = mixed
    gmmhmm_cli("train", f"data={folder}", f"lexicon={toy.lexicon}", "recipe=mono", f"out={tmp_path}/run")
    assert report(tmp_path / "run")["counts"]["trained"] == len(aligned)
    gmmhmm_cli("decode", f"model={toy_run}", f"data={folder}", f"out={tmp_path}/dec")
    heard = {line.split()[0] for line in (tmp_path / "dec/hyp.txt").read_text("utf-8").splitlines()}
    reported = {item["id"] for item in report(tmp_path / "dec")["skipped"]}
    assert all((name.replace(" ", "_") in heard) != (name in reported) for name in aligned | skipped)


def test_odd_ids_and_labels_stay_text_and_stay_inside_out(toy_run, gmmhmm_cli, tmp_path):
    soundfile.write(tmp_path / "a.wav", speak(["ma", "ski"], np.random.default_rng(0))[0], RATE)
    names = ["../../escape", "/absolute", "=1+1", "two words"]
    rows = [json.dumps({"id": name, "audio": "a.wav", "text": 'ma s"ki'}) for name in names]
    (tmp_path / "list.jsonl").write_text("\n".join(rows))
    out = tmp_path / "deep/out"
    gmmhmm_cli("align", f"model={toy_run}", f"data={tmp_path}/list.jsonl", f"out={out}")
    grids = list(tmp_path.rglob("*.TextGrid"))
    assert len(grids) == 4 and all(out in grid.parents for grid in grids)
    assert {row["id"] for row in csv.DictReader((out / "alignments.csv").read_text().splitlines())} == {
        *("../../escape", "/absolute", "'=1+1", "two words")
    }
    assert {len(line.split()) for line in (out / "words.ctm").read_text().splitlines()} == {6}


def test_a_users_textgrid_is_never_overwritten(mixed, toy_run, gmmhmm_cli):
    with pytest.raises(UserError, match="already has"):
        gmmhmm_cli("align", f"model={toy_run}", f"data={mixed[0]}", f"out={mixed[0]}")


def test_a_run_that_aligns_nothing_fails_and_says_why(toy_run, gmmhmm_cli, tmp_path):
    (tmp_path / "a.wav").write_text("not audio")
    (tmp_path / "a.lab").write_text("ma")
    with pytest.raises(UserError, match=r"No utterance could be aligned.*a\.wav"):
        gmmhmm_cli("align", f"model={toy_run}", f"data={tmp_path}/a.wav", f"out={tmp_path}/out")


def test_graphemes_need_no_lexicon_and_spell_new_words(toy, gmmhmm_cli, tmp_path):
    greek = str.maketrans("aikmsu", "αικμσυ")
    shutil.copytree(toy.train, tmp_path / "data")
    for path in (tmp_path / "data").rglob("*.lab"):
        path.write_text(path.read_text().translate(greek), "utf-8")
    gmmhmm_cli("train", f"data={tmp_path}/data", "lexicon=graphemes", "recipe=mono", f"out={tmp_path}/run")
    samples, truth = speak(["ma", "ski", "us"], np.random.default_rng(0))
    soundfile.write(tmp_path / "new.wav", samples, RATE)
    (tmp_path / "new.lab").write_text("Μασκι υσ", "utf-8")
    gmmhmm_cli("align", f"model={tmp_path}/run", f"data={tmp_path}/new.wav", f"out={tmp_path}/out")
    tiers = read_textgrid(tmp_path / "out/new.TextGrid")
    assert "".join(phone.label for phone in tiers["phones"]) == "μασκιυσ"
    assert tiers["words"][1].start == pytest.approx(truth[2][1], abs=0.05)
