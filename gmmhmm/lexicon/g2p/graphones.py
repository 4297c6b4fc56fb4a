"""Aligning letters to phones by EM, so that each entry of a lexicon becomes a sequence of graphones.

Every letter takes from none to `max_phones` of its word's phones, in order, and EM learns P(phones | letter).
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from gmmhmm.kernels.compilation import kernel

_MAX_PASSES = 30
_MIN_GAIN = 1e-4  # in log-likelihood per letter
_INITIAL_WEIGHT_PER_PHONE_OFF = 0.1  # EM starts by favouring the usual number of phones for a letter
_SCORE_STEPS_PER_NAT = 1000
_MIN_PROBABILITY = 1e-30
_MIN_LIKELIHOOD = 1e-290  # of an entry, so that its inverse is finite
_UNREACHED = -(2**60)
_CODE_POINTS = 0x110000  # the key of a graphone is its run of phones times this, plus its letter


class Graphone(NamedTuple):
    """A letter and the phones that it stands for."""

    letter: str
    phones: tuple[str, ...]


class Example(NamedTuple):
    """One pronunciation of one word."""

    letters: str
    phones: tuple[str, ...]


class AlignedExamples(NamedTuple):
    """Examples as sequences of graphones."""

    graphones: list[Graphone]  # those in use, sorted
    sequences: list[np.ndarray]  # each [examples of one length, letters], indexing `graphones`


class _Trellis(NamedTuple):
    """All alignments of the examples that have one number of letters and one number of phones.

    Node `i * (phones + 1) + j` is reached once i letters have taken j phones. For `ox` and `AA K S`, with at most two
    phones a letter, the arcs are 0-5 (o:AA), 0-6 (o:AA+K), 5-11 (x:K+S) and 6-11 (x:S).
    """

    source: np.ndarray  # [arcs], ascending
    target: np.ndarray  # [arcs]; the last arc's is the final node
    graphone: np.ndarray  # [examples, arcs]
    letters: int


def align_examples(examples: Sequence[Example], max_phones: int) -> AlignedExamples:
    """The likeliest alignment of each example. None may have more than `max_phones` phones for each letter."""
    trellises, candidates = _trellises(examples, max_phones)
    letters = sum(len(example.letters) for example in examples)
    usual_phones = round(sum(len(example.phones) for example in examples) / letters)
    phones_off = np.array([abs(len(graphone.phones) - usual_phones) for graphone in candidates])
    probability = _estimate(trellises, candidates, initial=_INITIAL_WEIGHT_PER_PHONE_OFF**phones_off)

    # Whole numbers add up alike in any order, so that the tie between l:L l:- and l:- l:L always goes one way.
    score = np.round(np.log(probability) * _SCORE_STEPS_PER_NAT).astype(np.int64)
    paths = [_best_paths(trellis, score) for trellis in trellises]
    used = np.unique(np.concatenate([path.ravel() for path in paths])).tolist()
    used.sort(key=candidates.__getitem__)
    new_id = np.zeros(len(candidates), np.int32)
    new_id[used] = np.arange(len(used))
    return AlignedExamples([candidates[index] for index in used], [new_id[path] for path in paths])


def _estimate(trellises: Sequence[_Trellis], candidates: Sequence[Graphone], initial: np.ndarray) -> np.ndarray:
    """P(phones | letter) of each candidate, starting from the weights `initial`."""
    letter = np.array([ord(graphone.letter) for graphone in candidates])
    letters = sum(trellis.letters * len(trellis.graphone) for trellis in trellises)
    probability = initial
    log_likelihoods = []
    for _ in range(_MAX_PASSES):
        counts = np.zeros(len(candidates))
        log_likelihoods.append(sum(_add_counts(trellis, probability, counts) for trellis in trellises) / letters)
        letter_counts = np.maximum(np.bincount(letter, weights=counts), _MIN_PROBABILITY)
        probability = np.maximum(counts / letter_counts[letter], _MIN_PROBABILITY)
        # The first pass has weights, whose likelihood cannot be compared.
        if len(log_likelihoods) > 2 and log_likelihoods[-1] - log_likelihoods[-2] < _MIN_GAIN:
            break
    return probability


def _trellises(examples: Sequence[Example], max_phones: int) -> tuple[list[_Trellis], list[Graphone]]:
    """A trellis for each shape of example, and the graphones that their arcs index."""
    by_shape = defaultdict(list)
    for example in examples:
        by_shape[len(example.letters), len(example.phones)].append(example)

    run_ids: defaultdict[tuple[str, ...], int] = defaultdict(count().__next__)  # numbers each run of phones
    key_ids: defaultdict[int, int] = defaultdict(count().__next__)  # and each graphone, by its key
    trellises = []
    for (letters, phones), group in sorted(by_shape.items()):
        letter, start, stop = _arcs(letters, phones, max_phones).T
        spans, span_of_arc = np.unique(np.column_stack([start, stop]), axis=0, return_inverse=True)
        slices = [slice(*span) for span in spans.tolist()]
        runs = np.array([[run_ids[example.phones[span]] for span in slices] for example in group], np.int64)
        code_points = np.array([list(map(ord, example.letters)) for example in group], np.int64)
        keys = runs[:, span_of_arc.ravel()] * _CODE_POINTS + code_points[:, letter]
        distinct, position = np.unique(keys.ravel(), return_inverse=True)
        ids = np.array([key_ids[key] for key in distinct.tolist()], np.int32)
        trellis = _Trellis(
            source=letter * (phones + 1) + start,
            target=(letter + 1) * (phones + 1) + stop,
            graphone=ids[position].reshape(keys.shape),
            letters=letters,
        )
        trellises.append(trellis)
    phone_runs = list(run_ids)
    return trellises, [Graphone(chr(key % _CODE_POINTS), phone_runs[key // _CODE_POINTS]) for key in key_ids]


def _arcs(letters: int, phones: int, max_phones: int) -> np.ndarray:
    """[arcs, 3]: a letter's place, and the start and stop of its phones, for every arc on a whole path."""

    def phones_taken_by(first_letters: int) -> range:
        least = max(0, phones - (letters - first_letters) * max_phones)
        return range(least, min(phones, first_letters * max_phones) + 1)

    arcs = [
        (letter, start, stop)
        for letter in range(letters)
        for start in phones_taken_by(letter)
        for stop in range(start, start + max_phones + 1)
        if stop in phones_taken_by(letter + 1)
    ]
    return np.array(arcs, np.int64)


