"""The way of one speaker's utterances from audio and text to alignments."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from torch import Tensor

from gmmhmm.acoustic.model import Model
from gmmhmm.align.alignment import NO_PATH, NO_WORDS, Alignment
from gmmhmm.align.anchoring import anchored_pieces
from gmmhmm.align.frame_paths import FramePath, best_paths, first_pass
from gmmhmm.align.pieces import CutUtterance, Piece, Stretch
from gmmhmm.align.timing import timed
from gmmhmm.corpus.outcomes import Outcomes
from gmmhmm.corpus.records import Skipped
from gmmhmm.features.extraction import Extracted, Source
from gmmhmm.graph.pronunciation_table import too_short
from gmmhmm.graph.tokenised import TokenisedTexts
from gmmhmm.search.compute import Compute
from gmmhmm.search.settings import AlignmentSettings
from gmmhmm.speakers.pipeline import SpeakerBatch, SpeakerPipeline, flattened, map_batches
from gmmhmm.statistics.occupancy import Occupancy
from gmmhmm.threads import parallel_map

Result = TypeVar("Result")

_ADAPTATION_FRAMES = 20_000  # more speech than this adds little to a transform
_FMLLR_ITERATIONS = 2


@dataclass(frozen=True, eq=False)
class AlignedUtterance:
    """An alignment, and the frames that it was read from."""

    alignment: Alignment
    audio: Extracted
    paths: dict[Piece, FramePath]
    transform: Tensor | None  # the speaker's


class SpeakerAligner:
    """Aligns one speaker's utterances at a time. Safe to share between threads."""

    def __init__(self, model: Model, settings: AlignmentSettings, compute: Compute) -> None:
        self.model = model
        self.settings = settings
        self.pipeline = SpeakerPipeline(model, compute, adapt=settings.adapt)

    def align(
        self, sources: Sequence[Source], texts: Sequence[str], write: Callable[[str, AlignedUtterance], Result]
    ) -> Outcomes[Result]:
        """What `write` makes of each ID and its alignment, or the reason why it has none."""
        # Read.
        audio = self.pipeline.read(sources)
        tokenised = TokenisedTexts.of(texts, self.model)

        # Find the speech that the transcript accounts for.
        utterances = self._cut(audio, tokenised, [source.id for source in sources])
        stretches = flattened([utterance.stretches() for utterance in utterances.results.values()])

        # Adapt, and search.
        transform = self._transform(stretches, tokenised)
        paths = iter(self._paths(stretches, tokenised, transform))

        # Time, and write.
        aligned: Outcomes[AlignedUtterance] = utterances.then(
            lambda name, utterance: self._timed(name, utterance, paths, transform)
        )
        return aligned.then(write)

    def _cut(self, audio: Outcomes[Extracted], tokenised: TokenisedTexts, ids: list[str]) -> Outcomes[CutUtterance]:
        """A short utterance is one piece. A long one is cut at anchors."""
        transcripts = dict(zip(ids, tokenised.transcripts))
        fewest_frames = tokenised.table.fewest_frames(self.model.topology)

        def cut(name: str) -> CutUtterance | Skipped:
            extracted = audio.results[name]
            transcript = transcripts[name]
            if not transcript.tokens:
                return Skipped(name, NO_WORDS)
            if extracted.duration > self.settings.long_seconds:
                (batch,) = SpeakerPipeline(self.model, Compute()).batches([extracted.cepstra])
                pieces = anchored_pieces(batch.search_input(None), transcript.words, tokenised.table)
                return CutUtterance(extracted, transcript, pieces)
            frames = len(extracted.cepstra)
            needed = int(fewest_frames[transcript.words].sum())
            if frames < needed:
                return Skipped(name, too_short(frames, needed, self.model.front_end.settings.seconds_per_frame))
            whole = Piece(first=0, end=frames, first_word=0, end_word=len(transcript.words))
            return CutUtterance(extracted, transcript, [whole])

        return audio.followed_by(parallel_map(cut, audio.results))

    def _transform(self, stretches: list[Stretch], tokenised: TokenisedTexts) -> Tensor | None:
        """The speaker's transform, from an even sample of the stretches."""
        if not self.pipeline.adapts:
            return None
        frames = sum(len(stretch.cepstra) for stretch in stretches)
        sample = stretches[:: max(1, frames // _ADAPTATION_FRAMES)]

        def pdfs(batch: SpeakerBatch) -> Occupancy:
            graphs = tokenised.graphs([stretch.words for stretch in sample[batch.members]])
            return first_pass(batch, graphs, self.settings.beam)

        batches = self.pipeline.batches([stretch.cepstra for stretch in sample])
        return self.pipeline.transform(batches, pdfs, iterations=_FMLLR_ITERATIONS)

    def _paths(
        self, stretches: list[Stretch], tokenised: TokenisedTexts, transform: Tensor | None
    ) -> list[FramePath | None]:
        def search(batch: SpeakerBatch) -> list[FramePath | None]:
            graphs = tokenised.graphs([stretch.words for stretch in stretches[batch.members]])
            return best_paths(batch, graphs, transform, self.settings.beam)

        batches = self.pipeline.batches([stretch.cepstra for stretch in stretches])
        return flattened(map_batches(search, batches))

    def _timed(
        self, name: str, utterance: CutUtterance, paths: Iterator[FramePath | None], transform: Tensor | None
    ) -> AlignedUtterance | Skipped:
        """Takes one of `paths` for each of the utterance's stretches."""
        searched = {piece: next(paths) for piece in utterance.pieces if piece.is_aligned}
        found = {piece: path for piece, path in searched.items() if path is not None}
        alignment = timed(self.model, utterance, found, adapted=transform is not None)
        if not alignment.words:
            return Skipped(name, NO_PATH)
        return AlignedUtterance(alignment, utterance.audio, found, transform)
