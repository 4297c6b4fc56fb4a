"""The pass that re-estimates the lexicon."""

from dataclasses import replace

from gmmhmm.runtime.ranks import Sums
from gmmhmm.statistics.sums import add_by
from gmmhmm.statistics.transitions import update_lexicon
from gmmhmm.training.batch_view import BatchView
from gmmhmm.training.passes.base import Outcome, Pass
from gmmhmm.training.state import State


class Pronunciations(Pass):
    """Estimates the probability of each pronunciation, and of silence after it."""

    kind = "pronunciations"

    def gather(self, view: BatchView) -> Sums:
        """Counts by event: pronunciation 3 ends in event 7 if silence follows, and otherwise in event 6."""
        event_count = 2 * len(view.pronunciations.log_probability)
        # Arcs that end no word have the event -1, so all are shifted up by one and the first is cut off.
        shifted = add_by(view.graphs.events + 1, view.posteriors.arc_counts, event_count + 1)
        return {"events": shifted.narrow(dim=0, start=1, length=event_count)}

    def update(self, state: State, sums: Sums) -> Outcome:
        counts = sums["events"].numpy().reshape(-1, 2)[1:]  # the first word is spoken noise
        words = [word for word in self.resources.data.words if isinstance(word, str)]  # a phrase has no variants
        lexicon, silence = update_lexicon(state.current.model.lexicon, words, counts)
        lexicon = replace(lexicon, provisional=state.current.model.lexicon.provisional)
        return state.with_model(lexicon=lexicon, silence_probability=silence), {"silence_probability": silence}
