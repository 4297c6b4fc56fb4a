"""The model: all that is needed to score, align and decode speech."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
import torch
from torch import Tensor, nn

from gmmhmm.acoustic.calibration import Calibration
from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.neighbours import Neighbours
from gmmhmm.acoustic.network import HybridOutput, NetworkOutput, smoothed_log_priors
from gmmhmm.acoustic.output import Output
from gmmhmm.acoustic.refiner import Refiner
from gmmhmm.acoustic.time_delay import Network
from gmmhmm.acoustic.topology import NON_SPEECH, SILENCE, Topology, is_speech
from gmmhmm.acoustic.tree import LEFT_UNIT, RIGHT_UNIT, Tree
from gmmhmm.errors import UserError
from gmmhmm.features.front_end import FrontEnd
from gmmhmm.lazy import cached_property
from gmmhmm.lexicon.combining import LexiconChoice, lexicon_for_model
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.lexicon.pronouncer import Pronouncer
from gmmhmm.lexicon.settings import WordSettings
from gmmhmm.lexicon.stress import has_stress

Adaptation = Literal["none", "fmllr", "vtln"]
OUTPUT_ROLES = ("output", "unadapted_output", "ml_output")  # the fields of a model that score all its pdfs


@dataclass(frozen=True)
class EdgeSilence:
    """How likely silence is at the ends of an utterance. The corrections are as in a `Pronunciation`."""

    at_start: float = 0.5
    end_after_silence: float = 1.0
    end_after_speech: float = 1.0


_USUAL_WORDS = WordSettings()
USUAL_EDGES = EdgeSilence()


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """An acoustic model with its front end and lexicon, as `gmmhmm.load` returns it.

    It is immutable, and on the CPU. Its fields are not a public interface: use the files' documented format.
    """

    front_end: FrontEnd
    topology: Topology
    tree: Tree
    transitions: Tensor  # [transition states, slots]: probabilities
    output: Output
    occupancy: Tensor  # [pdfs]: frames seen in training
    lexicon: Lexicon
    silence_probability: float = 0.5  # after a word that has no figure of its own
    adaptation: Adaptation = "none"  # how `output` expects each speaker's features to be transformed
    unadapted_output: Output | None = None  # for speakers who have no transform yet
    ml_output: DiagonalGmm | None = None  # `output` as it was before MMI, against which a speaker is measured
    # [transition states, D + 1]: probabilities that a visit lasts 1 to D frames, then that another follows at once
    durations: Tensor | None = None
    word_settings: WordSettings = _USUAL_WORDS
    refiner: Refiner | None = None  # places the boundaries that the search has found
    calibration: Calibration | None = None  # then moves them to where a laboratory puts them
    clear_speech: DiagonalGmm | None = None  # one pdf of unadapted features, if `output` has heard simulated noise
    edge_silence: EdgeSilence = USUAL_EDGES
    branch_weight: float = 1.0  # multiplies the log-probability of each way out of a state, given that it is left
    network: Network | None = None  # scores the pdfs in searches; the Gaussians still adapt to speakers

    def __repr__(self) -> str:
        network = f", a network of {self.network.parameter_count} weights" if self.network else ""
        return (
            f"Model({len(self.topology.phones)} phones, {self.tree.pdf_count} pdfs, "
            f"{self.output.component_count} {self.output.kind} components{network}, adaptation={self.adaptation})"
        )

    @cached_property
    def pronouncer(self) -> Pronouncer:
        """The way from text to words that this model can align."""
        return Pronouncer(self.lexicon, self.topology.phones, self.word_settings)

    @cached_property
    def neighbours(self) -> Neighbours:
        """What graphs must tell apart for this model's tree."""
        if not self.tree.asks_about_units:
            return Neighbours.PHONES if self.tree.uses_context else Neighbours.NONE
        roots = range(self.topology.first_root[len(NON_SPEECH)])
        keys = {self.tree.nodes[visited.node, 0] for root in roots for visited in self.tree.walk(root)}
        return Neighbours.UNITS if keys.isdisjoint((LEFT_UNIT, RIGHT_UNIT)) else Neighbours.UNITS_BESIDE_ALL

    @cached_property
    def transition_state_phones(self) -> np.ndarray:
        return self.topology.root_phones[self.tree.roots]

    @cached_property
    def pdf_phones(self) -> np.ndarray:
        """[pdfs]: the phone of each, or the first of those that share it."""
        phones = np.full(self.tree.pdf_count, len(self.topology.phones))
        np.minimum.at(phones, self.tree.pdfs, self.transition_state_phones)
        return phones

    @cached_property
    def transition_pdfs(self) -> np.ndarray:
        """int32 [transitions]: the pdf of the state that each leaves."""
        return self.tree.pdfs.repeat(self.transitions.shape[1])

    @cached_property
    def log_transitions(self) -> np.ndarray:
        """float32 [transition states, slots]; -inf in a slot that is unused."""
        return self._weighted_logs(self.transitions).float().numpy()

    @cached_property
    def log_self_loops(self) -> np.ndarray:
        """float32 [transitions]: the self-loop of the state that each leaves."""
        return self.log_transitions[:, 0].repeat(self.transitions.shape[1])

    @cached_property
    def log_visit_transitions(self) -> np.ndarray:
        """As `log_transitions`, between the whole visits of `durations`: slot 0 begins another to the same state."""
        assert self.durations is not None
        revisit = self.durations[:, -1:]
        onward = self.transitions[:, 1:]
        leave = (1 - revisit) * onward / onward.sum(1, keepdim=True)
        return self._weighted_logs(torch.cat([revisit, leave], dim=1)).numpy()

    def _weighted_logs(self, probabilities: Tensor) -> Tensor:
        logs = probabilities.log()
        onward = probabilities[:, 1:]
        branches = onward / onward.sum(1, keepdim=True)
        logs[:, 1:] += (self.branch_weight - 1) * branches.where(onward > 0, torch.ones_like(branches)).log()
        return logs

    @cached_property
    def log_priors(self) -> Tensor:
        """[pdfs]: each one's share of the training frames, after one frame is added to each."""
        return smoothed_log_priors(self.occupancy)

    def speech_weights(self, other: float) -> Tensor:
        """A weight for each pdf: 1 for speech, and `other` for silence and spoken noise."""
        return torch.from_numpy(np.where(is_speech(self.pdf_phones), 1.0, other)).float()

    @cached_property
    def silent_pdfs(self) -> np.ndarray:
        """bool [pdfs]: those of silence, but not of spoken noise."""
        return self.pdf_phones == SILENCE

    @property
    def outputs(self) -> dict[str, Output]:
        """Those of `OUTPUT_ROLES` that the model has."""
        return {role: output for role in OUTPUT_ROLES if (output := getattr(self, role)) is not None}

    @cached_property
    def speaker_independent(self) -> "Model":
        """The model for features that no speaker transform has touched."""
        output = self.unadapted_output or self.output
        return replace(self, output=output, adaptation="none", unadapted_output=None, ml_output=None)

    @cached_property
    def for_search(self) -> "Model":
        """The model whose `output` is its network, if it has one."""
        if self.network is None:
            return self
        output = HybridOutput(self.network, self.pdf_phones)
        return replace(self, output=output, unadapted_output=None, ml_output=None, network=None)

    @cached_property
    def without_network(self) -> "Model":
        return replace(self, network=None) if self.network else self


