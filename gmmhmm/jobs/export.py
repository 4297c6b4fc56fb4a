"""Writing a corpus's features, pdfs and priors for other programs to train on."""

import struct
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from gmmhmm import atomic
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.storage import serialise
from gmmhmm.corpus.records import Corpus, Utterance
from gmmhmm.formats.fields import field_id
from gmmhmm.jobs.corpus_job import Record
from gmmhmm.jobs.frames_job import FramesJob
from gmmhmm.kernels.ragged import balanced_runs
from gmmhmm.speakers.aligned_frames import log_priors

_SHARD_FRAMES = 1_000_000
_KALDI_FILES = ("feats.ark", "feats.scp", "pdfs.ark", "pdfs.scp", "priors.vec")


def kaldi_bytes(array: np.ndarray) -> bytes:
    """Kaldi's binary form of a vector of integers, or of a vector or matrix of floats."""
    sizes = b"".join(struct.pack("<bi", 4, size) for size in array.shape)
    if array.dtype.kind == "f":
        return b"\0B" + (b"FM " if array.ndim == 2 else b"FV ") + sizes + array.astype("<f4").tobytes()
    items = np.empty(len(array), [("width", "i1"), ("value", "<i4")])
    items["width"], items["value"] = 4, array
    return b"\0B" + sizes + items.tobytes()


def _write_archive(path: Path, entries: Iterable[tuple[str, np.ndarray]]) -> None:
    index, place = [], path.resolve()
    with atomic.replacing(path) as scratch, scratch.open("wb") as file:
        for key, array in entries:
            file.write(f"{key} ".encode("utf-8", "backslashreplace"))
            index.append(f"{key} {place}:{file.tell()}\n")
            file.write(kaldi_bytes(array))
    atomic.write_text(path.with_suffix(".scp"), "".join(index))


class ExportJob(FramesJob):
    command, done = "export", "exported"

    def __init__(self, model: Model, corpus: Corpus, out: Path, formats: Sequence[str]) -> None:
        super().__init__(model, corpus.transcribed(), out, {"formats": list(formats)})
        self._formats = formats

    def result_files(self) -> list[Path]:
        return [self.out / name for name in ("frames", "priors.safetensors", *_KALDI_FILES)]

    def write_results(self, results: list[tuple[Utterance, Record]]) -> dict[str, Any]:
        records = sorted((record for _, record in results), key=lambda record: field_id(record["id"]))

        def column(name: str, chosen: Sequence[Record] = records) -> Iterator[tuple[str, np.ndarray]]:
            return ((field_id(r["id"]), np.asarray(getattr(self.frames(r), name))) for r in chosen)

        priors = log_priors((pdfs for _, pdfs in column("pdfs")), self.model.tree.pdf_count)
        if "safetensors" in self._formats:
            for number, run in enumerate(balanced_runs(np.array([r["frames"] for r in records]), _SHARD_FRAMES)):
                tensors = {f"features/{key}": torch.from_numpy(x) for key, x in column("features", records[run])}
                tensors |= {f"pdfs/{key}": torch.from_numpy(x).long() for key, x in column("pdfs", records[run])}
                atomic.write_bytes(self.out / "frames" / f"{number:05}.safetensors", serialise(tensors))
            atomic.write_bytes(self.out / "priors.safetensors", serialise({"log_priors": priors}))
        if "kaldi" in self._formats:
            _write_archive(self.out / "feats.ark", column("features"))
            _write_archive(self.out / "pdfs.ark", column("pdfs"))
            atomic.write_bytes(self.out / "priors.vec", kaldi_bytes(priors.exp().numpy()))
        sizes = {"pdfs": self.model.tree.pdf_count, "dimension": self.model.front_end.dimension}
        return sizes | self.speaker_findings(results)
