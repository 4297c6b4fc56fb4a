"""Forced alignment."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from gmmhmm import schema
from gmmhmm.acoustic.model import Model, with_lexicon
from gmmhmm.acoustic.network import with_network
from gmmhmm.acoustic.topology import SILENCE
from gmmhmm.acoustic.tree import ROOT
from gmmhmm.align.anchoring import Anchoring, Piece
from gmmhmm.align.background import background_scores
from gmmhmm.align.confidence import POSTERIOR_SCALE, agreement, confidences
from gmmhmm.errors import UserError, UtteranceError
from gmmhmm.features.extraction import Extracted
from gmmhmm.formats.intervals import Segment
from gmmhmm.graph.pronunciation_table import PronunciationTable, too_short
from gmmhmm.graph.transcript import TranscriptGraphs, transcript_graphs
from gmmhmm.kernels.ragged import runs_of
from gmmhmm.search.compute import Compute
from gmmhmm.search.settings import AlignmentSettings
from gmmhmm.search.trellis.banded import Pruning
from gmmhmm.search.trellis.posteriors import Posteriors, posteriors
from gmmhmm.speakers.pipeline import Part, Source, adapt, make_parts, map_parts, map_speakers, only, read_speaker
from gmmhmm.text.tokeniser import Token
from gmmhmm.threads import parallel_map

NO_PATH = "no path through its transcript was found, even with a wide beam; check that they match"

_LEXICAL_SCALE = 5.0  # of pronunciation and silence probabilities against the acoustic scores
_ADAPTATION_FRAMES = 20_000  # more speech than this adds little to a transform


@dataclass(frozen=True)
class Flag:
    """A place where the audio and the transcript disagree."""

    kind: str  # untranscribed, unspoken or mismatched
    start: float
    end: float
    text: str


@dataclass(frozen=True)
class Alignment:
    """Pauses are the gaps between segments."""

    words: list[Segment]
    phones: list[Segment]
    duration: float
    confidence: float  # of the utterance, from 0 to 1
    flags: list[Flag]
    unknown_words: list[str]  # aligned as spoken noise
    adapted: bool  # whether the model was adapted to the speaker
    sample_rate: int  # of the audio as it was given


class _Stretch(NamedTuple):
    """A piece of one utterance that is aligned on its own."""

    utterance: int
    piece: Piece


class _Frames(NamedTuple):
    """The best path through one stretch."""

    word: np.ndarray
    instance: np.ndarray
    phone: np.ndarray
    pdf: np.ndarray
    fit: np.ndarray
    word_posterior: np.ndarray
    phone_posterior: np.ndarray


class Found(NamedTuple):
    """What the search found in one utterance."""

    audio: Any
    tokens: list[Token]
    pieces: list[Piece]
    paths: dict[Piece, _Frames | None]
    transform: Tensor | None


class Aligner:
    """Finds when each word and phone of a transcript was spoken.

    `lexicon` is a file, "english" or "graphemes", in place of the model's own. Further keywords are the
    `alignment.*` settings of `gmmhmm align`: `beam`, `adapt` and `long_seconds`. A `network` scores the frames in
    place of the model's Gaussians, as in `Recognizer`.
    """

    def __init__(
        self,
        model: Model,
        lexicon: str | Path | None = None,
        *,
        network: torch.nn.Module | None = None,
        device: str | torch.device = "cpu",
        **settings: Any,
    ) -> None:
        model = with_network(with_lexicon(model, lexicon), network)
        self._core = SpeakerAligner(model, schema.build(AlignmentSettings, settings), Compute.on(device))

    def align(self, audio: Any, text: str, *, sample_rate: int | None = None) -> Alignment:
        """`audio` is a path, or samples at `sample_rate`, which defaults to the model's."""
        return only(self.align_batch([audio], [text], sample_rate=sample_rate))

    def align_batch(
        self,
        audios: Sequence[Any],
        texts: Sequence[str],
        *,
        speakers: Sequence[Hashable] | None = None,
        sample_rate: int | None = None,
    ) -> list[Alignment | UtteranceError]:
        """Items of one speaker are normalised and adapted together. An item that fails gives its error."""
        if len(audios) != len(texts):
            raise UserError(f"There are {len(audios)} recordings but {len(texts)} transcripts.")
        core = self._core
        return map_speakers(
            lambda indices, sources: core(sources, [texts[index] for index in indices]),
            *(audios, speakers, sample_rate, core.model, core.compute),
        )


