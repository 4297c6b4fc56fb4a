"""Sorting utterances by speaker, and sharing the speakers among threads."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from gmmhmm.corpus.records import Utterance
from gmmhmm.search.compute import Compute
from gmmhmm.speakers.device.sharing import map_sharing_device
from gmmhmm.speakers.device.usage import DeviceUsage
from gmmhmm.threads import parallel_map

Group = TypeVar("Group")
Result = TypeVar("Result")

_GROUPS_PER_THREAD = 4  # with fewer, threads would idle while the last speaker finishes


def by_speaker(utterances: Iterable[Utterance]) -> list[list[Utterance]]:
    """Each speaker's utterances, in the order in which they come."""
    speakers: dict[str, list[Utterance]] = {}
    for utterance in utterances:
        speakers.setdefault(utterance.speaker, []).append(utterance)
    return list(speakers.values())


def map_groups(
    function: Callable[[Group], Result], groups: Sequence[Group], compute: Compute, usage: DeviceUsage | None = None
) -> list[Result]:
    """`function` of each group.

    On a device, many groups are in progress and share its launches, which `usage` counts. On the CPU, many groups get
    a thread each; otherwise the threads share each group's work.
    """
    if compute.dense:
        return map_sharing_device(function, groups, compute, usage)
    several_threads = compute.workers > 1
    enough_groups = len(groups) >= _GROUPS_PER_THREAD * compute.workers
    if several_threads and enough_groups:
        return parallel_map(function, groups)
    return [function(group) for group in groups]
