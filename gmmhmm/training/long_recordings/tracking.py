"""Following a transcript through a long recording with the coarse model, and finding it again where it is lost.

The *evidence* of a step is what the transcript gains there over the same words in a random order. It adds up where
the two agree, and falls away where they do not. Unlike the anchor search of `align`, this needs no threshold that
suits the model, so it works with one that is still poor. Windows are of a fixed size, so the cost is linear.
"""

import itertools
from typing import NamedTuple

import numpy as np

from gmmhmm.align.pieces import Piece
from gmmhmm.kernels.ragged import runs_of
from gmmhmm.kernels.windows import true_runs
from gmmhmm.training.long_recordings.coarse_model import CoarseModel, Sums
from gmmhmm.training.long_recordings.excerpt import NO_WORD, STEP_SECONDS, Excerpt, steps_in

_LEFT_OUT = -2  # in place of a word

_FOLLOWING_STEPS = steps_in(25.0)
_SEEKING_STEPS = steps_in(15.0)
_SEEKING_WORDS = 400
_UNSETTLED_STEPS = steps_in(2.0)  # at the end of a window, where the path may yet change
_MARGIN_STEPS = steps_in(1.0)  # that are left out beside a mismatch
_CONTROLS = 2

# In nats of the scaled log-likelihoods.
_LEAST_TOLL = 0.09  # taken from each step's evidence, so that by chance alone it falls
_AMPLE_EVIDENCE = 0.3  # of a step. Where matches have more, the toll takes it, and a mismatch shows sooner
_LOWEST_CHANCE_GAIN = -0.1  # of a step, on average
_MOST_EVIDENCE = 1.0  # of one step, so that a cough does not end a match
_MIN_EVIDENCE = 25.0  # of a match
_MOST_FALL = 14.0  # from its peak, within a match

# A piece that has so many seconds ends at a pause of so many.
_CLOSING_PAUSES = ((3.0, 0.2), (8.0, 0.09), (15.0, 0.0))
_LEAST_PIECE_STEPS = steps_in(1.0)


class Track(NamedTuple):
    """Where a recording's words are sure."""

    pieces: list[Piece]  # in steps
    sums: Sums  # of those steps


class _Match(NamedTuple):
    """Steps from `first` on that agree with the transcript."""

    first: int
    places: np.ndarray  # [steps]: of each one's word in the whole transcript, or NO_WORD
    occupancy: np.ndarray  # [steps, classes]


def track(recording: Excerpt, model: CoarseModel) -> Track:
    """Short pieces that end at pauses, in order."""
    tracker = _Tracker(recording, model)
    step_count = len(recording.features)
    places = np.full(step_count, _LEFT_OUT)
    sums = Sums.of(recording.features[:0], np.zeros((0, len(model.flat.means))))
    step = 0
    word = 0
    misses = 0
    while step < step_count and word < len(recording.words):
        match = (
            tracker.seek(step, word, misses) if misses else tracker.follow(step, word) or tracker.seek(step, word, 0)
        )
        if match is None:
            step += _SEEKING_STEPS // 3
            misses += 1
            continue
        steps = slice(match.first, match.first + len(match.places))
        places[steps] = match.places
        sums += Sums.of(recording.features[steps], match.occupancy)
        step = steps.stop
        word = int(match.places.max()) + 1
        misses = 0
    passages = true_runs(places != _LEFT_OUT)
    return Track([piece for passage in passages for piece in _pieces(places[passage], passage.start)], sums)


