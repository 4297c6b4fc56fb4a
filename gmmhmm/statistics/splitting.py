"""Finding the question that best splits a leaf of a tying tree."""

from dataclasses import dataclass

import numpy as np

from gmmhmm.acoustic.topology import BEGIN, END, POSITIONS, SINGLE
from gmmhmm.acoustic.tree import LEFT, POSITION, RIGHT
from gmmhmm.kernels.compilation import inline, kernel
from gmmhmm.statistics.clustering import as_rows, clustering_floor
from gmmhmm.statistics.sums import Moments

_POSITION_SETS = [[position] for position in range(POSITIONS)] + [[BEGIN, SINGLE], [END, SINGLE]]
_FACTORS_PER_LOG = 16  # few enough for their product to stay within float64

# Rounding must not choose between questions, or between leaves.
_TIE_MARGIN = 1e-4
_GAIN_STEPS = 1e3  # to one unit of log-likelihood


@dataclass(frozen=True)
class Split:
    """A question about one part of the context, and the log-likelihood that asking it gains."""

    gain: float
    key: int  # LEFT, RIGHT or POSITION
    question: int  # a row of `Splitter.questions`, or -1 if no question gains anything


class Splitter:
    """The states in context that were seen, and the questions that may be asked of them.

    `states` is [items, 4], with the `moments` of each; `phone_sets` is bool [sets, phones]. Each side of a split
    must have `min_count` frames.
    """

    def __init__(self, states: np.ndarray, moments: Moments, phone_sets: np.ndarray, min_count: float) -> None:
        self.states = states
        self.rows = as_rows(moments)
        self.floor = clustering_floor(moments)
        self.questions = _question_table(phone_sets)
        self._min_count = min_count
        # Smaller sets come first and win ties, so an unseen context falls in with the majority.
        about_phones = np.argsort(phone_sets.sum(1), kind="stable")
        about_position = np.arange(len(phone_sets), len(self.questions))
        self._candidates = {LEFT: about_phones, RIGHT: about_phones, POSITION: about_position}

    def best(self, items: np.ndarray) -> Split:
        """The best split of a leaf that holds these rows of `states`."""
        splits = []
        for key, candidates in self._candidates.items():
            values = self.states[items, key]
            gain, question = _best_question(
                self.rows, items, values, self.questions, candidates, self.floor, self._min_count
            )
            splits.append(Split(gain, key, question))
        return max(splits, key=lambda split: split.gain)

    def answers(self, items: np.ndarray, split: Split) -> np.ndarray:
        """Which of `items` answer yes."""
        return self.questions[split.question, self.states[items, split.key]]


def _question_table(phone_sets: np.ndarray) -> np.ndarray:
    """The phone sets and then the sets of positions, as bool [questions, phones or positions]."""
    set_count, phone_count = phone_sets.shape
    questions = np.zeros((set_count + len(_POSITION_SETS), max(phone_count, POSITIONS)), bool)
    questions[:set_count, :phone_count] = phone_sets
    for row, positions in enumerate(_POSITION_SETS, start=set_count):
        questions[row, positions] = True
    return questions


@inline
def _log_likelihood(row: np.ndarray, floor: np.ndarray) -> float:
    """As `clustering.log_likelihood`, with one logarithm for many dimensions."""
    dimension = len(floor)
    per_frame = 1 / row[0]
    logs, product = 0.0, 1.0
    for d in range(dimension):
        mean = row[1 + d] * per_frame
        product *= max(row[1 + dimension + d] * per_frame - mean * mean, floor[d])
        if d % _FACTORS_PER_LOG == _FACTORS_PER_LOG - 1:
            logs += np.log(product)
            product = 1.0
    return -0.5 * row[0] * (logs + np.log(product))


@kernel
def _best_question(
    rows: np.ndarray,
    items: np.ndarray,
    values: np.ndarray,
    questions: np.ndarray,
    candidates: np.ndarray,
    floor: np.ndarray,
    min_count: float,
) -> tuple[float, int]:
    """The best gain among the `candidates`, and its question. `values` is each item's phone or position."""
    width = rows.shape[1]
    by_value = np.zeros((questions.shape[1], width))
    whole, yes, no = np.zeros(width), np.zeros(width), np.zeros(width)
    for i in range(len(items)):
        source, target = rows[items[i]], by_value[values[i]]
        for column in range(width):
            target[column] += source[column]
            whole[column] += source[column]

    unsplit = _log_likelihood(whole, floor)
    best_gain, best = 0.0, -1
    for question in candidates:
        yes[:] = 0.0
        for value in range(len(by_value)):
            if questions[question, value] and by_value[value, 0] > 0:
                for column in range(width):
                    yes[column] += by_value[value, column]
        if min(yes[0], whole[0] - yes[0]) >= min_count:
            for column in range(width):
                no[column] = whole[column] - yes[column]
            gain = _log_likelihood(yes, floor) + _log_likelihood(no, floor) - unsplit
            if gain > best_gain + _TIE_MARGIN:
                best_gain, best = gain, question
    return np.floor(best_gain * _GAIN_STEPS) / _GAIN_STEPS, best
