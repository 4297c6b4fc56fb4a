"""Passes that change the kind of output, or that cluster frames into code words and mixtures."""

from dataclasses import dataclass

from gmmhmm.acoustic.discrete import Discrete
from gmmhmm.acoustic.full import FullGmm
from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.errors import UserError
from gmmhmm.runtime.ranks import Sums
from gmmhmm.statistics import outputs
from gmmhmm.statistics.discrete import codebook_stats, quantised, update_codebook
from gmmhmm.statistics.kmeans import nearest_mean_moments
from gmmhmm.statistics.mixing_up import mix_up
from gmmhmm.training.batch_view import BatchView
from gmmhmm.training.passes.base import Outcome, Pass
from gmmhmm.training.passes.transforms import diagonal_output
from gmmhmm.training.state import State


class Conversion(Pass):
    """The stage's kind of output, as like the current one as it can be. It reads no speech."""

    kind = "conversion"
    reads_training = False

    def gather(self, work: BatchView) -> Sums:
        return {}

    def update(self, state: State, sums: Sums) -> Outcome:
        stage, model = self.stage, state.current.model
        output = model.output
        if stage.output == "discrete":
            if stage.streams > output.dimension:
                raise UserError(f"recipe.stages.{self.stage_name}.streams must be at most {output.dimension}.")
            output = quantised(
                output, model.occupancy, stage.code_words, stage.streams, stage.update, self.resources.seed
            )
        elif stage.output == "full" and isinstance(output, DiagonalGmm):
            output = FullGmm.from_diagonal(output)
        elif stage.output == "diagonal" and isinstance(output, FullGmm):
            output = output.to_diagonal()
        return state.with_model(output=output), {}


class Codebook(Pass):
    """One step of k-means over all frames."""

    kind = "codebook"

    def gather(self, work: BatchView) -> Sums:
        output = work.state.current.model.output
        assert isinstance(output, Discrete)
        return dict(enumerate(codebook_stats(output, work.features)))

    def update(self, state: State, sums: Sums) -> Outcome:
        output = state.current.model.output
        assert isinstance(output, Discrete)
        output, distortion = update_codebook(output, [sums[stream] for stream in range(output.streams)])
        return state.with_model(output=output), {"distortion": distortion}


@dataclass(frozen=True, eq=False)
class MixtureSeeds(Pass):
    """Every pdf gets its whole share of Gaussians at once, scattered about its mean."""

    kind = "seeds"

    gaussians: int

    def gather(self, work: BatchView) -> Sums:
        return {"frames": work.pdfs.per_class()}

    def update(self, state: State, sums: Sums) -> Outcome:
        gmm, frames = diagonal_output(state, "K-means"), sums["frames"].float()
        return state.with_model(output=mix_up(gmm, frames, self.gaussians, self.stage.update, self.resources.seed)), {}


class MixtureClusters(Pass):
    """One step of k-means within each pdf. Each cluster becomes a Gaussian."""

    kind = "k-means"

    def gather(self, work: BatchView) -> Sums:
        return {"moments": nearest_mean_moments(diagonal_output(work.state, "K-means"), work.features, work.pdfs)}

    def update(self, state: State, sums: Sums) -> Outcome:
        output, _ = outputs.update(state.current.model.output, sums["moments"], self.stage.update)
        return state.with_model(output=output), {}
