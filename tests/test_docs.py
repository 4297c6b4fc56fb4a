"""Runs the `python` and `sh` blocks of each page in order. Blocks marked `console` need more than is here."""

import doctest
import importlib
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SOURCES = sorted(ROOT.glob("gmmhmm/**/*.py"))


def blocks(page):
    return re.findall(r"(?ms)^```(python|sh)\n(.*?)^```", page.read_text("utf-8"))


def run_shell(code, gmmhmm_cli):
    """gmmhmm runs in this process, which saves its start-up, and the lines between in bash."""
    for part in re.split(r"(?m)^(gmmhmm [^|>\n]*)$", code.replace("\\\n", " ")):
        if part.startswith("gmmhmm ") and "\n" not in part:
            gmmhmm_cli(*shlex.split(part, comments=True)[1:])
        elif part.strip():
            subprocess.run(["bash", "-euc", part], check=True)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_snippets_run(page, toy, toy_run, gmmhmm_cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(toy.test, "corpus")
    shutil.copytree(toy_run, "RUN")
    for source, name in ((toy.lexicon, "lexicon.txt"), (toy.lm, "lm.arpa")):
        shutil.copy(source, name)
    for suffix in (".wav", ".lab"):
        shutil.copy(toy.test / f"s0/u00{suffix}", f"a{suffix}")
    names = {}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        else:
            run_shell(code, gmmhmm_cli)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_map_lists_every_package_and_names_only_files_that_exist():
    packages = [path.parent.name for path in ROOT.glob("gmmhmm/*/__init__.py")]
    text = (ROOT / "docs/architecture.md").read_text("utf-8")
    assert [name for name in packages if not re.search(rf"(?m)^\| [^|]*`{name}`", text)] == []
    text += (ROOT / "docs/CONTRIBUTING.md").read_text("utf-8")
    named = re.findall(r"`(\w+/[\w/]*(?:\.py)?)`", text)
    assert [name for name in named if not any(ROOT.glob(f"gmmhmm/**/{name}")) and not (ROOT / name).exists()] == []


@pytest.mark.parametrize(
    "path", [path for path in SOURCES if ">>> " in path.read_text("utf-8")], ids=lambda path: path.name
)
def test_worked_examples_in_docstrings_are_true(path):
    module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    result = doctest.testmod(module)
    assert result.attempted and not result.failed
