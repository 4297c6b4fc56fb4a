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
_BYTES_PER_SCORE = 16  # in float64, before and after it is put in order


@dataclass(frozen=True, eq=False)
class _Group:
    """Words that are scored as one batch, each as a transcript of its own."""

    transcripts: TranscriptGraphs
    graphs: ops.Graphs
    pdfs: Tensor  # [words, most states]: the pdf that each column of a word's graph holds

    @classmethod
    def of(cls, words: np.ndarray, table: PronunciationTable, model: Model, device: torch.device) -> "_Group":
        transcripts = transcript_graphs(list(words[:, None]), table, model.topology, context=model.neighbours)
        pdfs = transcripts.pdfs(model.tree)
        word, column = expand(np.diff(transcripts.state_offsets))
        column_pdfs = np.zeros((len(words), column.max() + 1), np.int64)
        column_pdfs[word, column] = pdfs.clip(min=0)

        log_transitions = model.log_transitions if model.durations is None else model.log_visit_transitions
        weights = torch.from_numpy(transcripts.look_up(log_transitions, model) + transcripts.lexical)
        graphs = transcripts.for_ops(weights, columns=np.where(pdfs < 0, -1, column))
        if model.durations is not None:
            transition_states = torch.from_numpy(transcripts.transition_states(model.tree)).long()
            graphs = graphs.with_durations(model.durations[transition_states, :-1].log())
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
        self._model = model
        self._device = device
        self._word_count = len(words)
        self._table = PronunciationTable.for_model(words, model)
        groups = np.split(np.arange(len(words)), range(_GROUP, len(words), _GROUP))
        self._groups = [_Group.of(numbers, self._table, model, device) for numbers in groups]
        self._most_states = max(group.pdfs.shape[1] for group in self._groups)
        self._single_words: dict[int, _Group] = {}

    def log_likelihoods(self, scores: Tensor) -> Tensor:
        """[words]: the log of the sum over each word's paths."""
        return torch.cat([ops.log_likelihood(*group.inputs(scores)) for group in self._groups])

    def batch_log_likelihoods(self, scores: Tensor, offsets: np.ndarray) -> Tensor:
        """float64 [B, words], for utterances that lie end to end at `offsets` [B + 1].

        An op takes one utterance with a group of words, or one word with every utterance: whichever needs fewer calls.
        """
        lengths = np.diff(offsets)
        if len(lengths) * len(self._groups) <= self._word_count:
            return torch.stack([self.log_likelihoods(part.double()) for part in scores.split(lengths.tolist())])
        # Offsets [0, 1, 4] give the rows [[0, 0, 0], [1, 2, 3]].
        rows = np.minimum(offsets[:-1, None] + np.arange(lengths.max()), offsets[1:, None] - 1)
        flat_rows = on_device(rows.ravel(), scores.device)
        by_word = []
        for word in map(self._single_word, range(self._word_count)):
            columns = scores.index_select(1, word.pdfs.flatten()).index_select(0, flat_rows)
            by_word.append(ops.log_likelihood(columns.view(*rows.shape, -1).double(), lengths, word.graphs))
        return torch.stack(by_word, dim=1)

    def batch_bytes(self, frames: np.ndarray) -> int:
        """The memory of `batch_log_likelihoods` for utterances of these lengths."""
        rows = max(len(frames), min(self._word_count, _GROUP))
        column_count = rows * self._most_states + self._model.tree.pdf_count
        return _BYTES_PER_SCORE * (int(frames.max()) * column_count + len(frames) * self._word_count)

    def best_path(self, scores: Tensor, word: int) -> tuple[np.ndarray, np.ndarray]:
        """The pdf of each frame, and whether the frame is in the word."""
        alone = self._single_word(word)
        _, (path,) = ops.viterbi(*alone.inputs(scores))
        states = path.cpu().numpy()
        return alone.transcripts.pdfs(self._model.tree)[states], alone.transcripts.words[states] >= 0

    def _single_word(self, word: int) -> _Group:
        if word not in self._single_words:
            self._single_words[word] = _Group.of(np.array([word]), self._table, self._model, self._device)
        return self._single_words[word]
