"""One rank of a job that `supervisor` started."""

import json
import os
import re
import signal
import sys
import threading
import traceback
from pathlib import Path
from typing import Any

from gmmhmm.cli.process import prepare_process
from gmmhmm.errors import UserError, explain


def _follow_parent() -> None:
    """Standard input closes when the parent ends, however it ends, so no worker outlives it."""
    os.read(0, 1)
    os._exit(1)


def _literal(value: Any) -> Any:
    """The settings are resolved already, so any `${` left in them is part of a name."""
    if isinstance(value, dict):
        return {key: _literal(item) for key, item in value.items()}
    return re.sub(r"(\\*)(\$\{)", r"\1\1\\\2", value) if isinstance(value, str) else value


def _run(job: dict[str, Any]) -> tuple[int, str]:
    """The exit code, and the reason for a failure."""
    from omegaconf import DictConfig

    from gmmhmm.cli.application import resolve
    from gmmhmm.cli.per_rank import run_rank
    from gmmhmm.runtime.ranks import LostRank
    from gmmhmm.runtime.settings import TrainerSettings
    from gmmhmm.runtime.supervisor import CRASH, LOST_TOUCH, MISTAKE

    try:
        cfg, trainer = DictConfig(_literal(job["cfg"])), TrainerSettings(**job["trainer"])
        run_rank(resolve(job["target"]), cfg, Path(job["out"]), trainer)
    except (UserError, OSError) as error:
        story = traceback.format_exc() if os.environ.get("GMMHMM_DEBUG") else explain(error)
        return LOST_TOUCH if isinstance(error, LostRank) else MISTAKE, story
    except Exception:
        return CRASH, traceback.format_exc()
    return 0, ""


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C too, and speaks for all
    prepare_process()
    sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")  # type: ignore[union-attr]
    if not (line := sys.stdin.readline()):
        return
    threading.Thread(target=_follow_parent, daemon=True).start()
    code, story = _run(json.loads(line))
    try:
        print(story, end="", flush=True)
    finally:
        os._exit(code)  # a process group whose peer is gone can hang in its destructor


if __name__ == "__main__":
    main()
