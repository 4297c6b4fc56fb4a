"""The way of one speaker's utterances from audio and text to alignments."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import TypeVar

from torch import Tensor

from gmmhmm.acoustic.model import Model
from gmmhmm.align import review
from gmmhmm.align.alignment import NO_PATH, NO_WORDS
from gmmhmm.align.anchoring import anchored_pieces
from gmmhmm.align.frame_paths import FramePath, best_paths, first_pass
from gmmhmm.align.pieces import CutUtterance, Piece, Stretch
from gmmhmm.align.review import AlignedUtterance
from gmmhmm.align.slivers import without_slivers
from gmmhmm.align.timing import timed
from gmmhmm.audio.silence import SILENT, STEADY
from gmmhmm.corpus.outcomes import Outcomes
from gmmhmm.corpus.records import Skipped
from gmmhmm.features.extraction import Source
from gmmhmm.graph.pronunciation_table import too_short
from gmmhmm.graph.tokenised import TokenisedTexts
from gmmhmm.search.compute import Compute
from gmmhmm.search.settings import AlignmentSettings
from gmmhmm.speakers.pipeline import SpeakerBatch, SpeakerPipeline, flattened, map_batches
from gmmhmm.speakers.recording import Recording
from gmmhmm.statistics.occupancy import Occupancy
from gmmhmm.threads import parallel_map

Result = TypeVar("Result")
Aligned = dict[str, AlignedUtterance]

_ADAPTATION_FRAMES = 20_000  # more speech than this adds little to a transform
_FMLLR_ITERATIONS = 2


class SpeakerAligner:
    """Aligns one speaker's utterances at a time. Safe to share between threads."""

    def __init__(self, model: Model, settings: AlignmentSettings, compute: Compute) -> None:
        self.settings = settings
        self.pipeline = SpeakerPipeline(model, compute, adapt=settings.adapt, trim=settings.trim)

    def align(
        self, sources: Sequence[Source], texts: Sequence[str], write: Callable[[str, AlignedUtterance], Result]
    ) -> Outcomes[Result]:
        """What `write` makes of each ID and its alignment, or the reason why it has none."""
        speaker = _Speaker(self.pipeline, self.settings, [source.id for source in sources], texts)

        # Read, and find the speech.
        recordings: Outcomes[Recording] = self.pipeline.read(sources).then(speaker.alignable)
        utterances = speaker.cut(recordings.results)

        # Adapt, search and time.
        transform = speaker.adapt(utterances)
        aligned = speaker.search(utterances, transform)

        # Try again where the result shows a fault, and write.
        aligned = speaker.reviewed(aligned, transform)
        return recordings.then(
            lambda name, _: write(name, aligned[name]) if aligned[name].alignment.words else Skipped(name, NO_PATH)
        )


