"""Recognition of connected words, by beam search through a decoding graph."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from torch import Tensor

from gmmhmm.acoustic.model import Model
from gmmhmm.features.extraction import Extracted
from gmmhmm.graph.decoding import DecodingGraph
from gmmhmm.recognise.transcription import Transcription
from gmmhmm.recognise.word_search import WordSearch
from gmmhmm.search.compute import Compute
from gmmhmm.search.decoder.decoder import Decoder
from gmmhmm.search.lattice.state_lattice import StateLattice
from gmmhmm.search.settings import SearchSettings
from gmmhmm.speakers.pipeline import SpeakerBatch
from gmmhmm.statistics.occupancy import SparseOccupancy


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
        offsets = batch.cepstra.offsets
        frames = [np.zeros(0, np.int32)]
        pdfs = [np.zeros(0, np.int32)]
        weights = [np.zeros(0, np.float32)]
        for first, states in zip(offsets, self._search(batch, None, quick)):
            if states:
                occupancy = states.occupancy(self.model, quick)
                frames.append(occupancy.frames + np.int32(first))
                pdfs.append(occupancy.classes)
                weights.append(occupancy.weights)
        shape = (int(offsets[-1]), self.model.tree.pdf_count)
        return SparseOccupancy(np.concatenate(frames), np.concatenate(pdfs), np.concatenate(weights), shape)

    def transcribe(
        self, batch: SpeakerBatch, audio: Sequence[Extracted], transform: Tensor | None
    ) -> list[Transcription | None]:
        return [
            self._transcription(states, utterance, adapted=transform is not None) if states else None
            for states, utterance in zip(self._search(batch, transform, self.settings), audio)
        ]

    def _search(
        self, batch: SpeakerBatch, transform: Tensor | None, settings: SearchSettings
    ) -> list[StateLattice | None]:
        model, features = batch.search_input(transform)
        return self._decoder(model.output, features, batch.cepstra.offsets, settings, dense=batch.compute.dense)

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
