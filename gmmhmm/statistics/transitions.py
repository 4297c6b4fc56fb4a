"""Re-estimation of transition, pronunciation and silence probabilities from their expected counts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.statistics.settings import UpdateSettings

_PRONUNCIATION_SMOOTHING = 1.0
_SILENCE_SMOOTHING = 4.0  # occurrences' worth of pull towards the overall rate


def update_transitions(old: Tensor, counts: Tensor, settings: UpdateSettings) -> Tensor:
    """Rows of probabilities. A zero stays zero, and a starved row stays as it is."""
    total = counts.sum(1, keepdim=True)
    new = (counts / total.clamp(min=1e-30)).clamp(min=settings.transition_floor) * (old > 0)
    new = new / new.sum(1, keepdim=True)
    return torch.where(total >= max(settings.min_count, 1e-6), new.to(old), old)


def update_lexicon(lexicon: Lexicon, words: Sequence[str], counts: np.ndarray) -> tuple[Lexicon, float]:
    """The lexicon with new probabilities, and the overall probability of silence after a word.

    `counts` has a row for each pronunciation of `words` in turn: occurrences without silence after, and with.
    A word's likeliest pronunciation gets 1, so that having several is no handicap in a best-path search.
    """
    overall = float(np.clip((counts[:, 1].sum() + 1) / (counts.sum() + 2), 0.02, 0.98))
    seen = counts.sum(1)
    silence = ((counts[:, 1] + _SILENCE_SMOOTHING * overall) / (seen + _SILENCE_SMOOTHING)).clip(0.01, 0.99)
    entries, row = dict(lexicon.entries), 0
    for word in words:
        variants = entries[word]
        smoothed = [seen[row + i] + _PRONUNCIATION_SMOOTHING * v.probability for i, v in enumerate(variants)]
        entries[word] = tuple(
            replace(
                variant,
                probability=max(round(float(smoothed[i] / max(smoothed)), 4), 1e-4),
                silence_after=round(float(silence[row + i]), 4),
            )
            for i, variant in enumerate(variants)
        )
        row += len(variants)
    return Lexicon(entries, lexicon.graphemes), round(overall, 4)
