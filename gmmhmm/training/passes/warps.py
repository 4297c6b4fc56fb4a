"""The pass that picks each speaker's warp factor."""

from gmmhmm.features.warping import warp_factor, warp_transforms
from gmmhmm.runtime.ranks import Sums
from gmmhmm.training.passes.base import Outcome
from gmmhmm.training.passes.transforms import SpeakerTransforms
from gmmhmm.training.state import State


class SpeakerWarps(SpeakerTransforms):
    """Also reports the training speakers' factors."""

    def prepare(self, state: State) -> None:
        super().prepare(state)
        warp_transforms(state.current.model.front_end)  # refuses features that cannot be warped

    def update(self, state: State, sums: Sums) -> Outcome:
        state, record = super().update(state, sums)
        data, front_end, transforms = self.resources.data, state.current.model.front_end, state.current.transforms
        assert transforms is not None
        rows = {data.utterances[number].speaker: data.speakers[number] for number in data.chosen(self.subset)}
        return state, record | {"warp_factors": {name: warp_factor(front_end, transforms[rows[name]]) for name in rows}}
