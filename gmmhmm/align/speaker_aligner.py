"""The way of one speaker's utterances from audio and text to alignments."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from torch import Tensor

from gmmhmm.acoustic.model import Model
from gmmhmm.align import review, turns
from gmmhmm.align.alignment import NO_PATH, NO_WORDS, NOTHING_SPOKEN
from gmmhmm.align.anchoring import anchored_pieces
from gmmhmm.align.comments import with_sounding_comments
from gmmhmm.align.frame_paths import FramePath, best_paths, first_pass
from gmmhmm.align.pieces import CutUtterance, Piece, Stretch
from gmmhmm.align.refinement.refining import Found, refined
from gmmhmm.align.review import AlignedUtterance
from gmmhmm.align.slivers import without_needless_stand_ins, without_slivers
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
from gmmhmm.speakers.recording import Recording, normalised_together
from gmmhmm.statistics.occupancy import Occupancy
from gmmhmm.threads import parallel_map

Result = TypeVar("Result")
Aligned = dict[str, AlignedUtterance]
Paths = dict[Piece, FramePath]  # of one utterance; a piece that has no path is missing

_ADAPTATION_FRAMES = 10_000  # with all of a speaker's speech instead, boundaries differ by 0.1 ms on average
_FMLLR_ITERATIONS = 2
_MIN_VOICE_SECONDS = 8.0  # of a labelled speaker's speech; with less, the whole recording's normalisation is better


class SpeakerAligner:
    """Aligns one speaker's utterances at a time. Safe to share between threads."""

    def __init__(
        self,
        model: Model,
        settings: AlignmentSettings,
        compute: Compute,
        *,
        by_turn: bool = True,
        keep_samples: bool = False,
    ) -> None:
        """Without `by_turn`, the speaker labels of a transcript have no effect on its search.

        With `keep_samples`, each aligned utterance has its samples even if refinement does not need them.
        """
        self.settings = settings
        self._by_turn = by_turn
        keep_samples |= settings.refine and model.refiner is not None
        self.pipeline = SpeakerPipeline(
            model, compute, adapt=settings.adapt, trim=settings.trim, keep_samples=keep_samples
        )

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

        # Try again where the result shows a fault, and where labels have shown who speaks when.
        aligned = speaker.reviewed(aligned, transform)
        if self._by_turn:
            aligned = speaker.by_turn(aligned, transform)

        # Place each boundary.
        if self.settings.refine:
            aligned = speaker.refined(aligned)

        # Write.
        return recordings.then(lambda name, _: _reason_to_skip(name, aligned[name]) or write(name, aligned[name]))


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
        if transcript.error:
            return Skipped(name, transcript.error)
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
                # Gaussians are scored on demand, whereas a network's table would take 3 GB an hour.
                (batch,) = SpeakerPipeline(self._model.without_network, Compute()).batches([recording.cepstra])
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
        paths = self._paths(utterances, transform)
        return {name: self._timed(utterance, paths[name], transform) for name, utterance in utterances.items()}

    def _paths(self, utterances: Mapping[str, CutUtterance], transform: Tensor | None) -> dict[str, Paths]:
        stretches = _stretches(utterances)

        def search(batch: SpeakerBatch) -> list[FramePath | None]:
            graphs = self._tokenised.graphs([stretch.words for stretch in stretches[batch.members]])
            return best_paths(batch, graphs, transform, self._settings.beam)

        batches = self._pipeline.batches([stretch.cepstra for stretch in stretches])
        paths = iter(flattened(map_batches(search, batches)))
        return {name: _taken(paths, utterance) for name, utterance in utterances.items()}

    def reviewed(self, aligned: Aligned, transform: Tensor | None) -> Aligned:
        """The alignments after the second tries that they call for, which is usually none."""
        # A comment was skipped, and its neighbours have taken its sound.
        aligned = self._retried(aligned, self._with_sounding_comments(aligned), transform)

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

    def by_turn(self, aligned: Aligned, transform: Tensor | None) -> Aligned:
        """The alignments after each labelled speaker's turns have been normalised and adapted to on their own."""
        labelled = {name: result for name, result in aligned.items() if result.alignment.turns}
        utterances = {name: turns.cut_at_turns(result.utterance, result.paths) for name, result in labelled.items()}
        voices = turns.by_voice(utterances)
        frames = [_frames_near_words(voice, aligned) for voice in voices]
        enough = _MIN_VOICE_SECONDS / self._model.front_end.settings.seconds_per_frame
        has_enough = [sum(map(len, counted.values())) >= enough for counted in frames]
        is_one_voice = len(voices) == 1 and len(labelled) == len(aligned)
        if is_one_voice or not any(has_enough):
            return aligned

        paths: dict[str, Paths] = {name: {} for name in utterances}
        for voice, counted, is_apart in zip(voices, frames, has_enough):
            if is_apart:
                recordings = normalised_together({name: own.recording for name, own in voice.items()}, counted)
                voice = {name: replace(own, recording=recordings[name]) for name, own in voice.items()}
            for name, found in self._paths(voice, self.adapt(voice) if is_apart else transform).items():
                paths[name] |= found
        again = {name: self._timed(utterance, paths[name], transform) for name, utterance in utterances.items()}
        return _with_improvements(aligned, again)

    def refined(self, aligned: Aligned) -> Aligned:
        """The alignments with their boundaries placed finely. Their paths stay as the search found them."""
        found = [Found(result.alignment, result.recording.audio.samples) for result in aligned.values()]
        alignments = refined(found, self._model)
        return {name: replace(aligned[name], alignment=new) for name, new in zip(aligned, alignments)}

    def _with_sounding_comments(self, aligned: Aligned) -> dict[str, CutUtterance]:
        (noise,) = self._tokenised.table.numbers([None])
        changed = {
            name: with_sounding_comments(result.utterance, result.paths, noise) for name, result in aligned.items()
        }
        return {name: utterance for name, utterance in changed.items() if utterance}

    def _retried(self, aligned: Aligned, utterances: Mapping[str, CutUtterance], transform: Tensor | None) -> Aligned:
        """`aligned`, with those of `utterances` that do better when they are cut in this way."""
        if not utterances:
            return aligned
        if 2 * len(utterances) > len(aligned):  # the transform was learnt mostly from what is in doubt
            transform = self.adapt({name: result.utterance for name, result in aligned.items()} | dict(utterances))
        return _with_improvements(aligned, self.search(utterances, transform))

    def _is_long(self, recording: Recording) -> bool:
        """By its speech, so that the silence around that changes nothing."""
        timeline = recording.timeline
        seconds = timeline.duration * len(timeline.kept) / len(timeline.is_kept)
        return seconds > self._settings.long_seconds

    def _timed(self, utterance: CutUtterance, paths: Paths, transform: Tensor | None) -> AlignedUtterance:
        in_order = {piece: paths[piece] for piece in utterance.pieces if piece in paths}
        alignment = timed(self._tokenised, utterance, in_order, adapted=transform is not None)
        return AlignedUtterance(alignment, utterance, in_order, transform)


