"""Progress on standard error: a bar on a terminal, and otherwise only the milestones."""

import sys
from collections.abc import Callable

from tqdm import tqdm

_explained: set[str] | None = None  # None in a user's program, which decides for itself what is printed
_messenger: Callable[[str], None] | None = None


def progress_bar(description: str, total: int, unit: str, *, show: bool = True, initial: int = 0) -> tqdm:
    """A bar that is erased when it closes. It is drawn only if `show` is set and standard error is a terminal."""
    disable = None if show else True  # with None, tqdm looks for a terminal
    return tqdm(desc=description, total=total, unit=unit, initial=initial, leave=False, disable=disable)


def say(message: str) -> None:
    """Print a milestone, terminal or not, without breaking any bar."""
    if _messenger:
        _messenger(message)
    else:
        tqdm.write(message, file=sys.stderr)


def hand_messages_to(messenger: Callable[[str], None]) -> None:
    """For a forked worker. It would draw a stale copy of its parent's bar, and might die holding that bar's lock."""
    global _messenger
    _messenger = messenger


def start_explaining_waits() -> None:
    """For a command to call."""
    global _explained
    _explained = set()


def explain_wait(message: str) -> None:
    """Say why nothing seems to happen, once in a command."""
    if _explained is not None and message not in _explained:
        _explained.add(message)
        say(message)
