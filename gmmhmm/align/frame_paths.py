"""The best path through each stretch's transcript, with what confidences are made from."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.topology import SILENCE
from gmmhmm.acoustic.tree import ROOT
from gmmhmm.align.confidence import MIN_POSTERIOR, POSTERIOR_SCALE, agreement
from gmmhmm.graph.transcript import TranscriptGraphs
from gmmhmm.graph.transcript.rebatching import joined_graphs, one_graph
from gmmhmm.kernels.ragged import offsets_of
from gmmhmm.search.compute import Compute
from gmmhmm.search.trellis.banded import Cells, Pruning
from gmmhmm.search.trellis.posteriors import Posteriors, several_posteriors
from gmmhmm.speakers.background import background_scores, dense_background_scores
from gmmhmm.speakers.device.host_copy import HostCopy
from gmmhmm.speakers.device.sharing import request
from gmmhmm.speakers.device.step import LAUNCH_SHARE, TABLE_SHARE, Step, scored_alike, table_bytes
from gmmhmm.speakers.pipeline import SearchInput, SpeakerBatch
from gmmhmm.statistics.occupancy import Occupancy

Found = TypeVar("Found")

_LEXICAL_SCALE = 5.0  # of pronunciation and silence probabilities against the acoustic scores


class FramePath(NamedTuple):
    """Each array has a value for each frame of one stretch."""

    word: np.ndarray  # the word's place in the stretch, or -1 in a pause
    instance: np.ndarray  # the same throughout one spoken phone
    phone: np.ndarray
    pdf: np.ndarray
    fit: np.ndarray  # the log-likelihood, less the background's
    word_posterior: np.ndarray
    phone_posterior: np.ndarray


class _Stretch(NamedTuple):
    """What a launch is given of one stretch."""

    features: Tensor  # [T, D] on the host
    graph: TranscriptGraphs


class _Stretches(NamedTuple):
    """Stretches that are searched together."""

    search_input: SearchInput
    graphs: TranscriptGraphs
    offsets: np.ndarray  # [B + 1]
    compute: Compute

    @classmethod
    def joined(cls, model: Model, stretches: Sequence[_Stretch], compute: Compute) -> "_Stretches":
        return cls(
            search_input=SearchInput.joined(model, [stretch.features for stretch in stretches], compute.device),
            graphs=joined_graphs([stretch.graph for stretch in stretches]),
            offsets=offsets_of([len(stretch.features) for stretch in stretches]),
            compute=compute,
        )

    def posteriors(self, *prunings: Pruning) -> list[Posteriors]:
        model, features = self.search_input
        return several_posteriors(
            model,
            features,
            self.graphs,
            self.offsets,
            prunings,
            dense=self.compute.dense,
            lexical_scale=_LEXICAL_SCALE,
            memory=self.compute.memory * LAUNCH_SHARE,
        )

    def spans(self, viterbi: Posteriors) -> list[slice | None]:
        """The frames of each stretch, or None where it has no path."""
        has_path = viterbi.log_likelihood.isfinite().tolist()
        spans = itertools.starmap(slice, itertools.pairwise(self.offsets))
        return [span if found else None for span, found in zip(spans, has_path)]


def first_pass(batch: SpeakerBatch, graphs: TranscriptGraphs, beam: float) -> Occupancy:
    """Each frame's pdf by the speaker-independent model."""
    if batch.compute.dense:
        return batch.path_occupancy(_in_launches(_FirstPassStep(batch.model_for(None), beam), batch, graphs, None))
    tree = batch.model.tree
    stretches = _Stretches(batch.search_input(None), graphs, batch.cepstra.offsets, batch.compute)
    (viterbi,) = stretches.posteriors(Pruning.best_path(beam))
    return viterbi.occupancy(graphs.pdfs(tree), tree.pdf_count)


def best_paths(
    batch: SpeakerBatch, graphs: TranscriptGraphs, transform: Tensor | None, beam: float
) -> list[FramePath | None]:
    """The path of each of the batch's stretches, or None where there is none."""
    graphs = graphs.timed(batch.model)
    if batch.compute.dense:
        return _in_launches(_PathStep(batch.model_for(transform), beam), batch, graphs, transform)
    stretches = _Stretches(batch.search_input(transform), graphs, batch.cepstra.offsets, batch.compute)
    return _search_paths(stretches, beam)()


