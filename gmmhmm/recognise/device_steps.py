"""The device's part in recognition. Each step is given one utterance's features [T, D] on the host."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from torch import Tensor

from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.pdf_scores import all_scores
from gmmhmm.kernels.ragged import offsets_of
from gmmhmm.search.compute import CPU, Compute
from gmmhmm.search.decoder.decoder import Decoder
from gmmhmm.search.lattice.state_lattice import StateLattice
from gmmhmm.search.settings import SearchSettings
from gmmhmm.search.trellis.word_models import WordModels
from gmmhmm.speakers.device.host_copy import HostCopy
from gmmhmm.speakers.device.step import LAUNCH_SHARE, TABLE_SHARE, Fetched, Step, scored_alike, table_bytes
from gmmhmm.speakers.pipeline import SearchInput

if TYPE_CHECKING:
    from gmmhmm.search.decoder.k2_search import UtteranceLinks


@dataclass(frozen=True)
class _GraphStep(Step[Tensor, Fetched, StateLattice | None]):
    """A search of the decoding graph, which the native engine takes over on the CPU."""

    model: Model
    decoder: Decoder
    settings: SearchSettings

    @property
    def _native_settings(self) -> SearchSettings:
        return replace(self.settings, engine="native")

    def on_cpu(self, item: Tensor) -> StateLattice | None:
        offsets = offsets_of([len(item)])
        model, features = SearchInput.of(self.model, item, offsets)
        (lattice,) = self.decoder(model.output, features, offsets, self._native_settings)
        return lattice


@dataclass(frozen=True)
class NativeSearchStep(_GraphStep[Tensor]):
    """The device scores every pdf, and each utterance's thread searches its rows of the table."""

    def fits(self, frames: np.ndarray, compute: Compute) -> bool:
        return self.fetched_bytes(int(frames.sum())) <= compute.memory * TABLE_SHARE

    def fetched_bytes(self, frames: int) -> float:
        return table_bytes(frames, self.model.output)

    def launch(self, items: Sequence[Tensor], compute: Compute) -> Callable[[], Sequence[Tensor]]:
        table = HostCopy(_scores(self.model, items, compute))
        return lambda: table.wait().split([len(features) for features in items])

    def finish(self, item: Tensor, fetched: Tensor) -> StateLattice | None:
        (lattice,) = self.decoder.search_scores(fetched, offsets_of([len(item)]), self._native_settings)
        return lattice


@dataclass(frozen=True)
class K2SearchStep(_GraphStep["UtteranceLinks | None"]):
    """The device scores and searches, and each utterance's thread makes a lattice of its links."""

    def fits(self, frames: np.ndarray, compute: Compute) -> bool:
        return self.decoder.k2.fits(frames, self.settings, compute.memory * LAUNCH_SHARE)

    def fetched_bytes(self, frames: int) -> float:
        return self.decoder.k2.link_bytes(frames)

    def launch(self, items: Sequence[Tensor], compute: Compute) -> Callable[[], Sequence["UtteranceLinks | None"]]:
        offsets = offsets_of([len(features) for features in items])
        links = self.decoder.k2.links(_scores(self.model, items, compute), offsets, self.settings)
        return lambda: links  # k2 itself waits for the device at every frame

    def finish(self, item: Tensor, fetched: "UtteranceLinks | None") -> StateLattice | None:
        return self.decoder.k2.lattice(fetched) if fetched else None


class WordScores(NamedTuple):
    """Of one recording that holds one word."""

    likelihoods: np.ndarray  # [words]
    pdfs: np.ndarray  # [frames]: of the best word's best path
    in_word: np.ndarray  # [frames]: false in the pauses around it


class _FetchedWords(NamedTuple):
    table: Tensor  # [T, pdfs]
    likelihoods: Tensor  # [words]


@dataclass(frozen=True, eq=False)
class CandidateWords:
    """The words of which a recording holds one."""

    log_priors: np.ndarray  # [words]
    on_host: WordModels
    on_device: WordModels

    def scored_on_cpu(self, search_input: SearchInput) -> WordScores | None:
        """One utterance's scores, or None if it is too short for every word."""
        table = all_scores(search_input.model.output, search_input.features).double()
        return self.with_best_path(table, self.on_host.log_likelihoods(table).numpy())

    def with_best_path(self, table: Tensor, likelihoods: np.ndarray) -> WordScores | None:
        """As `scored_on_cpu`, from the scores [T, pdfs] and the likelihoods [words]."""
        best = int((likelihoods + self.log_priors).argmax())
        if not likelihoods[best] > -np.inf:
            return None
        return WordScores(likelihoods, *self.on_host.best_path(table.double(), best))


@dataclass(frozen=True)
class IsolatedWordsStep(Step[Tensor, _FetchedWords, WordScores | None]):
    """The device finds every word's likelihood, and each utterance's thread the path of its best word."""

    model: Model
    candidates: CandidateWords

    def fits(self, frames: np.ndarray, compute: Compute) -> bool:
        table = self.fetched_bytes(int(frames.sum()))
        whole = table + self.candidates.on_device.batch_bytes(frames)
        return table <= compute.memory * TABLE_SHARE and whole <= compute.memory * LAUNCH_SHARE

    def fetched_bytes(self, frames: int) -> float:
        return table_bytes(frames, self.model.output)

    def launch(self, items: Sequence[Tensor], compute: Compute) -> Callable[[], Sequence[_FetchedWords]]:
        lengths = [len(features) for features in items]
        scores = _scores(self.model, items, compute)
        table = HostCopy(scores)
        likelihoods = HostCopy(self.candidates.on_device.batch_log_likelihoods(scores, offsets_of(lengths)))
        return lambda: list(map(_FetchedWords, table.wait().split(lengths), likelihoods.wait()))

    def finish(self, item: Tensor, fetched: _FetchedWords) -> WordScores | None:
        return self.candidates.with_best_path(fetched.table, fetched.likelihoods.numpy().copy())

    def on_cpu(self, item: Tensor) -> WordScores | None:
        return self.candidates.scored_on_cpu(SearchInput.joined(self.model, [item], CPU))


def _scores(model: Model, utterances: Sequence[Tensor], compute: Compute) -> Tensor:
    """[N, pdfs] on the device."""
    features = SearchInput.joined(model, utterances, compute.device).features
    offsets = offsets_of([len(utterance) for utterance in utterances])
    return scored_alike(partial(all_scores, model.output), features, offsets)
