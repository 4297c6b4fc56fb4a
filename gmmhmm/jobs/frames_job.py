"""What jobs have in common that begin by finding each frame's pdf."""

from collections.abc import Sequence
from typing import Any

import torch
from safetensors import safe_open

from gmmhmm import atomic, cache
from gmmhmm.acoustic.storage import serialise
from gmmhmm.align.frames import align_frames
from gmmhmm.corpus.records import Utterance
from gmmhmm.features.warping import warp_factor
from gmmhmm.jobs.corpus_job import CorpusJob, Record
from gmmhmm.search.compute import Compute
from gmmhmm.speakers.aligned_frames import AlignedFrames


class FramesJob(CorpusJob):
    """Each group's tensors wait beside its records until the results are written."""

    def prepare(self, compute: Compute) -> None:
        self._compute = compute

    def texts(self, utterances: Sequence[Utterance]) -> list[str]:
        return [utterance.text or "" for utterance in utterances]

    def process(self, utterances: Sequence[Utterance]) -> list[Record]:
        file = f"{cache.digest(utterances[0].id)}.safetensors"
        tensors: dict[str, torch.Tensor] = {}
        records: list[Record] = []
        aligned = align_frames(self.model, utterances, self.texts(utterances), self._compute)
        for place, (utterance, frames) in enumerate(zip(utterances, aligned)):
            if isinstance(frames, str):
                records.append({"id": utterance.id, "reason": frames})
                continue
            tensors |= {f"features/{place}": frames.features, f"pdfs/{place}": torch.from_numpy(frames.pdfs)}
            record = {"id": utterance.id, "file": file, "place": place, "frames": len(frames.pdfs)}
            record |= {"duration": frames.duration, "sample_rate": frames.source_rate, "adapted": False}
            if frames.transform is not None:
                tensors["transform"], record["adapted"] = frames.transform, True
                if self.model.adaptation == "vtln":
                    record["warp_factor"] = warp_factor(self.model.front_end, frames.transform)
            records.append(record)
        atomic.write_bytes(self._parts / file, serialise(tensors))
        return records

    def frames(self, record: Record) -> AlignedFrames:
        with safe_open(str(self._parts / record["file"]), "pt") as file:
            features, pdfs = (file.get_tensor(f"{name}/{record['place']}").clone() for name in ("features", "pdfs"))
            transform = file.get_tensor("transform").clone() if record["adapted"] else None
        return AlignedFrames(features, pdfs.numpy(), transform, record["duration"], record["sample_rate"])

    def speaker_findings(self, results: list[tuple[Utterance, Record]]) -> dict[str, Any]:
        findings = {"frames": sum(r["frames"] for _, r in results), "speakers": len({u.speaker for u, _ in results})}
        factors = {u.speaker: record["warp_factor"] for u, record in results if "warp_factor" in record}
        return findings | ({"warp_factors": factors} if factors else {})