@kernel
def _add_counts(trellis: _Trellis, probability: np.ndarray, counts: np.ndarray) -> float:
    """Forward-backward: add each graphone's expected count to `counts`, and give the log-likelihood."""
    source, target = trellis.source, trellis.target
    final = target[-1]
    forward = np.zeros(final + 1)
    backward = np.zeros(final + 1)
    log_likelihood = 0.0
    for graphone in trellis.graphone:
        forward[:] = 0.0
        forward[0] = 1.0
        for arc in range(len(source)):
            forward[target[arc]] += forward[source[arc]] * probability[graphone[arc]]
        if not forward[final] > _MIN_LIKELIHOOD:  # a long entry that is like no other
            continue
        log_likelihood += np.log(forward[final])
        backward[:] = 0.0
        backward[final] = 1.0 / forward[final]
        for arc in range(len(source) - 1, -1, -1):
            onward = probability[graphone[arc]] * backward[target[arc]]
            backward[source[arc]] += onward
            counts[graphone[arc]] += forward[source[arc]] * onward
    return log_likelihood


@kernel
def _best_paths(trellis: _Trellis, score: np.ndarray) -> np.ndarray:
    """Viterbi: the graphones of each example's best path, [examples, letters]."""
    source, target = trellis.source, trellis.target
    final = target[-1]
    best = np.zeros(final + 1, np.int64)
    best_arc = np.zeros(final + 1, np.int64)
    paths = np.zeros((len(trellis.graphone), trellis.letters), np.int32)
    for example, graphone in enumerate(trellis.graphone):
        best[:] = _UNREACHED
        best[0] = 0
        for arc in range(len(source)):
            total = best[source[arc]] + score[graphone[arc]]
            if total >= best[target[arc]]:
                best[target[arc]] = total
                best_arc[target[arc]] = arc
        node = final
        for letter in range(trellis.letters - 1, -1, -1):
            paths[example, letter] = graphone[best_arc[node]]
            node = source[best_arc[node]]
    return paths
