"""Cutting a long recording into pieces that its transcript accounts for.

A window slides over the audio. Within it a filler may stand in for speech and pass over words. Runs of words
that fit well are anchors, and the next window starts at the last of them, so time and memory are linear in the
length, and a fault in the transcript goes no further than the next anchor.
"""

import itertools
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from torch import Tensor

from gmmhmm.acoustic.model import Model
from gmmhmm.align.background import background_scores, scorer_with_background
from gmmhmm.graph.pronunciation_table import PronunciationTable
from gmmhmm.graph.transcript import Tolerance, transcript_graphs
from gmmhmm.kernels.ragged import run_means, runs_of
from gmmhmm.search.trellis.banded import Pruning
from gmmhmm.search.trellis.posteriors import banded_posteriors

Fault = Literal["untranscribed", "unspoken", "mismatched"]


class _Attempt(NamedTuple):
    seconds: float
    words: int  # of the transcript in view
    beam: float
    tolerance: Tolerance


_FOLLOWING = _Attempt(30.0, 200, 200.0, Tolerance(40.0, 25.0, (1,)))
_SEEKING = _Attempt(12.0, 400, 400.0, Tolerance(40.0, 10.0, (1, 4, 16, 64)))
_LOOKING_BACK = _Attempt(12.0, 40, 1500.0, Tolerance(400.0, 10.0, (1, 4, 16)))  # so dear that it is entered once
_MARGIN = 2.0  # seconds at a window's end in which the path is not yet to be trusted
_ANCHOR_FRAMES = 80  # of speech in an anchor
_FRAMES_PER_DOUBLING = 50  # more, for each doubling of the words passed over
_ANCHOR_FIT = 0.0  # nats a frame over the background
_PIECE_SECONDS = 15.0
_LEAST_FAULT = 0.5  # seconds of untranscribed speech worth a flag
_UNKNOWN_SECONDS = 1.5  # that a word with no pronunciation may take
_SLOWEST = 8  # a word takes at most this many times its fewest frames, unless a pause is in it


@dataclass(frozen=True)
class Piece:
    """Frames [first, end) and words [first_word, end_word). Those of a fault are not aligned, unless `forced`."""

    first: int
    end: int
    first_word: int
    end_word: int
    fault: Fault | None = None
    forced: bool = False


class _Found(NamedTuple):
    """A run of consecutive words, and where each lies."""

    first_word: int
    starts: np.ndarray
    ends: np.ndarray
    fit: float

    @property
    def end_word(self) -> int:
        return self.first_word + len(self.starts)

    def is_anchor(self, expected_word: int) -> bool:
        """The further a run lies from the expected word, the likelier a chance match, and the longer it must be."""
        needed = _ANCHOR_FRAMES + _FRAMES_PER_DOUBLING * np.log2(max(self.first_word - expected_word, 1))
        return bool((self.ends - self.starts).sum() >= needed and self.fit > _ANCHOR_FIT)


