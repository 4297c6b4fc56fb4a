"""Recognition of connected words, by beam search through a decoding graph."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from torch import Tensor

from gmmhmm.acoustic.model import Model
from gmmhmm.features.extraction import Extracted
from gmmhmm.features.front_end import Cepstra
from gmmhmm.graph.decoding import DecodingGraph
from gmmhmm.kernels.ragged import balanced_runs
from gmmhmm.lazy import cached_property
from gmmhmm.recognise.device_steps import K2SearchStep, NativeSearchStep
from gmmhmm.recognise.pieces import Piece, pieces_of
from gmmhmm.recognise.transcription import Transcription
from gmmhmm.recognise.word_search import FMLLR_ITERATIONS, SpeakerWords, WordSearch
from gmmhmm.search.compute import Compute
from gmmhmm.search.decoder.decoder import Decoder
from gmmhmm.search.lattice.rescoring import rescored
from gmmhmm.search.lattice.state_lattice import StateLattice
from gmmhmm.search.lattice.word_lattice import Lattice
from gmmhmm.search.settings import SearchSettings
from gmmhmm.speakers.device.sharing import hold_memory, request
from gmmhmm.speakers.lattice_adaptation import LatticeAdapter
from gmmhmm.speakers.pipeline import SpeakerBatch, SpeakerPipeline, flattened, map_batches
from gmmhmm.speakers.recording import Recording
from gmmhmm.statistics.occupancy import SparseOccupancy
from gmmhmm.threads import parallel_map

Result = TypeVar("Result")

_FIRST_PASS_FRAMES = 6000  # enough for a transform that the lattices will then improve
_BLOCK_FRAMES = 40_000  # whose lattices of states are held, and adapted to, together
_LATTICE_BYTES_PER_FRAME = 2400
_RESCORING_BEAM = 110.0  # the least lattice beam under a pruned language model, and the beam of its rescoring


class _Narrowing(NamedTuple):
    """Of the first pass, against the full search."""

    beam_share: float
    active_divisor: int


_QUICK_PASS = _Narrowing(beam_share=0.75, active_divisor=4)
_ROUGH_PASS = _Narrowing(beam_share=0.7, active_divisor=6)  # where the lattices will improve its transform


class _PieceWords(NamedTuple):
    lattice: Lattice  # on the clock of the recording's kept frames
    complete: bool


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
        self._whole_model = graph.whole_model
        self._cuts_long_recordings = bool(graph.whole_model or model.network) and not graph.is_grammar
        least_beam = _RESCORING_BEAM if graph.whole_model else 0.0
        self._searching = replace(self.settings, lattice_beam=max(self.settings.lattice_beam, least_beam))

    def transcribe(self, pipeline: SpeakerPipeline, recordings: Sequence[Recording]) -> SpeakerWords:
        pieces = flattened([self._pieces(recording, place) for place, recording in enumerate(recordings)])
        lengths = np.array([len(piece.cepstra) for piece in pieces])
        # The first pass hears all of a speaker with little speech, and Gaussians then keep its transform.
        readapts = bool(lengths.sum() > _FIRST_PASS_FRAMES or self.model.network)
        transform = self._first_transform(pipeline, [piece.cepstra for piece in pieces], readapts=readapts)
        adapted = transform is not None

        if pipeline.compute.dense:
            hold_memory(min(lengths.sum(), _BLOCK_FRAMES) * _LATTICE_BYTES_PER_FRAME)
        by_recording: list[list[_PieceWords | None]] = [[] for _ in recordings]
        for block in balanced_runs(lengths, _BLOCK_FRAMES):
            found = self._block_words(pipeline, pieces[block], transform, readapts=readapts)
            for piece, words in zip(pieces[block], found):
                by_recording[piece.recording].append(words)
        transcriptions = [
            self._transcription(parts, recording.audio, adapted=adapted)
            for parts, recording in zip(by_recording, recordings)
        ]
        return SpeakerWords(transcriptions, adapted)

    @cached_property
    def _adapter(self) -> LatticeAdapter:
        return LatticeAdapter(self.model, self.settings)

    def _pieces(self, recording: Recording, place: int) -> list[Piece]:
        return pieces_of(recording, place) if self._cuts_long_recordings else [Piece(place, 0, recording.cepstra)]

    def _first_transform(
        self, pipeline: SpeakerPipeline, stretches: Sequence[np.ndarray], *, readapts: bool
    ) -> Tensor | None:
        """From a sample of the stretches, or from all if the sample has too little speech."""
        first_pass = partial(self._first_pass, _ROUGH_PASS if readapts else _QUICK_PASS)

        def estimated(chosen: Sequence[np.ndarray]) -> Tensor | None:
            return pipeline.transform(pipeline.batches(chosen), first_pass, iterations=FMLLR_ITERATIONS)

        if not pipeline.adapts or not stretches:
            return None
        sample = stretches[:: math.ceil(sum(map(len, stretches)) / _FIRST_PASS_FRAMES)]
        transform = estimated(sample)
        return estimated(stretches) if transform is None and len(sample) < len(stretches) else transform

    def _first_pass(self, narrowing: _Narrowing, batch: SpeakerBatch) -> SparseOccupancy:
        """Posteriors of the pdfs from a quick search."""
        quick = replace(
            self.settings,
            beam=narrowing.beam_share * self.settings.beam,
            max_active=max(self.settings.max_active // narrowing.active_divisor, 10),
            lattice_beam=min(30.0, self.settings.lattice_beam),
        )
        parts = self._search(batch, None, quick, lambda states: states.occupancy(self.model, quick))
        return batch.joined_occupancy(parts)

    def _block_words(
        self, pipeline: SpeakerPipeline, pieces: Sequence[Piece], transform: Tensor | None, *, readapts: bool
    ) -> list[_PieceWords | None]:
        stretches = [piece.cepstra for piece in pieces]

        def search(batch: SpeakerBatch) -> list[StateLattice | None]:
            return self._search(batch, transform, self._searching, lambda states: states)

        lattices = flattened(map_batches(search, pipeline.batches(stretches)))
        if transform is not None and readapts:
            block = SpeakerBatch(slice(len(pieces)), pipeline.compute, self.model, Cepstra.of_one_speaker(stretches))
            lattices = self._adapter(block, transform, lattices)
        return parallel_map(lambda place: self._words(lattices[place], pieces[place]), range(len(pieces)))

    def _search(
        self,
        batch: SpeakerBatch,
        transform: Tensor | None,
        settings: SearchSettings,
        read: Callable[[StateLattice], Result],
    ) -> list[Result | None]:
        """What `read` makes of each stretch's lattice, or None where there is none."""
        if not batch.compute.dense:
            model, features = batch.search_input(transform)
            lattices = self._decoder(model.output, features, batch.cepstra.offsets, settings)
            return [read(states) if states else None for states in lattices]

        uses_k2 = self._decoder.engine(settings, batch.compute.device.type) == "k2"
        step = (K2SearchStep if uses_k2 else NativeSearchStep)(batch.model_for(transform), self._decoder, settings)

        def search(_: int, features: Tensor) -> Result | None:
            states = request(step, features, len(features))
            return read(states) if states else None  # at once, since a lattice of states is large

        return batch.map_utterances(search, transform)

    def _words(self, states: StateLattice | None, piece: Piece) -> _PieceWords | None:
        if states is None:
            return None
        states = replace(states, frames=states.frames + np.int32(piece.first_frame))
        lattice = states.words(self._decoder.graph, self.model, self._searching)
        if self._whole_model:
            weights = self.settings.lm_weight, self.settings.insertion_penalty
            lattice = rescored(lattice, self._whole_model, *weights, beam=self._searching.lattice_beam)
            lattice = lattice.pruned(*weights, beam=self.settings.lattice_beam)
        return _PieceWords(lattice, states.complete)

    def _transcription(
        self, parts: Sequence[_PieceWords | None], audio: Extracted, *, adapted: bool
    ) -> Transcription | None:
        found = [part for part in parts if part]
        if len(found) < len(parts):
            return None
        lattice = Lattice.joined([part.lattice for part in found])
        return Transcription(
            words=lattice.best(self.settings.lm_weight, self.settings.insertion_penalty),
            duration=audio.duration,
            complete=all(part.complete for part in found),
            adapted=adapted,
            sample_rate=audio.source_rate,
            _lattice=lattice,
            _settings=self.settings,
        )
