"""The word error rate of the held-out utterances."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import torch

from gmmhmm.graph.decoding import compile_graph
from gmmhmm.graph.settings import GraphSettings
from gmmhmm.report.scoring import WordErrors, word_errors
from gmmhmm.runtime.ranks import Sums
from gmmhmm.search.decoder.decoder import Decoder
from gmmhmm.search.settings import SearchSettings
from gmmhmm.speakers.pipeline import SearchInput
from gmmhmm.training.batch_view import BatchView
from gmmhmm.training.passes.base import Outcome, Pass
from gmmhmm.training.state import State


@dataclass(frozen=True, eq=False)
class HeldOutErrors(Pass):
    """Decodes the held-out utterances, and leaves the model as it is.

    Held-out speakers are adapted to with their transcripts, so a speaker-adapted figure is optimistic.
    """

    kind = "validation"
    reads_training = False
    reads_held_out = True

    # One decoder from `prepare` to `update`, and otherwise none. A list, since the record is frozen.
    _decoders: list[Decoder] = field(default_factory=list)

    def is_needed(self, state: State) -> bool:
        data = self.resources.data
        return bool((data.held_out & data.usable).any())

    def prepare(self, state: State) -> None:
        model = state.current.model
        graph = compile_graph(model, self.resources.grammar, GraphSettings())
        self._decoders[:] = [Decoder(graph, model)]

    def gather(self, view: BatchView) -> Sums:
        total = WordErrors()
        for number, hypothesis in zip(view.batch.numbers, self._hypotheses(view)):
            reference = view.data.utterances[number].text or ""
            total += word_errors(reference, hypothesis)
        return {"errors and words": torch.tensor([total.errors, total.words], dtype=torch.float64)}

    def _hypotheses(self, view: BatchView) -> Iterator[str]:
        """The best text of each utterance, which is empty if it has no path."""
        (decoder,) = self._decoders
        offsets = view.cepstra.offsets
        model = view.model.for_search
        search = SearchSettings(engine="native", lattice_beam=0.0).suited(model.tree.uses_context)
        for features in view.features.split(np.diff(offsets).tolist()):  # singly, since a network's table is large
            own_offsets = np.array([0, len(features)])
            (states,) = decoder(
                model.output, SearchInput.of(model, features, own_offsets).features, own_offsets, search
            )
            lattice = states.words(decoder.graph, model, search) if states else None
            yield lattice.text(search.lm_weight, search.insertion_penalty) if lattice else ""

    def update(self, state: State, sums: Sums) -> Outcome:
        self._decoders.clear()
        errors, words = sums["errors and words"].tolist()
        return state, {"valid_wer": 100 * errors / max(words, 1)}
