"""The passes of speaker-adaptive training: fMLLR, VTLN, and the Gaussians for a speaker not yet adapted to."""

from dataclasses import dataclass, replace

from gmmhmm.features.warping import warp_factor, warp_transforms
from gmmhmm.runtime.ranks import Sums
from gmmhmm.statistics import outputs
from gmmhmm.statistics.affine import identity
from gmmhmm.statistics.speaker_transforms import speaker_stats, speaker_transform
from gmmhmm.threads import parallel_map
from gmmhmm.training.batch_view import BatchView
from gmmhmm.training.passes.base import Outcome, Pass, diagonal_output
from gmmhmm.training.state import State, System


@dataclass(frozen=True)
class _StatsKey:
    """In `Sums`, a speaker's statistics."""

    speaker: int


@dataclass(frozen=True)
class _TransformKey:
    """In `Sums`, a speaker's transform [D, D + 1]. Only one rank has it, so adding leaves it as it is."""

    speaker: int


class SpeakerTransforms(Pass):
    """Each speaker's transform. A rank solves for the speakers that it alone holds, and sends only the answer."""

    kind = "adaptation"
    reads_held_out = True

    def prepare(self, state: State) -> None:
        diagonal_output(state, "Speaker adaptation")

    def gather(self, view: BatchView) -> Sums:
        by_speaker = speaker_stats(
            view.model,
            view.unadapted_features,
            view.features,
            view.pdf_occupancy,
            view.cepstra.offsets,
            view.cepstra.speakers,
        )
        return {_StatsKey(speaker): stats for speaker, stats in by_speaker.items()}

    def condense(self, state: State, sums: Sums, unfinished_speakers: set[int]) -> None:
        """Each finished speaker's statistics give way to a transform, or to nothing if there is too little speech."""
        model = replace(state.current.model, adaptation=self.stage.adaptation)
        finished = [key for key in sums if isinstance(key, _StatsKey) and key.speaker not in unfinished_speakers]
        transforms = parallel_map(lambda key: speaker_transform(model, sums.pop(key)), finished)
        for key, transform in zip(finished, transforms):
            if transform is not None:
                sums[_TransformKey(key.speaker)] = transform.to(self.resources.data.compute.device)

    def update(self, state: State, sums: Sums) -> Outcome:
        self.condense(state, sums, unfinished_speakers=set())
        model = replace(state.current.model, adaptation=self.stage.adaptation)
        speaker_count = int(self.resources.data.speakers.max()) + 1
        transforms = identity(model.front_end.dimension).float().repeat(speaker_count, 1, 1)
        for key, transform in sums.items():
            assert isinstance(key, _TransformKey)
            transforms[key.speaker] = transform.cpu()
        return replace(state, current=System(model, transforms)), {"adapted_speakers": len(sums)}


class SpeakerWarps(SpeakerTransforms):
    """VTLN, in which each speaker's transform is one of a few warps. Also reports the training speakers' factors."""

    def prepare(self, state: State) -> None:
        super().prepare(state)
        warp_transforms(state.current.model.front_end)  # refuses features that cannot be warped

    def update(self, state: State, sums: Sums) -> Outcome:
        state, diagnostics = super().update(state, sums)
        data = self.resources.data
        front_end = state.current.model.front_end
        transforms = state.current.transforms
        assert transforms is not None
        speakers = {data.utterances[number].speaker: data.speakers[number] for number in data.chosen(self.subset)}
        factors = {name: warp_factor(front_end, transforms[speaker]) for name, speaker in speakers.items()}
        return state, diagnostics | {"warp_factors": factors}


class SpeakerIndependent(Pass):
    """The same Gaussians over unadapted features, for a first pass over a new speaker."""

    kind = "speaker-independent"

    def is_needed(self, state: State) -> bool:
        return state.current.transforms is not None

    def gather(self, view: BatchView) -> Sums:
        gmm = diagonal_output(view.state, "Speaker adaptation")
        occupancy = view.pdf_occupancy.of_gaussians(gmm, view.features)
        return {"moments": occupancy.moments(view.unadapted_features)}

    def update(self, state: State, sums: Sums) -> Outcome:
        output, _ = outputs.update(state.current.model.output, sums["moments"], self.stage.update)
        return state.with_model(unadapted_output=output), {}
