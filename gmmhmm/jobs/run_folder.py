"""The folder of a run: whose it is, and its report."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from pathlib import Path, PurePosixPath
from typing import Any

from gmmhmm import atomic, cache
from gmmhmm.corpus.records import Skipped
from gmmhmm.errors import UserError

REPORT = "report.json"


def _flattened(values: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(values, dict):
        for key, value in values.items():
            yield from _flattened(value, f"{name}.{key}" if name else key)
    else:
        yield name, values


def claim(out: Path, command: str, identity: Mapping[str, Any], results: Iterable[Path]) -> None:
    """Take `out` for this run, unless any of `results` is there and came from something else.

    A setting that the earlier run did not know is no difference, so a run can resume after an upgrade.
    """
    path, wanted = out / "run.json", json.loads(json.dumps({"command": command, **identity}))
    try:
        before, now = dict(_flattened(json.loads(path.read_bytes()))), dict(_flattened(wanted))
        changed = [key for key in before if before[key] != now.get(key)]
    except (OSError, ValueError):
        changed = None
    if changed == []:
        return
    if changed and changed[0] == "command":
        results = [*results, out / REPORT]
    if (existing := next((result for result in results if result.exists()), None)) is not None:
        reason = (
            f"holds a run with other settings or data ({', '.join(changed[:5])})"
            if changed
            else f"already has {existing}"
        )
        raise UserError(f"{out} {reason}, which would be lost. Choose another out=, or delete that first.")
    atomic.write_text(path, json.dumps(wanted, indent=1) + "\n")


def result_path(folder: Path, name: str, suffix: str) -> Path:
    """The file for an utterance ID. It mirrors the ID's folders, and cannot leave `folder`."""
    parts = name.replace("\\", "%5C").replace("\0", "%00").split("/")
    safe = [part.replace(".", "%2E") or "%2F" if part in ("", ".", "..") else part for part in parts]
    short = [part if len(part.encode("utf-8", "replace")) < 230 else part[:40] + cache.digest(part) for part in safe]
    return folder / (str(PurePosixPath(*short)) + suffix)


def write_report(out: Path, report: dict[str, Any], skipped: Iterable[Skipped]) -> dict[str, Any]:
    report = report | {"skipped": [asdict(item) for item in sorted(skipped, key=lambda item: item.id)]}
    atomic.write_text(out / REPORT, json.dumps(report, indent=1, ensure_ascii=False) + "\n")
    return report
