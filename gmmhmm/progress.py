"""Progress on standard error: a bar on a terminal, and otherwise only the milestones."""

import sys

from tqdm import tqdm


def progress_bar(description: str, total: int, unit: str, *, show: bool = True, initial: int = 0) -> tqdm:
    """A bar that is erased when it closes. It is drawn only if `show` is set and standard error is a terminal."""
    disable = None if show else True  # with None, tqdm looks for a terminal
    return tqdm(desc=description, total=total, unit=unit, initial=initial, leave=False, disable=disable)


def say(message: str) -> None:
    """Print a milestone, terminal or not, without breaking any bar."""
    tqdm.write(message, file=sys.stderr)
