"""Learning from nothing, at the ends of one long recording.

A flat start has no hold on the middle, where any word may be at any time. Near the ends it has. So EM begins on the
first and last seconds, with paths that may stop at any word, and takes in more as the model improves.

That fails now and then, and always if the transcript does not begin where the speech does. So each fit is held against
controls, which are trained on the same words in a random order, and there are further tries until one beats them.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from gmmhmm.kernels.ragged import offsets_of
from gmmhmm.training.long_recordings.coarse_model import SCALE, CoarseModel, Sums
from gmmhmm.training.long_recordings.excerpt import Excerpt, steps_in

_EXCERPT_STEPS = steps_in(50.0)
_GROWTH = 1.2  # of the window, at each pass
_FIRST_SCALE = 0.2  # it rises, so that the early passes commit to little
_CONTROLS = 2
_MIN_ADVANTAGE = 1.45  # a right alignment gains about twice what its control does
_LEAST_GAIN = 0.15  # for a step

# The search for where the transcript begins.
_SHIFT_STEPS = steps_in(0.75)
_BRIEF_STEPS = steps_in(27.0)
_HEAT = 32  # places, of which the best goes on
_MOST_UNTRANSCRIBED_STEPS = steps_in(60.0)
_MOST_UNSPOKEN_STEPS = steps_in(30.0)
_SHORTEST_EXCERPT_STEPS = steps_in(20.0)


class _Try(NamedTuple):
    """Which local optimum EM finds is a matter of luck, so it is started in several ways."""

    first_seconds: float = 4.0  # of the first window
    slowness: float = 1.0  # scales the expected length of a state
    early_cepstra: int = 4  # that the first half of the passes hears
    passes: int = 22


_TRIES = (
    _Try(),
    _Try(early_cepstra=8, slowness=0.85),
    _Try(first_seconds=12.0, early_cepstra=2),
    _Try(first_seconds=2.0, slowness=1.15),
    _Try(early_cepstra=3, slowness=0.7),
    _Try(first_seconds=25.0, early_cepstra=6),
)
_BRIEF_TRIES = (
    _Try(first_seconds=10.0, slowness=0.9, passes=12),
    _Try(first_seconds=25.0, slowness=0.9, early_cepstra=6, passes=14),
    _Try(first_seconds=6.0, slowness=0.75, early_cepstra=3, passes=14),
)
_CONTINUATION = _Try(first_seconds=25.0, early_cepstra=8, passes=10)


class _Learnt(NamedTuple):
    """Of one excerpt, in the last pass."""

    gain: float  # for a step
    sums: Sums


def seed_at_ends(recording: Excerpt, class_count: int) -> Sums | None:
    """The statistics of each end at which the transcript and the speech prove to agree, if there is one."""
    ends = [side.part(0, _EXCERPT_STEPS) for side in (recording, recording.backwards())]
    controls = [_learn([end.shuffled(seed) for end in ends], class_count, _TRIES[seed]) for seed in range(_CONTROLS)]
    best: list[_Learnt] = []
    for way in _TRIES:
        results = _learn(ends, class_count, way)
        sure = [result for result, *own in zip(results, *controls) if _beats(result, own)]
        best = max(best, sure, key=lambda learnt: sum(result.gain for result in learnt))
        if len(best) == len(ends):
            break
    return reduce(add, (result.sums for result in best)) if best else None


def seed_further_in(recording: Excerpt, class_count: int) -> Sums | None:
    """For a recording that begins and ends with untranscribed talk or unspoken text. It takes far longer.

    Many places are tried briefly, and the best of every few is trained to the end.
    """
    for way in _BRIEF_TRIES:
        candidates = _shifted_ends(recording)
        while heat := list(itertools.islice(candidates, _HEAT)):
            brief = [_learn([excerpt.part(0, _BRIEF_STEPS)], class_count, way)[0] for excerpt in heat]
            best = int(np.argmax([result.gain for result in brief]))
            excerpt = heat[best]
            (result,) = _learn([excerpt], class_count, _CONTINUATION, start=brief[best].sums)
            controls = (_learn([excerpt.shuffled(seed)], class_count, other)[0] for seed, other in enumerate(_TRIES))
            if _beats(result, controls):
                return result.sums
    return None


def _beats(result: _Learnt, controls: Iterable[_Learnt]) -> bool:
    return result.gain > _LEAST_GAIN and all(result.gain > _MIN_ADVANTAGE * control.gain for control in controls)


def _shifted_ends(recording: Excerpt) -> Iterator[Excerpt]:
    """Each end with more and more of its speech passed over, or of its words."""
    sides = [recording, recording.backwards()]
    word_starts = [offsets_of([len(word) for word in side.words])[:-1] * side.steps_per_state for side in sides]
    room = len(recording.features) - _SHORTEST_EXCERPT_STEPS
    for steps in range(0, min(room, _MOST_UNTRANSCRIBED_STEPS), _SHIFT_STEPS):
        for side, starts in zip(sides, word_starts):
            yield side.part(steps, _EXCERPT_STEPS)
            words = int(np.searchsorted(starts, steps))
            if 0 < words < len(starts) and steps < _MOST_UNSPOKEN_STEPS:
                yield side.part(0, _EXCERPT_STEPS, first_word=words)


def _learn(excerpts: Sequence[Excerpt], class_count: int, way: _Try, start: Sums | None = None) -> list[_Learnt]:
    """Train one model on growing windows of `excerpts`. It may well end in a wrong alignment."""
    model = CoarseModel.flat_start(excerpts, class_count)
    if start:
        model = model.reestimated(start)
    results: list[_Learnt] = []
    for number, scale in enumerate(np.linspace(_FIRST_SCALE, SCALE, way.passes)):
        steps = min(steps_in(way.first_seconds * _GROWTH**number), _EXCERPT_STEPS)
        is_early = 2 * number < way.passes
        results = []
        for excerpt in excerpts:
            window = excerpt.slowed(way.slowness if is_early else 1).part(0, steps)
            fit = model.fit(window, scale=scale, cepstra=way.early_cepstra if is_early else None)
            results.append(_Learnt(float(fit.gains.mean()), Sums.of(window.features, fit.occupancy)))
        model = model.reestimated(reduce(add, (result.sums for result in results)))
    return results
