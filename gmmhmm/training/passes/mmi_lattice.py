"""The boosted MMI objective of one utterance.

The denominator is a lattice from a unigram search. The numerator is those of its own paths that keep to the
transcript's pdfs. A numerator with paths of its own would teach the model to favour whatever the search had pruned.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.model import Model
from gmmhmm.search.lattice.frame_lattice import FrameLattice
from gmmhmm.threads import parallel_map

_PRUNING_BEAM = 4.0  # nats, after scaling, from the best path of the numerator or the denominator
_OFF_TRANSCRIPT_PENALTY = 30.0  # nats a frame in the numerator; finite, as the search may have lost the transcript
_MAX_OFF_TRANSCRIPT = 0.5  # of a frame's numerator occupancy; a frame with more is dropped


class MmiObjective(NamedTuple):
    """One utterance's term of the objective."""

    log_ratio: float  # log(numerator / denominator)
    gradient: np.ndarray  # [cells]: numerator less denominator occupancy, or 0 in a dropped frame
    dropped_frames: int


class MmiLattice(NamedTuple):
    """A denominator lattice, with each cell (one pdf at one frame) marked against the transcript."""

    denominator: FrameLattice
    off_transcript: np.ndarray  # bool [cells]: the transcript cannot be in this pdf at this frame
    phone_errors: np.ndarray  # bool [cells]: nor in this phone, which is not silence

    @classmethod
    def of(cls, denominator: FrameLattice, frames: np.ndarray, pdfs: np.ndarray, model: Model) -> "MmiLattice":
        """`frames` and `pdfs` list the cells of the transcript's alignments."""

        def differs_from_transcript(pdf_classes: np.ndarray) -> np.ndarray:
            """bool [cells]: no alignment is in a pdf of the cell's class at the cell's frame."""
            allowed = np.zeros((denominator.frames[-1] + 1, pdf_classes.max() + 1), bool)
            allowed[frames, pdf_classes[pdfs]] = True
            return ~allowed[denominator.frames, pdf_classes[denominator.pdfs]]

        return cls(
            denominator,
            off_transcript=differs_from_transcript(np.arange(model.tree.pdf_count)),
            phone_errors=differs_from_transcript(model.pdf_phones) & ~model.silent_pdfs[denominator.pdfs],
        )

    @property
    def nbytes(self) -> int:
        return self.denominator.nbytes + self.off_transcript.nbytes + self.phone_errors.nbytes

    def _biases(self, boost: float) -> np.ndarray:
        """[2, cells]: what the numerator and the denominator add to each cell's score."""
        return np.stack([-_OFF_TRANSCRIPT_PENALTY * self.off_transcript, boost * self.phone_errors])

    def pruned(self, scores: Tensor, boost: float) -> "MmiLattice":
        """Only what is near the best path of the numerator or of the denominator, under scaled `scores` [cells].

        A search must keep much to find the transcript and the boosted competitors, and little of it is near either.
        """
        denominator, kept = self.denominator.pruned(scores.numpy() + self._biases(boost), _PRUNING_BEAM)
        return MmiLattice(denominator, off_transcript=self.off_transcript[kept], phone_errors=self.phone_errors[kept])

    def objective(self, scores: Tensor, boost: float) -> MmiObjective:
        """The objective and its gradient in the scaled `scores` [cells].

        A frame is dropped where the lattice lacks the transcript, which may well be wrong there.
        """
        with torch.enable_grad():
            biased = (scores + torch.from_numpy(self._biases(boost))).requires_grad_()
            totals = self.denominator.log_likelihoods(biased)
            (occupancies,) = torch.autograd.grad(totals.sum(), biased)
        log_numerator, log_denominator = totals.detach()
        numerator_occupancy, denominator_occupancy = occupancies.numpy()

        frames = self.denominator.frames
        dropped = np.bincount(frames, weights=numerator_occupancy * self.off_transcript) > _MAX_OFF_TRANSCRIPT
        dropped_frames = int(dropped.sum())
        refund = _OFF_TRANSCRIPT_PENALTY * dropped_frames  # what the numerator could not help paying
        return MmiObjective(
            log_ratio=float(log_numerator - log_denominator) + refund,
            gradient=np.where(dropped[frames], 0, numerator_occupancy - denominator_occupancy),
            dropped_frames=dropped_frames,
        )


def objectives(lattices: Sequence[MmiLattice], scores: Tensor, boost: float) -> list[MmiObjective]:
    """Each lattice's, on the host's threads. `scores` holds the scaled scores of all their cells, end to end."""
    by_lattice = scores.detach().cpu().split([len(lattice.denominator.pdfs) for lattice in lattices])
    return parallel_map(lambda n: lattices[n].objective(by_lattice[n], boost), range(len(lattices)))
