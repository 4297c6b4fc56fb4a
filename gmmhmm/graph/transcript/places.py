"""Transcripts as rows of places, each of which holds a word, a pause or a terminal.

A transcript is terminal, pause, token, pause, ..., token, pause, terminal. A plain token is one place. A phrase is
its readings one after another, with a pause between the words of each. Pauses are the junctions: a word is entered
from one and leads to another, whether or not the speaker stops there. For "a 21", with two readings:

    place        0         1      2   3      4       5      6    7    8      9    10     11
    holds        terminal  pause  a   pause  twenty  pause  one  two  pause  one  pause  terminal
    token                         0          1       1      1    1    1      1
    entered at                    1          3              5    3           8           10
    leads to     1         1      3   3      5       5      10   8    8      10   10

If "a" is optional, there is a skip from 1 to 3: whatever is entered at 3 can then be entered at 1 too.
The transcripts of a batch lie end to end.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gmmhmm.graph.pronunciation_table import INNER_PAUSE, PronunciationTable
from gmmhmm.kernels.ragged import expand, offsets_of

BETWEEN_WORDS = -1  # the word position of a terminal, or of a pause between tokens
NOWHERE = -1  # in place of a junction

# What a place holds, if not a word of the table or an INNER_PAUSE.
PAUSE, TERMINAL = INNER_PAUSE - 1, INNER_PAUSE - 2

# The weights of speaking an optional run, against 1 for skipping it. Noise fits any frame, so it costs more.
OPTIONAL_WORDS = 0.5
OPTIONAL_NOISE = 0.01
LONGEST_SKIP = 8  # optional runs in a row that one arc passes over, which keeps the number of arcs linear


class Places(NamedTuple):
    """Each array is [places]."""

    utterance: np.ndarray
    holds: np.ndarray  # a plain word's number in the table, INNER_PAUSE, PAUSE or TERMINAL
    word: np.ndarray  # the token's position in its transcript, or BETWEEN_WORDS
    entered_at: np.ndarray  # NOWHERE for a pause and for the first terminal
    leads_to: np.ndarray  # itself for a pause, and NOWHERE for the last terminal
    log_weight: np.ndarray  # of entering it
    first_choice: np.ndarray  # bool: a word of a first reading, and not in doubt


class Skips(NamedTuple):
    """Pairs of junctions, as arrays [pairs, 2], between which all is optional."""

    to_words: np.ndarray  # what is entered at the second can be entered at the first
    to_pauses: np.ndarray  # the first's pause can go on into the second's, to reach beyond LONGEST_SKIP


def lay_out(transcripts: Sequence[np.ndarray], table: PronunciationTable) -> tuple[Places, Skips]:
    """The places of `transcripts`, which hold numbers of words in `table`."""
    # First a slot for each token, pause and terminal. Of n tokens, token k is in slot 2k + 2 of 2n + 3.
    sizes = np.array([2 * len(words) + 3 for words in transcripts])
    utterance, position = expand(sizes)
    is_pause = position % 2 == 1
    is_last = position == sizes[utterance] - 1
    is_token = ~is_pause & (position > 0) & ~is_last
    slots = np.arange(len(position))
    holds = np.where(is_pause, PAUSE, TERMINAL)
    holds[is_token] = np.concatenate(transcripts)
    places = Places(
        utterance=utterance,
        holds=holds,
        word=np.where(is_token, position // 2 - 1, BETWEEN_WORDS),
        entered_at=np.where(is_token | is_last, slots - 1, NOWHERE),
        leads_to=np.where(is_last, NOWHERE, slots + ~is_pause),
        log_weight=np.zeros(len(slots)),
        first_choice=is_token,
    )
    if not table.phrases:
        return places, _skips([])

    runs = _optional_runs(places, table)
    places, first_place = _with_readings(_with_doubts(places, runs, table), table)
    return places, _skips([(first_place[run.start - 1], first_place[run.stop]) for run in runs])


def _optional_runs(slots: Places, table: PronunciationTable) -> list[slice]:
    """The slots of each run of tokens that is spoken or skipped as a whole."""
    tokens = np.flatnonzero(slots.holds >= 0)
    runs: list[slice] = []
    for slot in tokens[table.is_optional[slots.holds[tokens]]].tolist():
        follows_run = bool(runs) and runs[-1].stop == slot - 1
        if follows_run and table.phrases[slots.holds[slot]].tied:
            runs[-1] = slice(runs[-1].start, slot + 1)
        else:
            runs.append(slice(slot, slot + 1))
    return runs


def _with_doubts(slots: Places, runs: list[slice], table: PronunciationTable) -> Places:
    """Each run gets its weight. Optional words are no first choice, unless their transcript has nothing else."""
    log_weight = slots.log_weight.copy()
    first_choice = slots.first_choice.copy()
    for run in runs:
        if table.is_noise[slots.holds[run][::2]].all():
            log_weight[run.start] = math.log(OPTIONAL_NOISE)
        else:
            log_weight[run.start] = math.log(OPTIONAL_WORDS)
            first_choice[run] = False
    has_choice = np.bincount(slots.utterance, weights=first_choice) > 0
    first_choice |= slots.first_choice & ~has_choice[slots.utterance]
    return slots._replace(log_weight=log_weight, first_choice=first_choice)


def _with_readings(slots: Places, table: PronunciationTable) -> tuple[Places, np.ndarray]:
    """The places with each token's slot spelt out into its steps, and the first place of each slot."""
    steps = table.steps
    is_token = slots.holds >= 0
    words = np.where(is_token, slots.holds, 0)
    sizes = np.where(is_token, np.diff(steps.first_step)[words], 1)
    first_place = offsets_of(sizes)
    slot, nth_step = expand(sizes)
    step = steps.first_step[words[slot]] + nth_step

    place = np.arange(len(slot))
    holds = np.where(is_token[slot], steps.holds[step], slots.holds[slot])
    is_inner_pause = holds == INNER_PAUSE
    opens = ~is_token[slot] | steps.opens_reading[step]
    closes = ~is_token[slot] | steps.closes_reading[step]

    def moved(junctions: np.ndarray) -> np.ndarray:
        return np.where(junctions == NOWHERE, NOWHERE, first_place[junctions])[slot]

    places = Places(
        utterance=slots.utterance[slot],
        holds=holds,
        word=slots.word[slot],
        entered_at=np.where(opens, moved(slots.entered_at), np.where(is_inner_pause, NOWHERE, place - 1)),
        leads_to=np.where(closes, moved(slots.leads_to), place + ~is_inner_pause),
        log_weight=np.where(opens, slots.log_weight[slot], 0),
        first_choice=slots.first_choice[slot] & steps.in_first_reading[step] & ~is_inner_pause,
    )
    return places, first_place


def _skips(runs: list[tuple[int, int]]) -> Skips:
    """From the junctions before and after each optional run, in order."""
    to_words = []
    to_pauses = []
    ahead: list[int] = []  # the junctions that skipping can reach, furthest first
    next_start = NOWHERE
    for start, end in reversed(runs):
        if end != next_start:
            ahead = []
        ahead.append(end)
        next_start = start
        to_words += [(start, junction) for junction in ahead[-LONGEST_SKIP:]]
        if len(ahead) > LONGEST_SKIP:
            to_words.append((start, ahead[0]))  # so that skipping all needs no frames
            to_pauses.append((start, ahead[-LONGEST_SKIP]))
    return Skips(*(np.array(pairs, np.int64).reshape(-1, 2) for pairs in (to_words, to_pauses)))
