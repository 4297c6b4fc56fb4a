"""The word error rate of the held-out utterances."""

from dataclasses import dataclass, field

import torch

from gmmhmm.graph.decoding import compile_graph
from gmmhmm.graph.settings import GraphSettings
from gmmhmm.report.scoring import WordErrors, word_errors
from gmmhmm.runtime.ranks import Sums
from gmmhmm.search.decoder.decoder import Decoder
from gmmhmm.search.settings import SearchSettings
from gmmhmm.training.batch_view import BatchView
from gmmhmm.training.passes.base import Outcome, Pass
from gmmhmm.training.state import State


@dataclass(frozen=True, eq=False)
class HeldOutErrors(Pass):
    """Held-out speakers are adapted to with their transcripts, so a speaker-adapted figure is optimistic."""

    kind = "validation"
    reads_training = False
    reads_held_out = True

    _decoders: list[Decoder] = field(default_factory=list)

    def is_needed(self, state: State) -> bool:
        return bool((self.resources.data.held_out & self.resources.data.usable).any())

    def prepare(self, state: State) -> None:
        model = state.current.model
        self._decoders[:] = [Decoder(compile_graph(model, self.resources.grammar, GraphSettings()), model)]

    def gather(self, work: BatchView) -> Sums:
        decoder, model, errors = self._decoders[0], work.state.current.model, WordErrors()
        search = SearchSettings(engine="native", lattice_beam=0.0).suited(model.tree.uses_context)
        for number, states in zip(
            work.batch.numbers, decoder(model.output, work.features, work.cepstra.offsets, search)
        ):
            lattice = states.words(decoder.graph, model, search) if states else None
            heard = lattice.text(search.lm_weight, search.insertion_penalty) if lattice else ""
            errors += word_errors(work.data.utterances[number].text or "", heard)
        return {"errors": torch.tensor([errors.errors, errors.words], dtype=torch.float64)}

    def update(self, state: State, sums: Sums) -> Outcome:
        self._decoders.clear()
        errors, words = sums["errors"].tolist()
        return state, {"valid_wer": 100 * errors / max(words, 1)}
