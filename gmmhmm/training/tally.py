"""What a run trained on and what it skipped, in the user's own utterances: not in segments or copies."""

from dataclasses import dataclass

import numpy as np

from gmmhmm.align.alignment import NO_PATH
from gmmhmm.corpus.records import Skipped
from gmmhmm.training.data import Subset, TrainingData
from gmmhmm.training.passes.base import Resources
from gmmhmm.training.segment import as_given
from gmmhmm.training.state import State


@dataclass(frozen=True)
class Tally:
    """The counts of a run's report, and its skipped utterances."""

    counts: dict[str, float]
    skipped: list[Skipped]

    @classmethod
    def of(cls, resources: Resources, state: State) -> "Tally":
        """A long utterance counts as used if any of its segments is."""
        data = resources.data
        used = data.usable & ~data.is_copy
        used[list(state.failed)] = False
        used_names = {_name(data, number) for number in np.flatnonzero(used).tolist()}

        reasons = data.faults | dict.fromkeys(state.failed, NO_PATH)
        unused = {_name(data, number): reason for number, reason in reasons.items()}
        skipped = [
            *data.unlisted,
            *(Skipped(name[0], reason) for name, reason in unused.items() if name not in used_names),
        ]
        validated = sum(held_out for _, held_out in used_names)
        counts = {
            "utterances": len(used_names) + len(skipped),
            "trained": len(used_names) - validated,
            "validated": validated,
            "skipped": len(skipped),
            "speakers": len(set(data.speakers[used & ~data.held_out])),
            "hours": round(data.hours(Subset()), 3),
        }
        if cuts := resources.long_recordings:
            counts |= {
                "long_recordings": len(cuts),
                "long_speech_seconds": round(sum(cut.speech_seconds for cut in cuts), 2),
                "long_used_seconds": round(sum(cut.used_seconds for cut in cuts), 2),
            }
        return cls(counts, skipped)


def _name(data: TrainingData, number: int) -> tuple[str, bool]:
    """The ID that the user knows, and whether it is of the held-out corpus, which may have the same IDs."""
    return as_given(data.utterances[number]).id, bool(data.held_out[number])
