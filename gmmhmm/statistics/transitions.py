"""Re-estimation of transition, pronunciation and silence probabilities from their expected counts."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.lexicon.pronunciations import Pronunciation
from gmmhmm.statistics.settings import UpdateSettings
from gmmhmm.statistics.sums import TINY_COUNT

_PRONUNCIATION_SMOOTHING = 1.0  # occurrences' worth of pull towards the old probability
_SILENCE_SMOOTHING = 4.0  # occurrences' worth of pull towards the overall rate
_OVERALL_SILENCE_RANGE = (0.02, 0.98)
_WORD_SILENCE_RANGE = (0.01, 0.99)
_DECIMALS = 4  # of the probabilities in a lexicon
_LEAST_PROBABILITY = 1e-4


def update_transitions(old: Tensor, counts: Tensor, settings: UpdateSettings) -> Tensor:
    """Rows of probabilities from rows of `counts`. A zero stays zero, and a row with too few counts stays as it is."""
    total = counts.sum(1, keepdim=True)
    floored = (counts / total.clamp(min=TINY_COUNT)).clamp(min=settings.transition_floor) * (old > 0)
    new = floored / floored.sum(1, keepdim=True)
    return torch.where(total >= settings.min_occupancy, new.to(old), old)


def update_lexicon(lexicon: Lexicon, words: Sequence[str], counts: np.ndarray) -> tuple[Lexicon, float]:
    """The lexicon with new probabilities, and the overall probability of silence after a word.

    `counts` has a row for each pronunciation of `words` in turn: occurrences without silence after, and with.
    """
    occurrences = counts.sum(1)
    before_silence = counts[:, 1]
    overall = float(np.clip((before_silence.sum() + 1) / (counts.sum() + 2), *_OVERALL_SILENCE_RANGE))
    silence_after = (before_silence + _SILENCE_SMOOTHING * overall) / (occurrences + _SILENCE_SMOOTHING)
    silence_after = silence_after.clip(*_WORD_SILENCE_RANGE)

    entries = dict(lexicon.entries)
    first = 0
    for word in words:
        rows = slice(first, first + len(entries[word]))
        entries[word] = _updated_variants(entries[word], occurrences[rows], silence_after[rows])
        first = rows.stop
    return Lexicon(entries, lexicon.graphemes), round(overall, _DECIMALS)


def _updated_variants(
    variants: Sequence[Pronunciation], occurrences: np.ndarray, silence_after: np.ndarray
) -> tuple[Pronunciation, ...]:
    """A word's likeliest pronunciation gets 1, so that having several is no handicap in a best-path search."""
    smoothed = [count + _PRONUNCIATION_SMOOTHING * variant.probability for count, variant in zip(occurrences, variants)]
    most = max(smoothed)
    return tuple(
        Pronunciation(  # with no corrections, since those were made for the old probabilities of silence
            variant.phones,
            probability=max(round(float(count / most), _DECIMALS), _LEAST_PROBABILITY),
            silence_after=round(float(silence), _DECIMALS),
        )
        for variant, count, silence in zip(variants, smoothed, silence_after, strict=True)
    )
