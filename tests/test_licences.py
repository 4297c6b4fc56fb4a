import re
import sys
from pathlib import Path

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib  # which pytest depends on there

ROOT = Path(__file__).parent.parent


def test_the_page_of_licences_has_a_row_for_every_dependency():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    names = {re.match(r"[\w.-]+", requirement)[0] for group in groups for requirement in group}
    rows = re.findall(r"(?m)^\|.*", (ROOT / "docs/licences.md").read_text("utf-8"))
    listed = set(re.findall(r"`([^`]+)`", "\n".join(rows)))
    assert "torch" in names and names - listed == set()
