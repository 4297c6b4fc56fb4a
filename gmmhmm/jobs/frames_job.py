"""What jobs have in common that begin by finding each frame's pdf."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import torch
from safetensors import safe_open

from gmmhmm import atomic
from gmmhmm.acoustic.storage import serialise
from gmmhmm.align.frames import align_frames
from gmmhmm.corpus.outcomes import Outcomes
from gmmhmm.corpus.records import Utterance, texts_of
from gmmhmm.features.warping import warp_factor
from gmmhmm.jobs.corpus_job import CorpusJob, Group
from gmmhmm.search.compute import Compute
from gmmhmm.speakers.aligned_frames import AlignedFrames

Findings = TypeVar("Findings")


@dataclass(frozen=True)
class SavedFrames:
    """Where one utterance's tensors wait until the results are written."""

    file: str  # its group's
    place: int  # in that group
    frames: int
    duration: float
    sample_rate: int
    adapted: bool
    warp_factor: float | None


class FramesJob(CorpusJob[SavedFrames, Findings]):
    """Each group's tensors are saved beside its records, so that memory does not grow with the corpus."""

    outcomes_type = Outcomes[SavedFrames]
    keeps_groups = False  # they are as large as the features

    def prepare(self, compute: Compute) -> None:
        self._compute = compute

    def aligned_frames(self, utterances: Sequence[Utterance]) -> Outcomes[AlignedFrames]:
        """By default, aligned to their transcripts."""
        return align_frames(self.model, utterances, texts_of(utterances), self._compute)

    def lacks_files(self, outcomes: Outcomes[SavedFrames]) -> bool:
        return not all((self._saved.folder / saved.file).exists() for saved in outcomes.results.values())

    def process(self, group: Group) -> Outcomes[SavedFrames]:
        aligned = self.aligned_frames(group.utterances)
        file = f"{group.key}.safetensors"
        tensors: dict[str, torch.Tensor] = {}
        records = []
        for place, frames in enumerate(aligned.results.values()):
            tensors[f"features/{place}"] = frames.features
            tensors[f"pdfs/{place}"] = torch.from_numpy(frames.pdfs)
            factor = None
            if frames.transform is not None:
                tensors["transform"] = frames.transform
                if self.model.adaptation == "vtln":
                    factor = warp_factor(self.model.front_end, frames.transform)
            records.append(
                SavedFrames(
                    file=file,
                    place=place,
                    frames=len(frames.pdfs),
                    duration=frames.duration,
                    sample_rate=frames.source_rate,
                    adapted=frames.transform is not None,
                    warp_factor=factor,
                )
            )
        atomic.write_bytes(self._saved.folder / file, serialise(tensors))
        return aligned.followed_by(records)

    def load(self, saved: SavedFrames) -> AlignedFrames:
        """One utterance's tensors."""
        with safe_open(str(self._saved.folder / saved.file), "pt") as file:
            return AlignedFrames(
                features=file.get_tensor(f"features/{saved.place}").clone(),
                pdfs=file.get_tensor(f"pdfs/{saved.place}").clone().numpy(),
                transform=file.get_tensor("transform").clone() if saved.adapted else None,
                duration=saved.duration,
                source_rate=saved.sample_rate,
            )


def warp_factors(results: dict[Utterance, SavedFrames]) -> dict[str, float] | None:
    """Each speaker's, if the model has VTLN."""
    factors = {
        utterance.speaker: saved.warp_factor for utterance, saved in results.items() if saved.warp_factor is not None
    }
    return factors or None
