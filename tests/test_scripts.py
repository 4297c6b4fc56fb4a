import runpy
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parent.parent / "scripts"


@pytest.mark.parametrize("path", sorted(SCRIPTS.rglob("*.py")), ids=lambda path: path.name)
def test_a_script_finds_all_that_it_imports(path, monkeypatch):
    """The benchmarks are too long to run here, and they use private names that may move."""
    monkeypatch.syspath_prepend(SCRIPTS / "benchmarks")
    assert runpy.run_path(str(path))["__doc__"]
