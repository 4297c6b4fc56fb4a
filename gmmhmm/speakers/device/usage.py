"""How well a run's searches have used the device."""

from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass
class DeviceUsage:
    """An utterance counts once for each search of it, such as the first pass and the adapted one."""

    launches: int = 0
    utterances: int = 0  # in those launches
    frames: int = 0
    cpu_frames: int = 0  # that were scored on the CPU instead
    failures: list[str] = field(default_factory=list)  # the error of each utterance that failed in a launch of its own

    @classmethod
    def total(cls, parts: Iterable["DeviceUsage"]) -> "DeviceUsage":
        """Of several ranks."""
        total = cls()
        for part in parts:
            total.launches += part.launches
            total.utterances += part.utterances
            total.frames += part.frames
            total.cpu_frames += part.cpu_frames
            total.failures += part.failures
        return total

    def figures(self) -> dict[str, float]:
        """For the report. There are none if nothing was searched, or there is no device."""
        all_frames = self.frames + self.cpu_frames
        if not all_frames:
            return {}
        return {
            "launches": self.launches,
            "utterances_per_launch": round(self.utterances / max(self.launches, 1), 1),
            "frames_per_launch": round(self.frames / max(self.launches, 1)),
            "cpu_share": round(self.cpu_frames / all_frames, 4),
        }

    def warnings(self) -> list[str]:
        """What the user should know of the failures."""
        if not self.failures:
            return []
        return [
            f"The device failed on an utterance {len(self.failures)} time(s), and the CPU did that work instead. "
            f"The first error was: {self.failures[0]}"
        ]
