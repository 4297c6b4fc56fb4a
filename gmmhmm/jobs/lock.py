"""One command at a time in a run folder."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from gmmhmm.errors import UserError
from gmmhmm.progress import say

LOCK_FILE = ".gmmhmm.lock"


@contextmanager
def locked(out: Path) -> Iterator[None]:
    """Hold `out` during the block, or raise `UserError` at once if another command does.

    The lock is the operating system's, so it ends with the process. A block that writes nothing leaves nothing.
    """
    if out.exists() and not out.is_dir():
        raise UserError(f"out={out} is a file, and this command writes a folder. Choose another out=.")
    new_folders = [folder for folder in (out, *out.parents) if not os.path.lexists(folder)]
    out.mkdir(parents=True, exist_ok=True)
    path = out / LOCK_FILE
    lock = FileLock(path, timeout=0, fallback_to_soft=False)  # a soft lock would outlive a killed run
    try:
        lock.acquire()
    except Timeout:
        raise UserError(
            f"Another gmmhmm command is writing to {out}. Wait for it to end, or choose another out=."
        ) from None
    except (OSError, NotImplementedError):
        if os.access(out, os.W_OK):  # or else the first write says what is wrong
            say(f"{out} cannot be locked on this file system. Start no other command on it until this one ends.")
    try:
        yield
    finally:
        # Deleted while it is held, so that it cannot be the next command's. On Windows, releasing deletes it.
        with suppress(OSError):
            path.unlink()
        lock.release()
        with suppress(OSError):
            for folder in new_folders:
                folder.rmdir()
