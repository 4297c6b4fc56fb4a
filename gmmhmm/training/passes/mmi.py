"""Boosted maximum mutual information: raise the transcript's likelihood against that of its rivals.

The denominator is a lattice from a unigram search. The numerator is those of its own paths that keep to the
transcript's pdfs. A numerator with paths of its own would teach the model to favour whatever the search had pruned.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.model import Model
from gmmhmm.graph.decoding import compile_graph
from gmmhmm.graph.settings import GraphSettings
from gmmhmm.lm.acceptor import word_loop
from gmmhmm.runtime.ranks import Sums
from gmmhmm.search.decoder.decoder import Decoder
from gmmhmm.search.lattice.frame_lattice import FrameLattice, cell_scores
from gmmhmm.search.settings import SearchSettings
from gmmhmm.search.trellis.banded import Pruning
from gmmhmm.search.trellis.posteriors import posteriors
from gmmhmm.statistics.diagonal import accumulate
from gmmhmm.statistics.discriminative import extended_baum_welch
from gmmhmm.statistics.occupancy import SparseOccupancy
from gmmhmm.statistics.sums import add_by
from gmmhmm.training.batch_view import MIN_POSTERIOR, BatchView
from gmmhmm.training.data import Subset, TrainingData
from gmmhmm.training.passes.base import Outcome, Pass
from gmmhmm.training.passes.transforms import diagonal_output
from gmmhmm.training.state import State

_MAX_ACTIVE = 1000
_KEPT = 4.0  # nats, after scaling, from the best path of the numerator or the denominator
_STRAYING = 30.0  # nats that the numerator pays for a frame off the transcript; finite, as the search may have lost it


class Contest(NamedTuple):
    """One utterance's transcript among its rivals."""

    lattice: FrameLattice
    strays: np.ndarray  # bool [cells]: the transcript cannot be in this pdf at this frame
    errors: np.ndarray  # bool [cells]: nor in this phone, which is not silence

    @classmethod
    def of(cls, lattice: FrameLattice, frames: np.ndarray, pdfs: np.ndarray, model: Model) -> "Contest":
        """`frames` and `pdfs` list the cells of the transcript's alignments."""

        def unspoken(classes: np.ndarray) -> np.ndarray:
            spoken = np.zeros((lattice.frames[-1] + 1, classes.max() + 1), bool)
            spoken[frames, classes[pdfs]] = True
            return ~spoken[lattice.frames, classes[lattice.pdfs]]

        errors = unspoken(model.pdf_phones) & ~model.silent_pdfs[lattice.pdfs]
        return cls(lattice, unspoken(np.arange(model.tree.pdf_count)), errors)

    def _biases(self, boost: float) -> np.ndarray:
        """What the numerator and the denominator add to each cell's score."""
        return np.stack([-_STRAYING * self.strays, boost * self.errors])

    def pruned(self, scores: Tensor, boost: float) -> "Contest":
        """A search must keep much to find the transcript and the boosted rivals. Little of it is near either."""
        lattice, cells = self.lattice.pruned(scores.numpy() + self._biases(boost), _KEPT)
        return Contest(lattice, self.strays[cells], self.errors[cells])

    def judge(self, scores: Tensor, boost: float) -> tuple[float, np.ndarray, int]:
        """log(numerator / denominator); its gradient in the cells' scores; and the frames that were dropped.

        A frame is dropped where the lattice lacks the transcript, which may well be wrong there.
        """
        with torch.enable_grad():
            both = (scores + torch.from_numpy(self._biases(boost))).requires_grad_()
            totals = self.lattice.log_likelihoods(both)
            numerator, denominator = torch.autograd.grad(totals.sum(), both)[0].numpy()
        dropped = np.bincount(self.lattice.frames, numerator * self.strays) > 0.5
        ratio = float(totals.detach().diff().neg()) + _STRAYING * int(dropped.sum())
        return ratio, (numerator - denominator) * ~dropped[self.lattice.frames], int(dropped.sum())


class _Contests(list[Contest | None]):
    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for contest in self if contest for part in contest)


class Rivals:
    """The search for rivals under a unigram of the transcripts. A stage's passes share it."""

    def __init__(self, data: TrainingData) -> None:
        self._data = data
        self.decoder: Decoder | None = None

    def prepare(self, model: Model) -> None:
        if self.decoder is None:
            data = self._data
            spoken = np.concatenate([data.transcripts[number] for number in data.chosen(Subset())])
            counts = np.bincount(spoken, minlength=len(data.words))
            own = {word: count / len(spoken) for word, count in zip(data.words, counts) if word and count}
            loop = word_loop(own)
            unigram = replace(loop, weight=np.log([own[word] for word in loop.words]).astype(np.float32))
            self.decoder = Decoder(compile_graph(model, unigram, GraphSettings()), model)


