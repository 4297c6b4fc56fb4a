"""Passes that change the kind of output, or that cluster frames into code words and mixtures."""

from dataclasses import dataclass

from gmmhmm.acoustic.discrete import Discrete
from gmmhmm.acoustic.full import FullGmm
from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.output import Output
from gmmhmm.errors import UserError
from gmmhmm.runtime.ranks import Sums
from gmmhmm.statistics import outputs
from gmmhmm.statistics.discrete import codebook_stats, quantised, update_codebook
from gmmhmm.statistics.kmeans import nearest_mean_moments
from gmmhmm.statistics.mixing_up import mix_up
from gmmhmm.training.batch_view import BatchView
from gmmhmm.training.passes.base import Outcome, Pass, diagonal_output
from gmmhmm.training.state import State


class Conversion(Pass):
    """The stage's kind of output, as like the current one as it can be. It reads no speech."""

    kind = "conversion"
    reads_training = False

    def gather(self, view: BatchView) -> Sums:
        return {}

    def update(self, state: State, sums: Sums) -> Outcome:
        return state.with_model(output=self._converted(state.current.model)), {}

    def _converted(self, model: Model) -> Output:
        output = model.output
        if self.stage.output == "discrete":
            return self._quantised(model)
        if self.stage.output == "full" and isinstance(output, DiagonalGmm):
            return FullGmm.from_diagonal(output)
        if self.stage.output == "diagonal" and isinstance(output, FullGmm):
            return output.to_diagonal()
        return output

    def _quantised(self, model: Model) -> Output:
        stage = self.stage
        output = model.output
        if stage.streams > output.dimension:
            raise UserError(f"recipe.stages.{self.stage_name}.streams must be at most {output.dimension}.")
        return quantised(output, model.occupancy, stage.code_words, stage.streams, stage.update, self.resources.seed)


class Codebook(Pass):
    """One step of k-means over all frames, in each stream. The sums are keyed by the stream's number."""

    kind = "codebook"

    def gather(self, view: BatchView) -> Sums:
        output = view.model.output
        assert isinstance(output, Discrete)
        return dict(enumerate(codebook_stats(output, view.features)))

    def update(self, state: State, sums: Sums) -> Outcome:
        output = state.current.model.output
        assert isinstance(output, Discrete)
        by_stream = [sums[stream] for stream in range(output.streams)]
        output, distortion = update_codebook(output, by_stream)
        return state.with_model(output=output), {"distortion": distortion}


@dataclass(frozen=True, eq=False)
class MixtureSeeds(Pass):
    """Every pdf gets its whole share of Gaussians at once, scattered about its mean."""

    kind = "seeds"

    target_gaussians: int  # in the whole model

    def gather(self, view: BatchView) -> Sums:
        return {"occupancy": view.pdf_occupancy.per_class()}

    def update(self, state: State, sums: Sums) -> Outcome:
        gmm = diagonal_output(state, "K-means")
        occupancy = sums["occupancy"].float()
        output = mix_up(gmm, occupancy, self.target_gaussians, self.stage.update, self.resources.seed)
        return state.with_model(output=output), {}


class MixtureClusters(Pass):
    """One step of k-means within each pdf. Each cluster becomes a Gaussian."""

    kind = "k-means"

    def gather(self, view: BatchView) -> Sums:
        gmm = diagonal_output(view.state, "K-means")
        return {"moments": nearest_mean_moments(gmm, view.features, view.pdf_occupancy)}

    def update(self, state: State, sums: Sums) -> Outcome:
        output, _ = outputs.update(state.current.model.output, sums["moments"], self.stage.update)
        return state.with_model(output=output), {}
