import json
import unicodedata
from pathlib import PureWindowsPath

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gmmhmm.jobs.result_names import NameRules, stems_under
from tests.processes import report

WINDOWS = NameRules(windows=True, folds=True)


@pytest.mark.parametrize(
    ("name", "on_linux", "on_windows"),
    [
        ("s1/été 1", "s1/été 1", "s1/été 1"),
        ("C:/x", "C%3A/x", "C%3A/x"),
        ("C:x", "C:x", "C%3Ax"),
        ("\\\\host\\x", "%5C%5Chost%5Cx", "%5C%5Chost%5Cx"),
        ("aux/con.1", "aux/con.1", "%61ux/%63on.1"),
        ("a./what?", "a./what?", "a%2E/what%3F"),
        (".. /x", ".. /x", "..%20/x"),
        ("a.TextGrid/b", "a%2ETextGrid/b", "a%2ETextGrid/b"),
    ],
)
def test_a_name_departs_from_its_id_only_where_it_must(name, on_linux, on_windows):
    assert stems_under([name], NameRules()) == {name: on_linux}
    assert stems_under([name], WINDOWS) == {name: on_windows}


PIECES = ["a", "A", "\u00e9", "e\u0301", "/", ".", "%2E", "\\", "%5C", "C:", " ", "NUL", "?", ".TextGrid"]


@given(st.sets(st.lists(st.sampled_from(PIECES), min_size=1, max_size=3).map("".join), min_size=20, max_size=60))
def test_on_windows_every_id_has_a_file_of_its_own_inside_the_folder(ids):
    stems = stems_under(ids, WINDOWS).values()
    files = {PureWindowsPath("D:/out", unicodedata.normalize("NFC", stem) + ".TextGrid") for stem in stems}
    assert len(files) == len(ids) and files.isdisjoint(folder for file in files for folder in file.parents)
    for file in files:
        assert file.parts[:2] == ("D:\\", "out")
        for part in file.parts[2:]:
            assert not set(part) & set(":?") and part[-1] not in ". " and part.partition(".")[0].rstrip() != "NUL"


def test_ids_that_would_meet_end_no_run(toy, toy_run, gmmhmm_cli, write, tmp_path):
    ids = [
        "a",
        "A",
        "a.TextGrid/b",
        "a.slf/b",
        "report.json/c",
        "words.txt/c",
        ".gmmhmm/groups",
        "x\\y",
        "x%5Cy",
        "C:/x",
    ]
    row = {"audio": str(toy.test / "s0/u00.wav"), "text": (toy.test / "s0/u00.lab").read_text()}
    manifest = write("list.jsonl", "\n".join(json.dumps(row | {"id": name}) for name in ids))
    for command, pattern in (["align"], "*.TextGrid"), (["decode", "lattices=true"], "*.slf"):
        out = tmp_path / command[0]
        gmmhmm_cli(*command, f"model={toy_run}", f"data={manifest}", f"out={out}")
        assert len(list(out.rglob(pattern))) == len(ids) and not report(out)["skipped"] and not report(out)["kept"]
