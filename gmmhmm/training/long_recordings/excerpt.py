"""A recording as the coarse model sees it: in steps of a few frames, with one state or a few to a phone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gmmhmm.acoustic.topology import NOISE, NON_SPEECH, POSITIONS, SILENCE, is_speech
from gmmhmm.align.pieces import Stretch
from gmmhmm.graph.pronunciation_table import PronunciationTable
from gmmhmm.kernels.ragged import expand
from gmmhmm.kernels.windows import moving_mean
from gmmhmm.search.trellis.chain import Chain
from gmmhmm.search.trellis.uniform import quiet_frames

STEP_SECONDS = 0.03
NO_WORD = -1

_CEPSTRA = 8  # higher ones say more about the speaker than about the phone
_MEAN_STEPS = round(20.0 / STEP_SECONDS)  # the mean is taken nearby, since the speaker may change
_QUIET_WEIGHT = 0.01
_LEAST_STEPS_PER_STATE = 1.3
_MOST_STEPS_PER_STATE = 6.0
_STEPS_FOR_ANOTHER_STATE = 3.5  # a unit as long as a syllable or a word gets several states
_MOST_STATES = 4
_SPARE_STATES = 1.8  # times as many as the steps are expected to hold

_PAUSE_AFTER_WORD = 0.15
_STAY_IN_PAUSE = 0.88
_STAY_IN_UNKNOWN_WORD = 0.92
_LEAD_IN = 0.2  # the probability that other speech comes before the first word
_STAY_IN_OTHER_SPEECH = 0.85  # so low that a flat start does not prefer it to the words


def steps_in(seconds: float) -> int:
    return round(seconds / STEP_SECONDS)


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Speech, and the words that are supposed to begin with it. There may be more words than it holds."""

    features: np.ndarray  # [steps, D]: cepstra, then their deltas
    is_quiet: np.ndarray  # bool [steps]
    words: Sequence[np.ndarray]  # the classes of each one's states
    steps_per_state: float  # on average

    @classmethod
    def of(cls, features: np.ndarray, is_quiet: np.ndarray, words: Sequence[np.ndarray]) -> "Excerpt":
        """At the pace at which the words would just fill the speech."""
        pace = (~is_quiet).sum() / sum(map(len, words))
        return cls(features, is_quiet, words, float(np.clip(pace, _LEAST_STEPS_PER_STATE, _MOST_STEPS_PER_STATE)))

    def part(self, first_step: int, step_count: int, first_word: int = 0, spare_words: int = 0) -> "Excerpt":
        """These steps, with as many words as they could hold and `spare_words` more."""
        steps = slice(first_step, first_step + step_count)
        most_states = _SPARE_STATES * step_count / self.steps_per_state
        beyond_spare = self.words[first_word + spare_words : first_word + spare_words + int(most_states) + 1]
        held = 1 + int(np.searchsorted(np.cumsum([len(word) for word in beyond_spare]), most_states))
        words = self.words[first_word : first_word + spare_words + held]
        return Excerpt(self.features[steps], self.is_quiet[steps], words, self.steps_per_state)

    def backwards(self) -> "Excerpt":
        """With the steps, the words and their states in reverse. Each step keeps its features."""
        words = [word[::-1] for word in self.words[::-1]]
        return Excerpt(self.features[::-1], self.is_quiet[::-1], words, self.steps_per_state)

    def slowed(self, factor: float) -> "Excerpt":
        """With states that are expected to last `factor` times as long."""
        return replace(self, steps_per_state=max(self.steps_per_state * factor, _LEAST_STEPS_PER_STATE))

    def shuffled(self, seed: int) -> "Excerpt":
        """A control: the same words in an order in which they were not spoken."""
        order = np.random.RandomState(seed).permutation(len(self.words))
        return replace(self, words=[self.words[place] for place in order])

    def chain(self, starts_anywhere: bool = False) -> tuple[Chain, np.ndarray]:
        """The HMM of the words, and the place of each state's word. Any sound may come before them and after.

        For the words [5, 6] and [7]:

            class   NOISE  SILENCE  5  6  SILENCE  7  SILENCE  NOISE
            place   -1     -1       0  0  -1       1  -1       -1
        """
        places, _ = expand(np.array([len(word) + 1 for word in self.words]))
        places = np.concatenate([[NO_WORD, NO_WORD], places, [NO_WORD]])
        pauses = np.append(1, 1 + np.cumsum([len(word) + 1 for word in self.words]))
        places[pauses] = NO_WORD
        classes = np.full(len(places), SILENCE)
        classes[places != NO_WORD] = np.concatenate(self.words)
        classes[[0, -1]] = NOISE

        stay = np.where(classes == NOISE, _STAY_IN_UNKNOWN_WORD, 1 - 1 / self.steps_per_state)
        stay[pauses] = _STAY_IN_PAUSE
        stay[[0, -1]] = _STAY_IN_OTHER_SPEECH
        from_previous = np.append(0, 1 - stay[:-1])
        from_second_previous = np.zeros(len(classes))
        from_second_previous[pauses + 1] = from_previous[pauses] * (1 - _PAUSE_AFTER_WORD)
        from_previous[pauses] *= _PAUSE_AFTER_WORD

        start = np.zeros(len(classes))
        start[0] = _LEAD_IN
        first_states = start[1:-1] if starts_anywhere else start[1:3]
        first_states[:] = (1 - _LEAD_IN) / len(first_states)
        return Chain(classes, start, stay, from_previous, from_second_previous), places


