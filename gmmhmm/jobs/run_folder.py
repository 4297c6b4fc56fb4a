"""The folder of a run: whose it is, and where an utterance's files go in it."""

import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path, PurePosixPath

from gmmhmm import atomic, cache
from gmmhmm.errors import UserError
from gmmhmm.jobs.run_report import REPORT

_LONGEST_NAME = 230  # bytes; file systems allow 255, and a suffix follows


def claim(out: Path, command: str, identity: Mapping[str, object], results: Iterable[Path]) -> None:
    """Take `out` for this run, unless any of `results` is there and came from something else.

    A setting that the earlier run did not know is no difference, so a run can resume after an upgrade.
    """
    path = out / "run.json"
    wanted = json.loads(json.dumps({"command": command, **identity}))
    changed = _changed_keys(path, wanted)
    if changed == []:
        return
    if changed and changed[0] == "command":
        results = [*results, out / REPORT]
    for result in results:
        if result.exists():
            reason = (
                f"holds a run with other settings or data ({', '.join(changed[:5])})"
                if changed
                else f"already has {result}"
            )
            raise UserError(f"{out} {reason}, which would be lost. Choose another out=, or delete that first.")
    atomic.write_text(path, json.dumps(wanted, indent=1) + "\n")


def result_path(folder: Path, utterance_id: str, suffix: str) -> Path:
    """The file for an utterance ID. It mirrors the ID's folders, and cannot leave `folder`."""
    parts = utterance_id.replace("\\", "%5C").replace("\0", "%00").split("/")
    return folder / (str(PurePosixPath(*map(_safe_name, parts))) + suffix)


def _safe_name(part: str) -> str:
    if not part:
        return "%2F"
    if part in (".", ".."):
        return part.replace(".", "%2E")
    if len(part.encode("utf-8", "replace")) >= _LONGEST_NAME:
        return part[:40] + cache.digest(part)
    return part


def _changed_keys(path: Path, wanted: object) -> list[str] | None:
    """None if there is no earlier run to compare with."""
    try:
        before = dict(_flattened(json.loads(path.read_bytes())))
    except (OSError, ValueError):
        return None
    now = dict(_flattened(wanted))
    return [key for key in before if before[key] != now.get(key)]


def _flattened(values: object, name: str = "") -> Iterator[tuple[str, object]]:
    if isinstance(values, dict):
        for key, value in values.items():
            yield from _flattened(value, f"{name}.{key}" if name else key)
    else:
        yield name, values