class Anchoring:
    def __init__(self, model: Model, features: Tensor, words: np.ndarray, vocabulary: PronunciationTable) -> None:
        self._model, self._features, self._words, self._vocabulary = model, features.cpu(), words, vocabulary
        self._rate = 1 / model.front_end.settings.seconds_per_frame
        self._fewest = vocabulary.fewest_frames(model.topology)[words]
        self._unknown = np.array([vocabulary.words[word] is None for word in words])
        self._background = background_scores(model, self._features)
        self._filled = np.zeros(len(features), bool)  # frames that the filler took

    def pieces(self) -> list[Piece]:
        """In order. Between them they hold every word once."""
        result: list[Piece] = []
        frame = word = 0
        for run in self._anchors():
            result += self._between(frame, int(run.starts[0]), word, run.first_word)
            result += [
                Piece(int(a), int(b), w, w + 1) for w, (a, b) in enumerate(zip(run.starts, run.ends), run.first_word)
            ]
            frame, word = int(run.ends[-1]), run.end_word
        return self._joined(result + self._between(frame, len(self._features), word, len(self._words)))

    def _anchors(self) -> list[_Found]:
        found: list[_Found] = []
        frame = word = misses = 0
        total = len(self._features)
        while frame < total and word < len(self._words):
            runs = self._search(frame, word, _FOLLOWING)
            # Unless the words simply go on, a narrow beam may have settled for a later match than the best.
            if not runs or self._passes_over(word, runs[0].first_word):
                runs = self._search(frame, word, _SEEKING) or runs
            if not runs and (blocks := (len(self._words) - word - 1) // _SEEKING.words):
                far = word + (1 + misses % blocks) * _SEEKING.words
                runs = [run for run in self._search(frame, far, _SEEKING)[:1] if run.is_anchor(word)]
            for run in runs:
                if run is not runs[0] and self._passes_over(word, run.first_word):
                    break  # the next window looks at the jump from close by
                if run.first_word > word:
                    found += self._leading_to(run, int(found[-1].ends[-1]) if found else 0, word)
                found.append(run)
                frame, word, misses = int(run.ends[-1]), run.end_word, 0
            if not runs:
                frame, misses = frame + int((_SEEKING.seconds - 2 * _MARGIN) * self._rate), misses + 1
        return found

    def _leading_to(self, anchor: _Found, frame: int, word: int) -> list[_Found]:
        """A second look at the words just before an anchor, which may have been matched by chance further back."""
        end, first_word = int(anchor.starts[0]), max(word, anchor.first_word - _LOOKING_BACK.words)
        first = max(frame, end - int(_LOOKING_BACK.seconds * self._rate))
        runs = self._runs(first, end, first_word, _LOOKING_BACK._replace(words=anchor.first_word - first_word), end)
        joins = runs and runs[-1].end_word == anchor.first_word and not self._filled[runs[-1].ends[-1] : end].any()
        return runs[-1:] if joins and runs[-1].fit > _ANCHOR_FIT else []

    def _passes_over(self, word: int, later_word: int) -> bool:
        return (~self._unknown[word:later_word]).sum() > 3

    def _search(self, first: int, first_word: int, attempt: _Attempt) -> list[_Found]:
        """The anchors in one window."""
        end = min(first + int(attempt.seconds * self._rate), len(self._features))
        trusted_to = end if end == len(self._features) else end - int(_MARGIN * self._rate)
        anchors: list[_Found] = []
        for run in self._runs(first, end, first_word, attempt, trusted_to):
            # A short run that simply continues the last window's needs no proof of its own.
            continues = run.first_word == first_word and not self._filled[first : run.starts[0]].any()
            if run.is_anchor(anchors[-1].end_word if anchors else first_word) or (continues and run.fit > _ANCHOR_FIT):
                anchors.append(run)
        return anchors

    def _runs(self, first: int, end: int, first_word: int, attempt: _Attempt, trusted_to: int) -> list[_Found]:
        """The runs of words on the best path through frames [first, end)."""
        if first == end:
            return []
        model = self._model
        words = self._words[first_word : first_word + attempt.words]
        graphs = transcript_graphs(
            [words], self._vocabulary, model.topology, model.tree.uses_context, attempt.tolerance
        )
        scorer, pruning = (scorer_with_background(model, self._features[first:end]), Pruning.best_path(attempt.beam))
        cells = banded_posteriors(model, scorer, graphs, np.array([0, end - first]), pruning, 1.0).cells()
        if not len(cells.states):
            return []
        path, fit = cells.states[::-1], cells.scores[::-1] - self._background[first:end]
        filled = self._filled[first:end] = graphs.pdfs(model.tree)[path] == model.tree.pdf_count
        edges = runs_of(graphs.words[path])
        trusted = (graphs.words[path[edges[:-1]]] >= 0) & (first + edges[1:] <= trusted_to)
        # Spoken noise and the filler are too alike to tell where one ends, so no run begins or ends in an unknown word.
        trusted &= ~self._unknown[first_word + graphs.words[path[edges[:-1]]]]
        starts, ends, fits = edges[:-1][trusted], edges[1:][trusted], run_means(fit, edges)[trusted]
        if not len(starts):
            return []
        spoken = graphs.words[path[starts]]
        breaks = runs_of(np.cumsum(filled)[starts] + spoken - np.arange(len(spoken)))
        return [
            _Found(
                first_word + int(spoken[a]),
                first + starts[a:b],
                first + ends[a:b],
                np.average(fits[a:b], weights=(ends - starts)[a:b]),
            )
            for a, b in itertools.pairwise(breaks)
        ]

    def _between(self, first: int, end: int, first_word: int, end_word: int) -> list[Piece]:
        """What lies between two anchors."""
        filled = first + np.flatnonzero(self._filled[first:end])
        fewest = int(self._fewest[first_word:end_word].sum())
        unknown = int(self._unknown[first_word:end_word].sum())
        speaks = len(filled) >= _LEAST_FAULT * self._rate
        if (
            fewest
            and fewest <= end - first
            and len(filled) <= _SLOWEST * fewest + unknown * _UNKNOWN_SECONDS * self._rate
        ):
            if end_word - first_word <= 3 + 4 * unknown:  # around an unknown word, runs may be too short to anchor
                return [Piece(first, end, first_word, end_word)]
            if len(filled) >= 1.5 * fewest or not len(filled):
                return [Piece(first, end, first_word, end_word, "mismatched", forced=True)]
        faults = [Piece(int(filled[0]), int(filled[-1]) + 1, first_word, first_word, "untranscribed")] if speaks else []
        return faults + ([Piece(end, end, first_word, end_word, "unspoken")] if fewest else [])

    def _joined(self, pieces: list[Piece]) -> list[Piece]:
        """Join neighbouring words, cut long runs at pauses, and give each piece some of the silence around it."""
        margin, longest = int(0.5 * self._rate), _PIECE_SECONDS * self._rate
        result: list[Piece] = []
        for index, piece in enumerate(pieces):
            before = pieces[index - 1].end if index else 0
            after = pieces[index + 1].first if index + 1 < len(pieces) else len(self._features)
            if piece.fault:
                result.append(piece)
                continue
            end = piece.end + min((after - piece.end) // (2 if index + 1 < len(pieces) else 1), margin)
            last, pause = result[-1] if result else None, piece.first - before
            # The longer the piece so far, the shorter the pause that ends it; at last none is needed.
            filling = (last.end - last.first) / longest if last else 0
            if last and not last.fault and pause < max(2 * margin * (1 - filling), 5 if filling < 3 else 0):
                result[-1] = Piece(last.first, end, last.first_word, piece.end_word)
            else:
                result.append(
                    Piece(
                        piece.first - min(pause // (2 if index else 1), margin), end, piece.first_word, piece.end_word
                    )
                )
        return result