def with_network(model: Model, network: nn.Module | None) -> Model:
    """The speaker-independent model, with `network` scoring its pdfs. With None, the model itself."""
    if network is None:
        return model
    if not isinstance(network, nn.Module):
        raise UserError(f"network= must be a torch.nn.Module, not a {type(network).__name__}.")
    return replace(model.speaker_independent, output=NetworkOutput(network, pdfs=model.tree.pdf_count), network=None)


def with_lexicon(model: Model, lexicon: LexiconChoice | None) -> Model:
    """The model with another lexicon or a list of them, which must be in its phones. With None, the model itself."""
    if not isinstance(model, Model):
        raise UserError(f"Expected a model from gmmhmm.load(...), not a {type(model).__name__}.")
    if lexicon is None:
        return model
    return replace(model, lexicon=lexicon_for_model(lexicon, model.lexicon, model.topology.phones))


def with_words(
    model: Model,
    lexicon: LexiconChoice | None = None,
    *,
    g2p: bool = True,
    language: str | None = None,
    keep_stress: bool = False,
    cache: str | Path | None = None,
) -> Model:
    """As `with_lexicon`, and with these `WordSettings`. With no `language`, the model keeps its own."""
    model = with_lexicon(model, lexicon)
    language = model.word_settings.language if language is None else language
    settings = WordSettings.checked(g2p=g2p, language=language, keep_stress=keep_stress, cache=cache)
    if settings != model.word_settings:
        model = replace(model, word_settings=settings)
    if keep_stress and not has_stress(model.topology.phones) and model.pronouncer.stress is None:
        raise UserError(
            "keep_stress=true needs a lexicon whose ARPAbet vowels have stress digits, and this one has none. "
            "Give such a file as lexicon=, or leave out keep_stress."
        )
    return model
