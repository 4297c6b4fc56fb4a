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
    """Words that are scored as one batch, each as a transcript of its own."""

    transcripts: TranscriptGraphs
    graphs: ops.Graphs
    pdfs: Tensor  # [words, most states]: the pdf that each column of a word's graph holds

    @classmethod
    def of(cls, words: np.ndarray, table: PronunciationTable, model: Model, device: torch.device) -> "_Group":
        transcripts = transcript_graphs(list(words[:, None]), table, model.topology, context=model.tree.uses_context)
        pdfs = transcripts.pdfs(model.tree)
        word, column = expand(np.diff(transcripts.state_offsets))
        column_pdfs = np.zeros((len(words), column.max() + 1), np.int64)
        column_pdfs[word, column] = pdfs.clip(min=0)

        log_transitions = model.log_transitions if model.durations is None else model.log_visit_transitions
        weights = torch.from_numpy(transcripts.look_up(log_transitions, model) + transcripts.lexical)
        graphs = transcripts.for_ops(weights, columns=np.where(pdfs < 0, -1, column))
        if model.durations is not None:
            graphs = graphs.with_durations(model.durations[torch.from_numpy(pdfs).long(), :-1].log())
        return cls(transcripts=transcripts, graphs=graphs.to(device), pdfs=on_device(column_pdfs, device))

    def inputs(self, scores: Tensor) -> tuple[Tensor, list[int], ops.Graphs]:
        """The arguments of an op: scores [words, frames, most states], their lengths, and the graphs."""
        frame_count = len(scores)
        word_count, column_count = self.pdfs.shape
        columns = scores.to(self.pdfs.device).index_select(1, self.pdfs.flatten())
        by_word = columns.view(frame_count, word_count, column_count).transpose(0, 1)
        return by_word, [frame_count] * word_count, self.graphs


class WordModels:
    """Each word, in any of its pronunciations, between optional silences. `scores` is [frames, pdfs]."""

    def __init__(self, model: Model, words: Sequence[str], device: torch.device) -> None:
        table = PronunciationTable.of(words, model.lexicon, model.topology, model.silence_probability)
        groups = np.split(np.arange(len(words)), range(_GROUP, len(words), _GROUP))
        self._groups = [_Group.of(numbers, table, model, device) for numbers in groups]
        self._tree = model.tree

    def log_likelihoods(self, scores: Tensor) -> Tensor:
        """[words]: the log of the sum over each word's paths."""
        return torch.cat([ops.log_likelihood(*group.inputs(scores)) for group in self._groups])

    def best_path(self, scores: Tensor, word: int) -> tuple[np.ndarray, np.ndarray]:
        """The pdf of each frame, and whether the frame is in the word."""
        group_number, nth_word = divmod(word, _GROUP)
        group = self._groups[group_number]
        _, paths = ops.viterbi(*group.inputs(scores))
        states = paths[nth_word].cpu().numpy() + group.transcripts.state_offsets[nth_word]
        return group.transcripts.pdfs(self._tree)[states], group.transcripts.words[states] >= 0