def _search_paths(stretches: _Stretches, beam: float) -> Callable[[], list[FramePath | None]]:
    """On a device, only the function that is returned waits for it."""
    model, features = stretches.search_input
    softened = Pruning(beam=beam / 2, scale=POSTERIOR_SCALE, viterbi=False, min_posterior=MIN_POSTERIOR)
    viterbi, soft = stretches.posteriors(Pruning.best_path(beam), softened)
    if stretches.compute.dense:
        background = HostCopy(scored_alike(partial(dense_background_scores, model), features, stretches.offsets))
        return lambda: _frame_paths(stretches, viterbi, soft.cells(), background.wait().numpy())
    return lambda: _frame_paths(stretches, viterbi, soft.cells(), background_scores(model, features))


def _frame_paths(
    stretches: _Stretches, viterbi: Posteriors, soft: Cells, background: np.ndarray
) -> list[FramePath | None]:
    model = stretches.search_input.model
    graphs = stretches.graphs
    best = viterbi.best_path()
    root_phones = np.append(model.topology.root_phones, [SILENCE, SILENCE])  # the filler, and the non-emitting states
    state_phones = root_phones[graphs.states[:, ROOT]]
    phones_in_words = graphs.words * len(model.topology.phones) + state_phones
    joined = FramePath(
        word=graphs.words[best.states],
        instance=graphs.instances[best.states],
        phone=state_phones[best.states],
        pdf=graphs.pdfs(model.tree)[best.states],
        fit=best.scores - background,
        word_posterior=agreement(soft, graphs.words, best.states),
        phone_posterior=agreement(soft, phones_in_words, best.states),
    )
    return [FramePath._make(column[span] for column in joined) if span else None for span in stretches.spans(viterbi)]


@dataclass(frozen=True)
class _TrellisStep(Step[_Stretch, Found | None, Found | None]):
    """A search of each stretch's transcript, all of it on the device. None stands for no path."""

    model: Model
    beam: float

    def fits(self, frames: np.ndarray, compute: Compute) -> bool:
        output = self.model.output
        needs_table = not isinstance(output, DiagonalGmm)
        if needs_table and table_bytes(int(frames.sum()), output) > compute.memory * TABLE_SHARE:
            return False
        (_, place), *more = replace(compute, memory=compute.memory * LAUNCH_SHARE).batches_for(frames, output)
        return place.dense and not more


@dataclass(frozen=True)
class _FirstPassStep(_TrellisStep[np.ndarray]):
    """Gives each frame's pdf."""

    def launch(self, items: Sequence[_Stretch], compute: Compute) -> Callable[[], list[np.ndarray | None]]:
        stretches = _Stretches.joined(self.model, items, compute)
        (viterbi,) = stretches.posteriors(Pruning.best_path(self.beam))

        def fetch() -> list[np.ndarray | None]:
            pdfs = stretches.graphs.pdfs(self.model.tree)[viterbi.best_path().states]
            return [pdfs[span] if span else None for span in stretches.spans(viterbi)]

        return fetch

    def finish(self, item: _Stretch, fetched: np.ndarray | None) -> np.ndarray | None:
        return None if fetched is None else fetched.copy()


@dataclass(frozen=True)
class _PathStep(_TrellisStep[FramePath]):
    def launch(self, items: Sequence[_Stretch], compute: Compute) -> Callable[[], list[FramePath | None]]:
        return _search_paths(_Stretches.joined(self.model, items, compute), self.beam)

    def finish(self, item: _Stretch, fetched: FramePath | None) -> FramePath | None:
        return None if fetched is None else FramePath._make(column.copy() for column in fetched)


def _in_launches(
    step: _TrellisStep[Found], batch: SpeakerBatch, graphs: TranscriptGraphs, transform: Tensor | None
) -> list[Found | None]:
    graphs.pdfs(batch.model.tree)  # which they remember, so that the launcher need not descend the tree

    def search(place: int, features: Tensor) -> Found | None:
        return request(step, _Stretch(features, one_graph(graphs, place)), len(features))

    return batch.map_utterances(search, transform)
