"""P(X | w) for every word of a vocabulary, by the forward algorithm and with no pruning."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from gmmhmm import ops
from gmmhmm.acoustic.model import Model
from gmmhmm.graph.pronunciation_table import PronunciationTable
from gmmhmm.graph.transcript import TranscriptGraphs, transcript_graphs
from gmmhmm.kernels.ragged import expand
from gmmhmm.kernels.transfer import on_device

_GROUP = 64  # words scored in one batch


@dataclass(frozen=True, eq=False)
class _Group:
    transcripts: TranscriptGraphs
    graphs: ops.Graphs
    pdfs: Tensor  # [words, most states]: the pdf that each column of a word's graph holds

    @classmethod
    def of(cls, words: np.ndarray, vocabulary: PronunciationTable, model: Model, device: torch.device) -> "_Group":
        transcripts = transcript_graphs(list(words[:, None]), vocabulary, model.topology, model.tree.uses_context)
        pdfs, offsets = transcripts.pdfs(model.tree), transcripts.state_offsets
        word, state = expand(np.diff(offsets))
        table = np.zeros((len(words), state.max() + 1), np.int64)
        table[word, state] = pdfs.clip(min=0)
        moves = model.log_transitions if model.durations is None else model.log_visit_transitions
        weights = torch.from_numpy(transcripts.look_up(moves, model) + transcripts.lexical)
        graphs = transcripts.for_ops(weights, np.where(pdfs < 0, -1, state))
        if model.durations is not None:
            graphs = graphs.with_durations(model.durations[torch.from_numpy(pdfs).long(), :-1].log())
        return cls(transcripts, graphs.to(device), on_device(table, device))

    def inputs(self, scores: Tensor) -> tuple[Tensor, list[int], ops.Graphs]:
        own = scores.to(self.pdfs.device).index_select(1, self.pdfs.flatten()).view(len(scores), *self.pdfs.shape)
        return own.transpose(0, 1), [len(scores)] * len(self.pdfs), self.graphs


class WordModels:
    """Each word, in any of its pronunciations, between optional silences. `scores` is [frames, pdfs]."""

    def __init__(self, model: Model, words: Sequence[str], device: torch.device) -> None:
        vocabulary = PronunciationTable.of(words, model.lexicon, model.topology, model.silence_probability)
        numbers = np.split(np.arange(len(words)), range(_GROUP, len(words), _GROUP))
        self._groups = [_Group.of(group, vocabulary, model, device) for group in numbers]
        self._tree = model.tree

    def log_likelihoods(self, scores: Tensor) -> Tensor:
        return torch.cat([ops.log_likelihood(*group.inputs(scores)) for group in self._groups])

    def best_path(self, scores: Tensor, word: int) -> tuple[np.ndarray, np.ndarray]:
        """The pdf of each frame, and whether the frame is in the word."""
        group, place = self._groups[word // _GROUP], word % _GROUP
        states = ops.viterbi(*group.inputs(scores))[1][place].cpu().numpy() + group.transcripts.state_offsets[place]
        return group.transcripts.pdfs(self._tree)[states], group.transcripts.words[states] >= 0