class _Tracker:
    """The searches of one window at a time."""

    def __init__(self, recording: Excerpt, model: CoarseModel) -> None:
        self._recording = recording
        self._model = model
        self._toll = _LEAST_TOLL
        gains = np.mean([self._control_gains(seed) for seed in range(_CONTROLS)], axis=0)
        # Under a sharp model the controls lose so much that other wrong words would often beat them.
        self._chance_gains = gains + max(0.0, _LOWEST_CHANCE_GAIN - gains.mean())

    def _control_gains(self, seed: int) -> np.ndarray:
        """[steps]: what words that were not spoken there gain."""
        control = self._recording.shuffled(seed)
        windows = (control.part(first, _SEEKING_STEPS) for first in range(0, len(control.features), _SEEKING_STEPS))
        return np.concatenate([self._model.fit(window, starts_anywhere=True).gains for window in windows])

    def follow(self, step: int, word: int) -> _Match | None:
        """The next match, if the words go on from `word` at about `step`."""
        return self._match(step, _FOLLOWING_STEPS, word, spare_words=0)

    def seek(self, step: int, word: int, misses: int) -> _Match | None:
        """A match with any of the next words, or else with a block of the later ones, another at each miss."""
        if misses > 1:  # the model may suit the next speaker less well
            self._toll = _LEAST_TOLL
        match = self._match(step, _SEEKING_STEPS, word, _SEEKING_WORDS)
        later_blocks = (len(self._recording.words) - word - 1) // _SEEKING_WORDS
        if match or not later_blocks:
            return match
        return self._match(step, _SEEKING_STEPS, word + (1 + misses % later_blocks) * _SEEKING_WORDS, _SEEKING_WORDS)

    def _match(self, step: int, step_count: int, word: int, spare_words: int) -> _Match | None:
        is_seeking = spare_words > 0
        window = self._recording.part(step, step_count, word, spare_words)
        fit = self._model.fit(window, starts_anywhere=is_seeking)
        step_count = len(fit.gains)
        ends_recording = step + step_count == len(self._recording.features)
        is_last_words = ends_recording and not is_seeking and fit.places.max() + word + 1 == len(self._recording.words)

        advantage = (fit.gains - self._chance_gains[step : step + step_count]).clip(-_MOST_EVIDENCE, _MOST_EVIDENCE)
        evidence = advantage - self._toll
        evidence[window.is_quiet & (fit.places == NO_WORD)] = 0  # a pause suits any transcript
        # The last few words need no proof of their own, if they follow on and nothing speaks against them.
        is_short = step_count < _SEEKING_STEPS // 2
        rise = _first_rise(evidence, least=0 if is_last_words and is_short else _MIN_EVIDENCE)
        if rise is None:
            return None

        follows_on = not is_seeking and evidence[: rise.start].sum() > -_MOST_FALL / 2
        first = 0 if follows_on else rise.start + _MARGIN_STEPS
        holds_to_end = evidence[rise.stop :].cumsum().min(initial=0) > -_MOST_FALL
        if holds_to_end and is_last_words:
            end = step_count
        elif holds_to_end:
            end = min(rise.stop, step_count - _UNSETTLED_STEPS)
        else:  # the path may have left the right words early, to make room for what follows
            window = self._recording.part(step, rise.stop, word, spare_words)
            fit = self._model.fit(window, starts_anywhere=is_seeking)
            end = rise.stop - _MARGIN_STEPS

        # Whole words only. A pause stays with the word after it.
        word_ends = np.flatnonzero((fit.places[:-1] != NO_WORD) & (fit.places[:-1] != fit.places[1:])) + 1
        edges = np.concatenate([[0], word_ends, [len(fit.places)]])
        edges = edges[(edges >= first) & (edges <= end)]
        if len(edges) < 2 or fit.places[edges[0] : edges[-1]].max() == NO_WORD:
            return None
        kept = slice(edges[0], edges[-1])
        if kept.stop - kept.start > _SEEKING_STEPS:
            self._toll = max(_LEAST_TOLL, advantage[kept].mean() - _AMPLE_EVIDENCE)
        places = np.where(fit.places[kept] == NO_WORD, NO_WORD, word + fit.places[kept])
        return _Match(step + int(kept.start), places, fit.occupancy[kept])


def _first_rise(evidence: np.ndarray, least: float) -> slice | None:
    """The first steps over which the sum of `evidence` rises by more than `least`, with no great fall on the way.

    With `least` 25 and falls of up to 14, [-5, 20, -4, 20, -15, 30] gives steps 1 to 3.
    """
    first = end = 0
    total = peak = 0.0
    for step, value in enumerate(evidence.tolist()):
        total += value
        if total > peak:
            peak = total
            end = step + 1
        elif total < 0 or total < peak - _MOST_FALL:
            if peak > least:
                break
            first = step + 1
            total = peak = 0.0
    return slice(first, end) if peak > least else None


def _pieces(places: np.ndarray, offset: int) -> list[Piece]:
    """A passage that begins at the step `offset`, cut in the middle of pauses."""
    edges = runs_of(places)
    runs = [(int(places[first]), int(first), int(end)) for first, end in itertools.pairwise(edges)]
    words = [run for run in runs if run[0] != NO_WORD]
    pieces = []
    first = 0
    first_word = words[0][0]
    for (word, _, end), (next_word, next_first, _) in itertools.pairwise(words):
        seconds = (end - first) * STEP_SECONDS
        is_due = any(seconds >= full and next_first - end >= steps_in(pause) for full, pause in _CLOSING_PAUSES)
        if is_due and next_word == word + 1 and len(places) - next_first >= _LEAST_PIECE_STEPS:
            middle = (end + next_first) // 2
            pieces.append(Piece(offset + first, offset + middle, first_word, next_word))
            first = middle
            first_word = next_word
    return [*pieces, Piece(offset + first, offset + len(places), first_word, words[-1][0] + 1)]