@dataclass(frozen=True, eq=False)
class Mmi(Pass):
    """Weights, means and variances. The lattices are the aligner's, so a resumed run finds the same ones."""

    kind = "mmi"

    rivals: Rivals

    def prepare(self, state: State) -> None:
        diagonal_output(state, "MMI")
        self.rivals.prepare(state.aligner.model)

    def _contests(self, work: BatchView) -> _Contests:
        settings, decoder, dense = self.stage.mmi, self.rivals.decoder, work.batch.compute.dense
        assert decoder
        model, features = work.state.aligner.model, work.features_of(work.state.aligner)
        gmm = model.output
        assert isinstance(gmm, DiagonalGmm)
        offsets, graphs, scale = work.cepstra.offsets, work.graphs, 1 / settings.lm_weight
        pruning = Pruning(self.stage.beam, scale, False, MIN_POSTERIOR)
        cells = posteriors(model, features, graphs, offsets, pruning, dense=dense, lexical_scale=1 / scale).cells()
        order = cells.frames.argsort()
        frames, pdfs = cells.frames[order], graphs.pdfs(model.tree)[cells.states[order]]
        search = SearchSettings("native", settings.lm_weight, 0.0, settings.beam, _MAX_ACTIVE, settings.lattice_beam)
        contests = _Contests()
        for first, end in zip(offsets.tolist(), offsets[1:].tolist()):
            own, span = slice(*frames.searchsorted([first, end])), np.array([0, end - first])
            states = decoder(gmm, features[first:end], span, search, dense)[0] if len(pdfs[own]) else None
            if states is None:
                contests.append(None)
                continue
            lattice = FrameLattice.of(states, model, scale)
            scores = scale * cell_scores(gmm, features[first:end], lattice.frames, lattice.pdfs, dense)
            contests.append(Contest.of(lattice, frames[own] - first, pdfs[own], model).pruned(scores, settings.boost))
        return contests

    def gather(self, work: BatchView) -> Sums:
        gmm, offsets, numbers = diagonal_output(work.state, "MMI"), work.cepstra.offsets, work.batch.numbers
        version = (work.state.aligned_at, self.stage)
        contests = self.resources.data.kept(work.batch, "lattices", version, lambda: self._contests(work))
        totals, failed = np.zeros(3), torch.ones(len(numbers))
        entries = [(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0, np.float32))]
        for index, (contest, first, end) in enumerate(zip(contests, offsets.tolist(), offsets[1:].tolist())):
            if contest is None:
                continue
            frames, pdfs = contest.lattice.frames, contest.lattice.pdfs
            scores = cell_scores(gmm, work.features[first:end], frames, pdfs, work.batch.compute.dense)
            ratio, difference, dropped = contest.judge(scores / self.stage.mmi.lm_weight, self.stage.mmi.boost)
            kept = np.abs(difference) > MIN_POSTERIOR
            entries.append((frames[kept] + np.int32(first), pdfs[kept], difference[kept].astype(np.float32)))
            totals += ratio, end - first, dropped
            failed[index] = 0
        frames, pdfs, weights = map(np.concatenate, zip(*entries))
        sums: Sums = {"training": torch.from_numpy(totals), "failed": add_by(numbers, failed, len(work.data.frames))}
        for name, own in (("numerator", weights > 0), ("denominator", weights < 0)):
            shares = SparseOccupancy(frames[own], pdfs[own], np.abs(weights[own]), (int(offsets[-1]), gmm.pdf_count))
            sums[name] = accumulate(gmm, work.features, shares.on(work.device))
        return sums

    def update(self, state: State, sums: Sums) -> Outcome:
        gmm, settings = diagonal_output(state, "MMI"), self.stage.mmi
        output = extended_baum_welch(gmm, sums["numerator"], sums["denominator"], settings.e, settings.smoothing)
        objective, frames, dropped = sums["training"].tolist()
        state = replace(state, failed=tuple(sums["failed"].nonzero().flatten().tolist()))
        return state.with_model(output=output), {"objective": objective / frames, "dropped_frames": int(dropped)}
