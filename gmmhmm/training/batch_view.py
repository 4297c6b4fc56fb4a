"""One batch as a pass sees it. Each quantity is computed when first asked for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from gmmhmm.features.front_end import Cepstra
from gmmhmm.graph.pronunciation_table import PronunciationTable
from gmmhmm.graph.transcript import TranscriptGraphs, transcript_graphs
from gmmhmm.kernels.transfer import on_device
from gmmhmm.runtime.ranks import Sums
from gmmhmm.search.trellis.banded import Pruning
from gmmhmm.search.trellis.posteriors import Posteriors, posteriors
from gmmhmm.statistics.occupancy import Occupancy
from gmmhmm.statistics.sums import add_by
from gmmhmm.training.data import Batch, TrainingData
from gmmhmm.training.settings import Stage
from gmmhmm.training.state import State, System

MIN_POSTERIOR = 1e-3
_MIN_SOFT_POSTERIOR = 0.02  # scaled posteriors have long tails, which cost much and teach little


@dataclass(frozen=True, eq=False)
class BatchView:
    data: TrainingData
    batch: Batch
    state: State
    stage: Stage
    vocabulary: PronunciationTable  # of the aligner's lexicon

    @property
    def device(self) -> torch.device:
        return self.batch.compute.device

    @cached_property
    def cepstra(self) -> Cepstra:
        return self.data.cepstra(self.batch.numbers)

    def features_of(self, system: System) -> Tensor:
        return system.model.front_end(self.cepstra, self.device, system.transforms)

    @cached_property
    def features(self) -> Tensor:
        return self.features_of(self.state.current)

    @cached_property
    def unadapted_features(self) -> Tensor:
        current = self.state.current
        return self.features if current.transforms is None else self.features_of(System(current.model))

    @cached_property
    def _in_context(self) -> bool:
        return (
            self.stage.start == "tree"
            or self.state.current.model.tree.uses_context
            or self.state.aligner.model.tree.uses_context
        )

    @cached_property
    def graphs(self) -> TranscriptGraphs:
        def build() -> TranscriptGraphs:
            transcripts = [self.data.transcripts[number] for number in self.batch.numbers]
            return transcript_graphs(transcripts, self.vocabulary, self.state.current.model.topology, self._in_context)

        return self.data.kept(self.batch, "graphs", (self.vocabulary, self._in_context), build)

    def align(self, system: System, pruning: Pruning | None = None) -> Posteriors:
        stage, current = self.stage, self.state.current
        same = system.model.front_end is current.model.front_end and system.transforms is current.transforms
        features = self.features if same else self.features_of(system)
        least = MIN_POSTERIOR if stage.acoustic_scale == 1 else _MIN_SOFT_POSTERIOR
        pruning = pruning or Pruning(stage.beam, stage.acoustic_scale, stage.algorithm == "viterbi", least)
        return posteriors(
            system.model, features, self.graphs, self.cepstra.offsets, pruning, dense=self.batch.compute.dense
        )

    @cached_property
    def posteriors(self) -> Posteriors:
        version = (self.state.aligned_at, self.stage, self._in_context)
        return self.data.kept(self.batch, "posteriors", version, lambda: self.align(self.state.aligner))

    @cached_property
    def pdfs(self) -> Occupancy:
        """Of the current model's pdfs, whichever tree the aligner has."""
        tree = self.state.current.model.tree
        return self.posteriors.occupancy(self.graphs.pdfs(tree), tree.pdf_count)

    def likelihood(self, result: Posteriors, name: str) -> Sums:
        """Under `name`, the log-likelihood and the frames of the aligned utterances; and which failed."""
        aligned = result.log_likelihood.isfinite()
        frames = on_device(np.diff(result.offsets), aligned.device)
        original = on_device(~self.data.is_copy[self.batch.numbers], aligned.device)
        totals = torch.stack([result.log_likelihood.nan_to_num(neginf=0.0).sum(), (frames * aligned).sum().double()])
        return {name: totals, "failed": add_by(self.batch.numbers, ~aligned & original, len(self.data.frames))}
