"""Passes that change the features: LDA, MLLT and the speakers' transforms."""

from dataclasses import replace

import numpy as np
import torch

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.errors import UserError
from gmmhmm.features.front_end import FrontEnd
from gmmhmm.runtime.ranks import Sums
from gmmhmm.statistics import outputs
from gmmhmm.statistics.affine import affine_stats, estimate_mllt, identity
from gmmhmm.statistics.lda import estimate_lda, lda_stats
from gmmhmm.statistics.speaker_transforms import speaker_stats, speaker_transform
from gmmhmm.threads import parallel_map
from gmmhmm.training.batch_view import BatchView
from gmmhmm.training.passes.base import Outcome, Pass
from gmmhmm.training.state import State, System


def diagonal_output(state: State, purpose: str) -> DiagonalGmm:
    output = state.current.model.output
    if not isinstance(output, DiagonalGmm):
        raise UserError(f"{purpose} needs diagonal Gaussians, and the model's outputs are {output.kind}.")
    return output


class Lda(Pass):
    """Project spliced frames onto the directions that best part the pdfs of speech."""

    kind = "lda"

    def _spliced(self, state: State) -> FrontEnd:
        return FrontEnd.spliced(state.current.model.front_end.settings, self.stage.splice)

    def gather(self, work: BatchView) -> Sums:
        speech = work.pdfs.weighted(work.state.current.model.speech_weights(0.01))
        return {"lda": lda_stats(self._spliced(work.state)(work.cepstra, work.device), speech)}

    def update(self, state: State, sums: Sums) -> Outcome:
        assert self.stage.lda
        projection, separations = estimate_lda(sums["lda"], self.stage.lda)
        means = sums["lda"].classes.mean_and_variance()[0] @ projection.T
        model = replace(
            state.current.model,
            front_end=self._spliced(state).followed_by(projection),
            output=DiagonalGmm.single(means, torch.ones_like(means)),
            adaptation="none",
        )
        return replace(state, current=System(model)), {"separation": float(separations.sum())}


class Mllt(Pass):
    """Rotate the features so that diagonal covariances fit them best."""

    kind = "mllt"

    def gather(self, work: BatchView) -> Sums:
        gmm = diagonal_output(work.state, "MLLT")
        gaussians = work.pdfs.weighted(work.state.current.model.speech_weights(0.0)).of_gaussians(gmm, work.features)
        together = np.zeros_like(work.cepstra.speakers)
        products = affine_stats(gmm, work.features, gaussians, work.cepstra.offsets, together)[0]
        return {"products": products, "moments": gaussians.moments(work.features)}

    def update(self, state: State, sums: Sums) -> Outcome:
        gmm, model, transforms = diagonal_output(state, "MLLT"), state.current.model, state.current.transforms
        matrix, gain = estimate_mllt(sums["products"], sums["moments"], gmm)
        output = replace(gmm, means=(gmm.means.double() @ matrix.T).float())
        if transforms is not None:  # they now act between two rotated spaces
            transforms = (matrix @ transforms.double() @ torch.block_diag(matrix.inverse(), torch.ones(1, 1))).float()
        model = replace(model, front_end=model.front_end.followed_by(matrix), output=output)
        return replace(state, current=System(model, transforms)), {"gain": gain}


class SpeakerTransforms(Pass):
    """Each speaker's transform. A rank solves for the speakers that it alone holds, and sends only the answer."""

    kind = "adaptation"
    reads_held_out = True

    def prepare(self, state: State) -> None:
        diagonal_output(state, "Speaker adaptation")

    def gather(self, work: BatchView) -> Sums:
        model, cepstra = work.state.current.model, work.cepstra
        stats = speaker_stats(
            model, work.unadapted_features, work.features, work.pdfs, cepstra.offsets, cepstra.speakers
        )
        return {("stats", speaker): own for speaker, own in stats.items()}

    def condense(self, state: State, sums: Sums, speakers_to_come: set[int]) -> None:
        model = replace(state.current.model, adaptation=self.stage.adaptation)
        done = [key for key in sums if isinstance(key, tuple) and key[0] == "stats" and key[1] not in speakers_to_come]
        for (_, speaker), transform in zip(
            done, parallel_map(lambda key: speaker_transform(model, sums.pop(key)), done)
        ):
            if transform is not None:
                sums["transform", speaker] = transform.to(self.resources.data.compute.device)

    def update(self, state: State, sums: Sums) -> Outcome:
        self.condense(state, sums, set())
        speakers = int(self.resources.data.speakers.max()) + 1
        transforms = identity(state.current.model.front_end.dimension).float().repeat(speakers, 1, 1)
        for key, transform in sums.items():
            transforms[key[1]] = transform.cpu()  # type: ignore[index]
        model = replace(state.current.model, adaptation=self.stage.adaptation)
        return replace(state, current=System(model, transforms)), {"adapted_speakers": len(sums)}


class SpeakerIndependent(Pass):
    """The same Gaussians over unadapted features, for a first pass over a new speaker."""

    kind = "speaker-independent"

    def is_needed(self, state: State) -> bool:
        return state.current.transforms is not None

    def gather(self, work: BatchView) -> Sums:
        gmm = diagonal_output(work.state, "Speaker adaptation")
        return {"moments": work.pdfs.of_gaussians(gmm, work.features).moments(work.unadapted_features)}

    def update(self, state: State, sums: Sums) -> Outcome:
        output, _ = outputs.update(state.current.model.output, sums["moments"], self.stage.update)
        return state.with_model(unadapted_output=output), {}
