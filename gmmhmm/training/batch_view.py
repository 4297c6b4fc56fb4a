"""One batch as a pass sees it."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.neighbours import Neighbours
from gmmhmm.features.front_end import Cepstra
from gmmhmm.graph.pronunciation_table import PronunciationTable
from gmmhmm.graph.transcript import TranscriptGraphs, transcript_graphs
from gmmhmm.kernels.transfer import on_device
from gmmhmm.lazy import cached_property
from gmmhmm.runtime.ranks import Sums
from gmmhmm.search.trellis.banded import Pruning
from gmmhmm.search.trellis.posteriors import Posteriors, posteriors
from gmmhmm.statistics.device_occupancy import placed
from gmmhmm.statistics.occupancy import Occupancy
from gmmhmm.statistics.sums import add_by
from gmmhmm.training.batches import Batch
from gmmhmm.training.data import TrainingData
from gmmhmm.training.settings import Stage
from gmmhmm.training.shared_sums import FAILED, HELD_OUT_TOTALS, TRAINING_TOTALS
from gmmhmm.training.state import State, System

MIN_POSTERIOR = 1e-3
_MIN_SOFT_POSTERIOR = 0.02  # scaled posteriors have long tails, which cost much and teach little
_SLOTS = 16  # posteriors that the dense path keeps for each frame


@dataclass(frozen=True, eq=False)
class BatchView:
    """A batch's features, graphs and posteriors under one state of training. Each is computed when first asked for.

    In the shapes, the batch has N frames of D dimensions.
    """

    data: TrainingData
    batch: Batch
    state: State
    stage: Stage
    pronunciations: PronunciationTable  # of `data.words`, from the aligner's lexicon

    @property
    def device(self) -> torch.device:
        return self.batch.compute.device

    @property
    def model(self) -> Model:
        """The model being trained, which may be later than the aligner's."""
        return self.state.current.model

    @cached_property
    def cepstra(self) -> Cepstra:
        """Normalised, and on the host."""
        return self.data.cepstra(self.batch.numbers)

    def features_of(self, system: System) -> Tensor:
        """[N, D]: through the front end and the speaker transforms of `system`."""
        return system.model.front_end(self.cepstra, self.device, system.transforms, dense=self.batch.compute.dense)

    @cached_property
    def features(self) -> Tensor:
        """[N, D]: as the current model scores them."""
        return self.features_of(self.state.current)

    @cached_property
    def unadapted_features(self) -> Tensor:
        """[N, D]: `features` without the speaker transforms."""
        if self.state.current.transforms is None:
            return self.features
        return self.features_of(System(self.model))

    @cached_property
    def _context(self) -> Neighbours:
        """What the graphs must tell apart of a phone's neighbours."""
        for_new_tree = Neighbours.PHONES if self.stage.start == "tree" else Neighbours.NONE
        return max(for_new_tree, self.model.neighbours, self.state.aligner.model.neighbours)

    @cached_property
    def graphs(self) -> TranscriptGraphs:
        """The HMM of each transcript. They suit the trees of both the current model and the aligner."""

        def build() -> TranscriptGraphs:
            transcripts = [self.data.transcripts[number] for number in self.batch.numbers]
            return transcript_graphs(transcripts, self.pronunciations, self.model.topology, self._context)

        version = (self.pronunciations, self._context)
        return self.data.batch_cache.fetch(self.batch, "graphs", version, build)

    def align(self, system: System, pruning: Pruning | None = None) -> Posteriors:
        """Posteriors of the states of `graphs` under `system`, computed afresh. The stage's pruning is the default."""
        return posteriors(
            system.model,
            self._features_to_align(system),
            self.graphs,
            self.cepstra.offsets,
            pruning or _stage_pruning(self.stage),
            dense=self.batch.compute.dense,
            slots=_SLOTS,
            memory=self.batch.compute.memory,
        )

    def _features_to_align(self, system: System) -> Tensor:
        """A degraded copy is aligned by its original, or a phone would learn to last as long as its echo."""
        if self.data.is_degraded[self.batch.numbers].any():
            clean = self.data.clean_cepstra(self.batch.numbers)
            return system.model.front_end(clean, self.device, system.transforms, dense=self.batch.compute.dense)
        same_front_end = system.model.front_end is self.model.front_end
        same_transforms = system.transforms is self.state.current.transforms
        return self.features if same_front_end and same_transforms else self.features_of(system)

    def placed(self, occupancy: Occupancy) -> Occupancy:
        """An occupancy that was made on the host, in the form that suits `features`."""
        return placed(occupancy, self.device, dense=self.batch.compute.dense)

    @cached_property
    def posteriors(self) -> Posteriors:
        """Under the aligner. If there is room, they are kept until it changes."""
        version = (self.state.aligned_at, self.stage, self._context)
        return self.data.batch_cache.fetch(self.batch, "posteriors", version, lambda: self.align(self.state.aligner))

    @cached_property
    def pdf_occupancy(self) -> Occupancy:
        """[N, pdfs]: `posteriors` by the current model's pdfs, whichever tree the aligner has."""
        tree = self.model.tree
        return self.posteriors.occupancy(self.graphs.pdfs(tree), tree.pdf_count)

    def likelihood_sums(self, alignment: Posteriors) -> Sums:
        """The total log-likelihood and frames of the utterances that have a path, and which have none.

        A copy at another speed never counts as failed, since the user does not know of it.
        """
        aligned = alignment.log_likelihood.isfinite()
        frames = on_device(np.diff(alignment.offsets), aligned.device)
        is_original = on_device(~self.data.is_copy[self.batch.numbers], aligned.device)
        log_likelihood = alignment.log_likelihood.nan_to_num(neginf=0.0).sum()
        aligned_frames = (frames * aligned).sum().double()  # indexing by the mask would wait for a GPU
        totals_key = HELD_OUT_TOTALS if self.batch.held_out else TRAINING_TOTALS
        return {
            totals_key: torch.stack([log_likelihood, aligned_frames]),
            FAILED: add_by(self.batch.numbers, ~aligned & is_original, len(self.data.utterances)),
        }


def _stage_pruning(stage: Stage) -> Pruning:
    return Pruning(
        beam=stage.beam,
        scale=stage.acoustic_scale,
        viterbi=stage.algorithm == "viterbi",
        min_posterior=MIN_POSTERIOR if stage.acoustic_scale == 1 else _MIN_SOFT_POSTERIOR,
    )