def _taken(paths: Iterator[FramePath | None], utterance: CutUtterance) -> Paths:
    """One of `paths` for each of the utterance's stretches."""
    taken = {}
    for piece in utterance.pieces:
        path = next(paths) if piece.is_aligned else None
        if path is not None:
            path = without_needless_stand_ins(path, utterance.transcript.tokens[piece.words])
            taken[piece] = without_slivers(path, piece, utterance.recording)
    return taken


def _with_improvements(aligned: Aligned, again: Aligned) -> Aligned:
    return aligned | {name: result for name, result in again.items() if review.is_improvement(aligned[name], result)}


def _frames_near_words(voice: Mapping[str, CutUtterance], aligned: Aligned) -> dict[str, np.ndarray]:
    """Of those in one speaker's pieces, by their numbers in each whole recording."""
    frames = {}
    for name, utterance in voice.items():
        own = np.concatenate([utterance.recording.timeline.kept[piece.frames] for piece in utterance.pieces])
        frames[name] = np.intersect1d(own, aligned[name].frames_near_words(), assume_unique=True)
    return frames


def _reason_to_skip(name: str, result: AlignedUtterance) -> Skipped | None:
    if result.alignment.words:
        return None
    may_be_unspoken = all(token.optional for token in result.utterance.transcript.tokens)
    return Skipped(name, NOTHING_SPOKEN if may_be_unspoken else NO_PATH)


def _stretches(utterances: Mapping[str, CutUtterance]) -> list[Stretch]:
    return flattened([utterance.stretches() for utterance in utterances.values()])