@dataclass(frozen=True, eq=False)
class Coarsening:
    """Makes excerpts of whole recordings. A class is silence, any sound at all, or a state of a phone."""

    words: list[np.ndarray]  # for each word of the table, the classes of its likeliest pronunciation
    class_count: int
    frames_per_step: int

    @classmethod
    def suited_to(cls, sample: Sequence[Stretch], table: PronunciationTable, seconds_per_frame: float) -> "Coarsening":
        """With as many states to a phone as the pace of the recordings in `sample` calls for."""
        frames_per_step = max(1, round(STEP_SECONDS / seconds_per_frame))
        phones = [_likeliest_phones(table, number) for number in range(len(table.words))]
        sizes = np.array([len(word) for word in phones])
        frames_per_phone = [(~quiet_frames(item.cepstra[:, 0])).sum() / sizes[item.words].sum() for item in sample]
        states = int(np.clip(np.median(frames_per_phone) / frames_per_step / _STEPS_FOR_ANOTHER_STATE, 1, _MOST_STATES))
        words = [_classes(word, states) for word in phones]
        return cls(words, class_count=1 + int(max(word.max() for word in words)), frames_per_step=frames_per_step)

    def __call__(self, recording: Stretch) -> Excerpt:
        step_count = len(recording.cepstra) // self.frames_per_step
        frames = recording.cepstra[: step_count * self.frames_per_step, :_CEPSTRA]
        steps = frames.reshape(step_count, self.frames_per_step, -1).mean(axis=1, dtype=np.float64)
        is_quiet = quiet_frames(steps[:, 0] - moving_mean(steps[:, 0], _MEAN_STEPS))
        # Normalised over the speech alone, since some speakers pause far more than others.
        weights = np.where(is_quiet, _QUIET_WEIGHT, 1.0)[:, None]
        steps -= moving_mean(weights * steps, _MEAN_STEPS) / moving_mean(weights, _MEAN_STEPS)
        features = np.hstack([steps, np.gradient(steps, axis=0)])
        deviations = features[~is_quiet].std(axis=0)
        words = [self.words[word] for word in recording.words]
        return Excerpt.of(features / np.where(deviations > 0, deviations, 1), is_quiet, words)


def _likeliest_phones(table: PronunciationTable, number: int) -> np.ndarray:
    """A chain has no branches. An optional word is noise, which takes a single step if it was not spoken."""
    if table.is_optional[number]:
        return np.array([NOISE])
    return np.concatenate([table.variant_units(word)[0] for word in table.readings(number)[0]]) // POSITIONS


def _classes(phones: np.ndarray, states: int) -> np.ndarray:
    """With two states to a phone, phones [2, 3] have the classes [2, 3, 4, 5]. An unknown word has NOISE alone."""
    if not is_speech(phones).all():
        return np.array([NOISE])
    first_classes = len(NON_SPEECH) + (phones - len(NON_SPEECH)) * states
    return (first_classes[:, None] + np.arange(states)).ravel()