class _Speaker:
    """The steps, for one speaker's transcripts. Each takes and gives its records by utterance ID."""

    def __init__(
        self, pipeline: SpeakerPipeline, settings: AlignmentSettings, ids: Sequence[str], texts: Sequence[str]
    ) -> None:
        self._pipeline = pipeline
        self._model = pipeline.model
        self._settings = settings
        self._tokenised = TokenisedTexts.of(texts, self._model)
        self._transcripts = dict(zip(ids, self._tokenised.transcripts))
        self._fewest_frames = self._tokenised.table.fewest_frames(self._model.topology)

    def alignable(self, name: str, recording: Recording) -> Recording | Skipped:
        """The recording, untrimmed if its words need that; or the reason why they cannot be in it."""
        transcript = self._transcripts[name]
        if not transcript.tokens:
            return Skipped(name, NO_WORDS)
        needed = int(self._fewest_frames[transcript.words].sum())
        frames = len(recording.audio.cepstra)
        if frames < needed and not self._is_long(recording):
            return Skipped(name, too_short(frames, needed, self._model.front_end.settings.seconds_per_frame))
        if recording.audio.is_silent:
            return Skipped(name, SILENT)
        if recording.is_steady and not self._tokenised.table.is_one_phone(transcript.words):  # which may be held
            return Skipped(name, STEADY)
        return recording.untrimmed() if len(recording.timeline.kept) < needed <= frames else recording

    def cut(self, recordings: Mapping[str, Recording], anchored: Collection[str] = ()) -> dict[str, CutUtterance]:
        """A short recording is one piece. A long one, or one of `anchored`, is cut at anchors."""

        def cut(name: str) -> CutUtterance:
            recording = recordings[name]
            transcript = self._transcripts[name]
            if name in anchored or self._is_long(recording):
                (batch,) = SpeakerPipeline(self._model, Compute()).batches([recording.cepstra])
                pieces = anchored_pieces(batch.search_input(None), transcript.words, self._tokenised.table)
                return CutUtterance(recording, transcript, pieces, is_forced=False)
            whole = Piece(first=0, end=len(recording.cepstra), first_word=0, end_word=len(transcript.words))
            return CutUtterance(recording, transcript, [whole], is_forced=True)

        return dict(zip(recordings, parallel_map(cut, recordings)))

    def adapt(self, utterances: Mapping[str, CutUtterance]) -> Tensor | None:
        """The speaker's transform, from an even sample of the stretches."""
        if not self._pipeline.adapts:
            return None
        stretches = _stretches(utterances)
        frames = sum(len(stretch.cepstra) for stretch in stretches)
        sample = stretches[:: max(1, frames // _ADAPTATION_FRAMES)]

        def pdfs(batch: SpeakerBatch) -> Occupancy:
            graphs = self._tokenised.graphs([stretch.words for stretch in sample[batch.members]])
            return first_pass(batch, graphs, self._settings.beam)

        batches = self._pipeline.batches([stretch.cepstra for stretch in sample])
        return self._pipeline.transform(batches, pdfs, iterations=_FMLLR_ITERATIONS)

    def search(self, utterances: Mapping[str, CutUtterance], transform: Tensor | None) -> Aligned:
        """The best path through each piece, with its times."""
        stretches = _stretches(utterances)

        def search(batch: SpeakerBatch) -> list[FramePath | None]:
            graphs = self._tokenised.graphs([stretch.words for stretch in stretches[batch.members]])
            return best_paths(batch, graphs, transform, self._settings.beam)

        batches = self._pipeline.batches([stretch.cepstra for stretch in stretches])
        paths = iter(flattened(map_batches(search, batches)))
        return {name: self._timed(utterance, paths, transform) for name, utterance in utterances.items()}

    def reviewed(self, aligned: Aligned, transform: Tensor | None) -> Aligned:
        """The alignments after the second tries that they call for, which is usually none."""
        # A word has reached across a cut, into a scrap of noise.
        aligned = self._retried(aligned, self.cut(review.without_scraps(aligned)), transform)

        # Words may have been spoken in what was left out.
        aligned = self._retried(aligned, self.cut(review.untrimmed(aligned)), transform)

        if self._settings.long_seconds < math.inf:
            # The transcript and the audio differ, so force is the wrong tool.
            misfits = {name: result.recording for name, result in aligned.items() if result.is_misfit}
            aligned = self._retried(aligned, self.cut(misfits, anchored=misfits), transform)

            # Music has passed for speech.
            among_sound = review.normalised_over_clear_speech(aligned, self._model) if self._settings.trim else {}
            aligned = self._retried(aligned, self.cut(among_sound, anchored=among_sound), transform)

        # The speaker was normalised over much besides the words.
        renormalised = review.normalised_over_words(aligned) if self._settings.trim else {}
        anchored = {name for name, result in aligned.items() if not result.utterance.is_forced}
        return self._retried(aligned, self.cut(renormalised, anchored), transform)

    def _retried(self, aligned: Aligned, utterances: Mapping[str, CutUtterance], transform: Tensor | None) -> Aligned:
        """`aligned`, with those of `utterances` that do better when they are cut in this way."""
        if not utterances:
            return aligned
        if 2 * len(utterances) > len(aligned):  # the transform was learnt mostly from what is in doubt
            transform = self.adapt({name: result.utterance for name, result in aligned.items()} | dict(utterances))
        again = self.search(utterances, transform)
        return aligned | {
            name: result for name, result in again.items() if review.is_improvement(aligned[name], result)
        }

    def _is_long(self, recording: Recording) -> bool:
        """By its speech, so that the silence around that changes nothing."""
        timeline = recording.timeline
        seconds = timeline.duration * len(timeline.kept) / len(timeline.is_kept)
        return seconds > self._settings.long_seconds

    def _timed(
        self, utterance: CutUtterance, paths: Iterator[FramePath | None], transform: Tensor | None
    ) -> AlignedUtterance:
        """Takes one of `paths` for each of the utterance's stretches."""
        searched = {piece: next(paths) for piece in utterance.pieces if piece.is_aligned}
        found = {
            piece: without_slivers(path, piece, utterance.recording)
            for piece, path in searched.items()
            if path is not None
        }
        alignment = timed(self._model, utterance, found, adapted=transform is not None)
        return AlignedUtterance(alignment, utterance, found, transform)


def _stretches(utterances: Mapping[str, CutUtterance]) -> list[Stretch]:
    return flattened([utterance.stretches() for utterance in utterances.values()])