@dataclass(frozen=True)
class SpeakerAligner:
    model: Model
    settings: AlignmentSettings
    compute: Compute

    def __call__(self, sources: Sequence[Source], texts: Sequence[str]) -> list[Alignment | str]:
        """Each utterance's alignment, or the reason why it has none."""
        return [found if isinstance(found, str) else self._assemble(*found) for found in self.search(sources, texts)]

    def search(self, sources: Sequence[Source], texts: Sequence[str]) -> list[Found | str]:
        model = self.model
        lexicon = model.lexicon.extended(texts, model.topology.phones)
        tokens = [lexicon.tokenize(text) for text in texts]
        distinct = dict.fromkeys([None, *(token.word for own in tokens for token in own)])
        vocabulary = PronunciationTable.of(list(distinct), lexicon, model.topology, model.silence_probability)
        words = [vocabulary.numbers([token.word for token in own]) for own in tokens]
        audio = read_speaker(sources, model, self.compute)
        fewest = vocabulary.fewest_frames(model.topology)
        outcomes = parallel_map(lambda pair: self._pieces(*pair, vocabulary, fewest), zip(audio, words))
        stretches = [
            _Stretch(index, piece)
            for index, pieces in enumerate(outcomes)
            if not isinstance(pieces, str)
            for piece in pieces
            if piece.forced or not piece.fault
        ]
        cepstra = [audio[i].cepstra[piece.first : piece.end] for i, piece in stretches]  # type: ignore[union-attr]
        transcripts = [words[i][piece.first_word : piece.end_word] for i, piece in stretches]

        def graphs_of(chosen: Sequence[np.ndarray]) -> TranscriptGraphs:
            return transcript_graphs(chosen, vocabulary, model.topology, model.tree.uses_context)

        transform = None
        if self.settings.adapt and model.adaptation != "none":
            step = max(1, sum(map(len, cepstra)) // _ADAPTATION_FRAMES)
            parts = make_parts(cepstra[::step], model, self.compute)
            first_pass = map_parts(lambda part: self._first_pass(part, graphs_of(transcripts[::step][part.run])), parts)
            transform = adapt(parts, first_pass, rounds=2)
        parts = make_parts(cepstra, model, self.compute)
        paths = map_parts(
            lambda part: self._best_paths(part, graphs_of(transcripts[part.run]).timed(model), transform), parts
        )
        found: list[dict[Piece, _Frames | None]] = [{} for _ in sources]
        for stretch, path in zip(stretches, (path for own in paths for path in own)):
            found[stretch.utterance][stretch.piece] = path
        return [
            pieces if isinstance(pieces, str) else Found(audio[i], tokens[i], pieces, found[i], transform)
            for i, pieces in enumerate(outcomes)
        ]

    def _pieces(
        self, audio: Extracted | str, words: np.ndarray, vocabulary: PronunciationTable, fewest: np.ndarray
    ) -> list[Piece] | str:
        if isinstance(audio, str):
            return audio
        if not len(words):
            return "the transcript has no words"
        frames, needed = len(audio.cepstra), int(fewest[words].sum())
        if audio.duration > self.settings.long_seconds:
            model, features = make_parts([audio.cepstra], self.model, Compute())[0].view(None)
            return Anchoring(model, features, words, vocabulary).pieces()
        if frames < needed:
            return too_short(frames, needed, self.model.front_end.settings.seconds_per_frame)
        return [Piece(0, frames, 0, len(words))]

    def _posteriors(
        self, part: Part, view: tuple[Model, Tensor], graphs: TranscriptGraphs, pruning: Pruning
    ) -> Posteriors:
        return posteriors(
            *view, graphs, part.cepstra.offsets, pruning, dense=part.compute.dense, lexical_scale=_LEXICAL_SCALE
        )

    def _first_pass(self, part: Part, graphs: TranscriptGraphs) -> Any:
        best = self._posteriors(part, part.view(None), graphs, Pruning.best_path(self.settings.beam))
        return best.occupancy(graphs.pdfs(self.model.tree), self.model.tree.pdf_count)

    def _best_paths(self, part: Part, graphs: TranscriptGraphs, transform: Tensor | None) -> list[_Frames | None]:
        view, offsets, beam = part.view(transform), part.cepstra.offsets, self.settings.beam
        best = self._posteriors(part, view, graphs, Pruning.best_path(beam))
        soft = self._posteriors(part, view, graphs, Pruning(beam / 2, POSTERIOR_SCALE, False, 0.01)).cells()
        cells, path, fit = best.cells(), np.zeros(offsets[-1], np.int32), -background_scores(*view)
        path[cells.frames] = cells.states
        fit[cells.frames] += cells.scores
        phones = np.append(self.model.topology.root_phones, [SILENCE, SILENCE])[graphs.states[:, ROOT]]
        columns = [x[path] for x in (graphs.words, graphs.instances, phones, graphs.pdfs(self.model.tree))]
        phone_keys = graphs.words * len(self.model.topology.phones) + phones
        columns += [fit, agreement(soft, graphs.words, path), agreement(soft, phone_keys, path)]
        return [
            _Frames(*(column[first:end] for column in columns)) if aligned else None
            for first, end, aligned in zip(offsets, offsets[1:], best.log_likelihood.isfinite().tolist())
        ]

    def _assemble(
        self,
        audio: Any,
        tokens: list[Token],
        pieces: list[Piece],
        paths: dict[Piece, _Frames | None],
        transform: Tensor | None,
    ) -> Alignment | str:
        def times(frames: np.ndarray) -> list[float]:
            seconds = np.where(
                frames == len(audio.cepstra), audio.duration, self.model.front_end.boundary_times(frames)
            )
            return np.minimum(seconds.round(6), audio.duration).tolist()

        def segments(
            piece: Piece,
            path: _Frames,
            keys: np.ndarray,
            posterior: np.ndarray,
            numbers: np.ndarray,
            labels: Sequence[str],
        ) -> list[Segment]:
            edges = runs_of(keys)
            at, sure = times(edges + piece.first), confidences(path.fit, posterior, edges).round(4).tolist()
            spoken = np.flatnonzero(path.word[edges[:-1]] >= 0)
            named = zip(spoken.tolist(), numbers[edges[spoken]].tolist())
            return [Segment(labels[number], at[i], at[i + 1], sure[i]) for i, number in named]

        words: list[Segment] = []
        phones: list[Segment] = []
        flags, names = [], self.model.topology.phones
        for piece in pieces:
            path, written = (paths.get(piece), [token.written for token in tokens[piece.first_word : piece.end_word]])
            if path is not None:
                words += segments(piece, path, path.word, path.word_posterior, path.word, written)
                phones += segments(piece, path, path.instance, path.phone_posterior, path.phone, names)
            if piece.fault or path is None:
                start, end = times(np.array([piece.first, piece.end]))
                flags.append(Flag(piece.fault or "mismatched", start, end, " ".join(written)))
        if not words:
            return NO_PATH
        confidence = round(sum(word.confidence for word in words) / len(tokens), 4)
        unknown = [token.written for token in tokens if token.word is None]
        return Alignment(
            words, phones, audio.duration, confidence, flags, unknown, transform is not None, audio.source_rate
        )
