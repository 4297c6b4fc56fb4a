"""The model: all that is needed to score, align and decode speech."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.output import Output
from gmmhmm.acoustic.topology import SILENCE, Topology, is_speech
from gmmhmm.acoustic.tree import Tree
from gmmhmm.errors import UserError
from gmmhmm.features.front_end import FrontEnd
from gmmhmm.lexicon.lexicon import Lexicon, choose_lexicon

Adaptation = Literal["none", "fmllr", "vtln"]


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """An acoustic model with its front end and lexicon, as `gmmhmm.load` returns it.

    It is immutable, and on the CPU. Its fields are not a public interface: use the files' documented format.
    """

    front_end: FrontEnd
    topology: Topology
    tree: Tree
    transitions: Tensor  # [pdfs, slots]: probabilities
    output: Output
    occupancy: Tensor  # [pdfs]: frames seen in training
    lexicon: Lexicon
    silence_probability: float = 0.5  # after a word that has no figure of its own
    adaptation: Adaptation = "none"  # how `output` expects each speaker's features to be transformed
    unadapted_output: Output | None = None  # for speakers who have no transform yet
    # [pdfs, D + 1]: probabilities that a visit to a state lasts 1 to D frames, then that another follows at once
    durations: Tensor | None = None

    def __repr__(self) -> str:
        return (
            f"Model({len(self.topology.phones)} phones, {self.tree.pdf_count} pdfs, "
            f"{self.output.component_count} {self.output.kind} components, adaptation={self.adaptation})"
        )

    @cached_property
    def pdf_phones(self) -> np.ndarray:
        """[pdfs]: the phone of each."""
        return self.topology.root_phones[self.tree.roots]

    @cached_property
    def log_transitions(self) -> np.ndarray:
        """float32 [pdfs, slots]; -inf in a slot that is unused."""
        return self.transitions.log().float().numpy()

    @cached_property
    def log_visit_transitions(self) -> np.ndarray:
        """[pdfs, slots]: between the whole visits of `durations`, so slot 0 begins another visit to the same state."""
        assert self.durations is not None
        revisit = self.durations[:, -1:]
        onward = self.transitions[:, 1:]
        leave = (1 - revisit) * onward / onward.sum(1, keepdim=True)
        return torch.cat([revisit, leave], dim=1).log().numpy()

    @cached_property
    def log_priors(self) -> Tensor:
        """[pdfs]: each one's share of the training frames, after one frame is added to each."""
        smoothed = self.occupancy.double() + 1
        return (smoothed / smoothed.sum()).log().float()

    def speech_weights(self, other: float) -> Tensor:
        """A weight for each pdf: 1 for speech, and `other` for silence and spoken noise."""
        return torch.from_numpy(np.where(is_speech(self.pdf_phones), 1.0, other)).float()

    @cached_property
    def silent_pdfs(self) -> np.ndarray:
        """bool [pdfs]: those of silence, but not of spoken noise."""
        return self.pdf_phones == SILENCE

    @cached_property
    def speaker_independent(self) -> "Model":
        """The model for features that no speaker transform has touched."""
        output = self.unadapted_output or self.output
        return replace(self, output=output, adaptation="none", unadapted_output=None)


def with_lexicon(model: Model, lexicon: Lexicon | str | Path | None) -> Model:
    """The model with another lexicon, which must be in its phones. With None, the model itself."""
    if not isinstance(model, Model):
        raise UserError(f"Expected a model from gmmhmm.load(...), not a {type(model).__name__}.")
    if lexicon is None:
        return model
    if not isinstance(lexicon, Lexicon):
        lexicon = choose_lexicon(lexicon, model.lexicon.entries, keep_stress=True)
    return replace(model, lexicon=lexicon.for_phones(model.topology.phones))
