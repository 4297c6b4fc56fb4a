"""Recognition of connected words, by beam search through a decoding graph."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from torch import Tensor

from gmmhmm.acoustic.model import Model
from gmmhmm.features.extraction import Extracted
from gmmhmm.graph.decoding import DecodingGraph
from gmmhmm.recognise.device_steps import K2SearchStep, NativeSearchStep
from gmmhmm.recognise.transcription import Transcription
from gmmhmm.recognise.word_search import WordSearch
from gmmhmm.search.compute import Compute
from gmmhmm.search.decoder.decoder import Decoder
from gmmhmm.search.lattice.state_lattice import StateLattice
from gmmhmm.search.settings import SearchSettings
from gmmhmm.speakers.device.sharing import request
from gmmhmm.speakers.pipeline import SpeakerBatch
from gmmhmm.statistics.occupancy import SparseOccupancy

Result = TypeVar("Result")


class ContinuousSearch(WordSearch):
    no_result = "no path of the grammar is as long as the audio"
    may_find_nothing = True

    def __init__(self, model: Model, graph: DecodingGraph, settings: SearchSettings, compute: Compute) -> None:
        self.model = model
        self.settings = settings.suited(model.tree.uses_context)
        self.words = graph.words
        self.notes = graph.notes
        self._decoder = Decoder(graph, model)
        self.engine = self._decoder.engine(settings, compute.device.type)

    def first_pass(self, batch: SpeakerBatch) -> SparseOccupancy:
        """Posteriors of the pdfs from a quick search."""
        quick = replace(
            self.settings,
            beam=0.75 * self.settings.beam,
            max_active=max(self.settings.max_active // 4, 10),
            lattice_beam=min(30.0, self.settings.lattice_beam),
        )
        parts = self._search(batch, None, quick, lambda _, states: states.occupancy(self.model, quick))
        return batch.joined_occupancy(parts)

    def transcribe(
        self, batch: SpeakerBatch, audio: Sequence[Extracted], transform: Tensor | None
    ) -> list[Transcription | None]:
        def transcription(place: int, states: StateLattice) -> Transcription:
            return self._transcription(states, audio[place], adapted=transform is not None)

        return self._search(batch, transform, self.settings, transcription)

    def _search(
        self,
        batch: SpeakerBatch,
        transform: Tensor | None,
        settings: SearchSettings,
        read: Callable[[int, StateLattice], Result],
    ) -> list[Result | None]:
        """What `read` makes of each utterance's place in the batch and its lattice, or None where there is none."""
        if not batch.compute.dense:
            model, features = batch.search_input(transform)
            lattices = self._decoder(model.output, features, batch.cepstra.offsets, settings)
            return [read(place, states) if states else None for place, states in enumerate(lattices)]

        uses_k2 = self._decoder.engine(settings, batch.compute.device.type) == "k2"
        step = (K2SearchStep if uses_k2 else NativeSearchStep)(batch.model_for(transform), self._decoder, settings)

        def search(place: int, features: Tensor) -> Result | None:
            states = request(step, features, len(features))
            return read(place, states) if states else None  # at once, since a lattice of states is large

        return batch.map_utterances(search, transform)

    def _transcription(self, states: StateLattice, audio: Extracted, *, adapted: bool) -> Transcription:
        lattice = states.words(self._decoder.graph, self.model, self.settings)
        return Transcription(
            words=lattice.best(self.settings.lm_weight, self.settings.insertion_penalty),
            duration=audio.duration,
            complete=states.complete,
            adapted=adapted,
            sample_rate=audio.source_rate,
            _lattice=lattice,
            _settings=self.settings,
        )
