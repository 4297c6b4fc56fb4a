"""One rank of a job that `runtime.supervisor` started."""

import json
import os
import signal
import sys
import traceback
from pathlib import Path
from typing import Any, NamedTuple

from gmmhmm.cli.commands import resolve
from gmmhmm.cli.process import prepare_process
from gmmhmm.errors import UserError, explain
from gmmhmm.runtime.isolation import end_with_parent


class _Ending(NamedTuple):
    exit_code: int
    reason: str = ""


def main() -> None:
    """Read one job from standard input, run it, and print the reason if it fails."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C too, and speaks for all
    prepare_process()
    sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")  # type: ignore[union-attr]
    line = sys.stdin.readline()
    if not line:
        return
    end_with_parent()
    ending = _run(json.loads(line))
    try:
        print(ending.reason, end="", flush=True)
    finally:
        os._exit(ending.exit_code)  # a process group whose peer is gone can hang in its destructor


def _run(job: dict[str, Any]) -> _Ending:
    from omegaconf import DictConfig

    from gmmhmm.cli.arguments import without_interpolation
    from gmmhmm.cli.per_rank import run_rank
    from gmmhmm.progress import start_explaining_waits
    from gmmhmm.runtime.devices import is_first_rank
    from gmmhmm.runtime.ranks import LostRank
    from gmmhmm.runtime.settings import TrainerSettings
    from gmmhmm.runtime.supervisor import CRASH, LOST_RANK, USER_ERROR

    def literal(value: Any) -> Any:
        """The settings are resolved already, so any `${` left in them is part of a name."""
        if isinstance(value, dict):
            return {key: literal(item) for key, item in value.items()}
        if isinstance(value, list):
            return [literal(item) for item in value]
        return without_interpolation(value) if isinstance(value, str) else value

    if is_first_rank():
        start_explaining_waits()
    try:
        cfg = DictConfig(literal(job["cfg"]))
        run_rank(resolve(job["target"]), cfg, Path(job["out"]), TrainerSettings(**job["trainer"]))
    except (UserError, OSError) as error:
        reason = traceback.format_exc() if os.environ.get("GMMHMM_DEBUG") else explain(error)
        return _Ending(LOST_RANK if isinstance(error, LostRank) else USER_ERROR, reason)
    except Exception:
        return _Ending(CRASH, traceback.format_exc())
    return _Ending(exit_code=0)


if __name__ == "__main__":
    main()
