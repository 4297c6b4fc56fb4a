"""Beams and weights. Beams are in nats of acoustic log-likelihood: Kaldi's numbers divided by its acoustic scale."""

from dataclasses import dataclass, replace
from typing import Literal

from gmmhmm.schema import bounded

_TRIPHONE_LM_WEIGHT = 15.0
_MONOPHONE_LM_WEIGHT = 9.0


@dataclass(frozen=True)
class SearchSettings:
    """How a decoding graph is searched, and how the language model is weighed against the sound."""

    engine: Literal["auto", "k2", "native"] = "auto"
    lm_weight: float = bounded(0.0, 0)  # 0: what suits the model
    insertion_penalty: float = 1.5  # per word, in nats of the language model
    beam: float = bounded(180.0, 1)  # how far a state may trail the best of its frame
    max_active: int = bounded(5000, 10)  # states kept at one frame
    lattice_beam: float = bounded(70.0, 0)  # how far a path of the lattice may trail the best
    adapt: bool = True  # adapt to each speaker, if the model was trained for it
    trim: bool = True  # leave out long stretches of silence, noise and music

    def suited(self, uses_context: bool) -> "SearchSettings":
        """With a definite LM weight. Monophones' scores differ less from word to word, so they need a lower one."""
        default = _TRIPHONE_LM_WEIGHT if uses_context else _MONOPHONE_LM_WEIGHT
        return replace(self, lm_weight=self.lm_weight or default)


@dataclass(frozen=True)
class AlignmentSettings:
    """How a recording is aligned to its transcript."""

    beam: float = bounded(200.0, 1)  # widened by itself where it fails
    adapt: bool = True  # adapt to each speaker, if the model was trained for it
    long_seconds: float = bounded(40.0, 0)  # longer recordings may leave out speech or hold unspoken text
    trim: bool = True  # leave out long stretches of silence, noise and music
    refine: bool = True  # place each boundary to a millisecond, if the model was trained or calibrated for that
