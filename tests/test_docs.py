"""Runs the `python` and `sh` blocks of each page in order. Blocks marked `console` need more than is here.

Those of the README run in `test_real_speech.py` and under `.ci/`.
"""

import ast
import doctest
import importlib
import operator
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.english_recordings import write_english_recordings
from tests.releases import surface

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
@pytest.mark.slow
def test_snippets_run(page, toy, toy_run, gmmhmm_cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(toy.test, "corpus")
    shutil.copytree(toy_run, "RUN")
    for source, name in ((toy.lexicon, "lexicon.txt"), (toy.lm, "lm.arpa")):
        shutil.copy(source, name)
    for suffix in (".wav", ".lab"):
        shutil.copy(toy.test / f"s0/u00{suffix}", f"a{suffix}")
    if any("my_recordings" in code for _, code in blocks(page)):
        write_english_recordings(Path("my_recordings"))
    names = {}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        else:
            run_shell(code, gmmhmm_cli)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], target


def written_strings(path):
    """Each string of a source file, with … for what an f-string fills in."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.JoinedStr):
            yield "".join(part.value if isinstance(part, ast.Constant) else "…" for part in node.values)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value


def test_troubleshooting_quotes_only_messages_that_exist():
    messages = "\n".join(text for path in SOURCES for text in written_strings(path))
    quoted = re.findall(r"(?m)^\| `([^`]+)` \|", (ROOT / "docs/troubleshooting.md").read_text("utf-8"))
    patterns = {text: ".*".join(re.escape(part.strip()) for part in text.split("…")) for text in quoted}
    assert quoted and [text for text, pattern in patterns.items() if not re.search(pattern, messages)] == []


@pytest.mark.parametrize("module_name", surface.PUBLIC_MODULES)
def test_the_reference_has_every_public_name_with_its_true_signature(module_name):
    module = importlib.import_module(module_name)
    _, section = (ROOT / "docs/reference.md").read_text("utf-8").split(f"## `{module_name}`\n")
    rows = re.findall(r"(?m)^\| `([\w.]+)(\(.*?\))?` \| (.*)", section.partition("\n## ")[0])
    assert set(module.__all__) <= {name.partition(".")[0] for name, _, _ in rows}
    recorded = [key.partition(":")[2] for key in surface.python_names()]
    for name, signature, description in rows:
        if signature:
            parameters = surface.parameters(operator.attrgetter(name)(module))
            assert signature == f"({', '.join(each for each in parameters if each != 'self')})", name
        elif any(key.startswith(f"{name}.") for key in recorded):
            assert all(f"{name}.{field}" in recorded for field in re.findall(r"`(\w+)`", description)), name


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
