"""How many processes a corpus job forks into on a CPU."""

from collections.abc import Sequence

_MIN_SECONDS = 300.0  # of audio for each process, to repay its fork
_MIN_GROUPS = 2  # of the longest for each process; with fewer, the others would idle while the last group finishes

# What a process that aligns holds, besides what it shares with its parent.
_BYTES = 100e6
_BYTES_PER_SECOND = 120e3  # of its group's audio


def process_count(group_seconds: Sequence[float], threads: int, memory: float) -> int:
    """As many as groups of this much audio keep busy, with a thread for each, and within `memory` bytes."""
    longest = max(group_seconds, default=0.0)
    kept_busy = sum(group_seconds) / max(_MIN_GROUPS * longest, _MIN_SECONDS)
    fitting = memory / (_BYTES + _BYTES_PER_SECOND * longest)
    return max(1, int(min(threads, kept_busy, fitting)))
