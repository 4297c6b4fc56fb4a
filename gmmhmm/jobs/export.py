"""Writing a corpus's features, pdfs and priors for other programs to train on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from gmmhmm import atomic
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.storage import serialise
from gmmhmm.corpus.records import Corpus, Utterance, texts_of
from gmmhmm.formats.fields import field_id
from gmmhmm.formats.kaldi_archives import kaldi_bytes, write_archive
from gmmhmm.jobs.frames_job import FramesJob, SavedFrames, warp_factors
from gmmhmm.jobs.guesses import report_coverage
from gmmhmm.jobs.run_folder import RunFolder
from gmmhmm.kernels.ragged import balanced_runs
from gmmhmm.lexicon.coverage import Coverage
from gmmhmm.search.compute import Compute
from gmmhmm.speakers.aligned_frames import log_priors

ExportFormat = Literal["safetensors", "kaldi"]

_SHARD_FRAMES = 1_000_000
_KALDI_FILES = ("feats.ark", "feats.scp", "pdfs.ark", "pdfs.scp", "priors.vec")


@dataclass(frozen=True)
class ExportFindings:
    pdfs: int
    dimension: int
    frames: int
    speakers: int
    warp_factors: dict[str, float] | None
    guessed_words: dict[str, int]  # commonest first
    guesses_file: str | None
    unknown_words: dict[str, int]


class ExportJob(FramesJob[ExportFindings]):
    command = "export"
    done = "exported"

    def __init__(self, model: Model, corpus: Corpus, folder: RunFolder, formats: Sequence[ExportFormat]) -> None:
        super().__init__(
            model, corpus.transcribed(), folder, {"formats": list(formats)} | model.word_settings.identity()
        )
        self._formats = formats

    def result_files(self) -> list[Path]:
        return [self.out / name for name in ("frames", "priors.safetensors", *_KALDI_FILES)]

    def unrecorded_files(self) -> Iterator[Path]:
        yield from self.out.glob("frames/*.safetensors")

    def model_warnings(self) -> list[str]:
        return self._coverage.warnings

    def prepare(self, compute: Compute) -> None:
        super().prepare(compute)
        self._coverage = Coverage.of(self.model.pronouncer, texts_of(self.corpus.utterances))

    def write_results(self, results: dict[Utterance, SavedFrames]) -> ExportFindings:
        unsorted = {field_id(utterance.id): saved for utterance, saved in results.items()}
        by_key = {key: unsorted[key] for key in sorted(unsorted)}  # as Kaldi wants its archives
        priors = log_priors((self.load(saved).pdfs for saved in by_key.values()), self.model.tree.pdf_count)
        if "safetensors" in self._formats:
            self._write_safetensors(by_key, priors)
        if "kaldi" in self._formats:
            self._write_kaldi(by_key, priors)
        words = report_coverage(self.files, self.model.pronouncer, self._coverage)
        return ExportFindings(
            pdfs=self.model.tree.pdf_count,
            dimension=self.model.front_end.dimension,
            frames=sum(saved.frames for saved in results.values()),
            speakers=len({utterance.speaker for utterance in results}),
            warp_factors=warp_factors(results),
            guessed_words=words.guessed_words,
            guesses_file=words.guesses_file,
            unknown_words=self._coverage.unknown_words,
        )

    def _write_safetensors(self, by_key: dict[str, SavedFrames], priors: Tensor) -> None:
        keys = list(by_key)
        lengths = np.array([saved.frames for saved in by_key.values()])
        for number, shard in enumerate(balanced_runs(lengths, _SHARD_FRAMES)):
            tensors = {}
            for key in keys[shard]:
                frames = self.load(by_key[key])
                tensors[f"features/{key}"] = frames.features
                tensors[f"pdfs/{key}"] = torch.from_numpy(frames.pdfs).long()
            self.files.write_bytes(self.out / "frames" / f"{number:05}.safetensors", serialise(tensors))
        self.files.write_bytes(self.out / "priors.safetensors", serialise({"log_priors": priors}))

    def _write_kaldi(self, by_key: dict[str, SavedFrames], priors: Tensor) -> None:
        features = ((key, self.load(saved).features.numpy()) for key, saved in by_key.items())
        self._write_archive("feats.ark", features)
        pdfs = ((key, self.load(saved).pdfs) for key, saved in by_key.items())
        self._write_archive("pdfs.ark", pdfs)
        self.files.write_bytes(self.out / "priors.vec", kaldi_bytes(priors.exp().numpy()))

    def _write_archive(self, name: str, entries: Iterator[tuple[str, np.ndarray]]) -> None:
        archive = self.out / name
        with self.files.staging() as staging:
            staged = staging / name
            write_archive(staged, entries)
            index = staged.with_suffix(".scp").read_bytes()
            index = index.replace(atomic.encoded(str(staged.resolve())), atomic.encoded(str(self.out.resolve() / name)))
            self.files.move_in(staged, archive)
        self.files.write_bytes(archive.with_suffix(".scp"), index)
