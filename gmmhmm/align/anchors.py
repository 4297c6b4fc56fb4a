"""Finding anchors in a long recording: runs of words that surely lie where they were found.

A window slides over the audio. Within it a filler may stand in for speech and pass over words. Runs of words
that fit well are anchors, and the next window starts at the last of them, so time and memory are linear in the
length, and a fault in the transcript goes no further than the next anchor.
"""

import itertools
from typing import NamedTuple

import numpy as np

from gmmhmm.graph.pronunciation_table import PronunciationTable
from gmmhmm.graph.transcript import Tolerance, transcript_graphs
from gmmhmm.kernels.ragged import run_means, runs_of
from gmmhmm.search.trellis.banded import Pruning
from gmmhmm.search.trellis.posteriors import banded_posteriors
from gmmhmm.speakers.background import background_scores, scorer_with_background
from gmmhmm.speakers.pipeline import SearchInput


class _Window(NamedTuple):
    """How much one search takes in, and how freely the filler may act in it."""

    seconds: float
    words: int
    beam: float
    tolerance: Tolerance


_FOLLOWING = _Window(
    seconds=30.0, words=200, beam=200.0, tolerance=Tolerance(entry_cost=40.0, skip_cost=25.0, jumps=(1,))
)
_SEEKING = _Window(
    seconds=12.0, words=400, beam=400.0, tolerance=Tolerance(entry_cost=40.0, skip_cost=10.0, jumps=(1, 4, 16, 64))
)
# The filler is so dear here that it is entered once.
_LOOKING_BACK = _Window(
    seconds=12.0, words=40, beam=1500.0, tolerance=Tolerance(entry_cost=400.0, skip_cost=10.0, jumps=(1, 4, 16))
)

_MARGIN_SECONDS = 2.0  # at a window's end, in which the path is not yet to be trusted
_MIN_ANCHOR_FRAMES = 80  # of speech
_FRAMES_PER_DOUBLING = 50  # more, for each doubling of the words passed over
_MIN_ANCHOR_FIT = 0.0  # log-likelihood a frame over the background's
FEW_WORDS = 3  # that may be too short to anchor, so that passing over them is no sign of a fault


class WordRun(NamedTuple):
    """Consecutive words of the transcript, and the frames of each."""

    first_word: int
    starts: np.ndarray
    ends: np.ndarray
    fit: float  # mean log-likelihood of a frame, less the background's

    @property
    def end_word(self) -> int:
        return self.first_word + len(self.starts)

    @property
    def first_frame(self) -> int:
        return int(self.starts[0])

    @property
    def end_frame(self) -> int:
        return int(self.ends[-1])

    @property
    def fits(self) -> bool:
        return bool(self.fit > _MIN_ANCHOR_FIT)

    def is_anchor(self, expected_word: int) -> bool:
        """The further a run lies from the expected word, the likelier a chance match, and the longer it must be."""
        passed_over = max(self.first_word - expected_word, 1)
        needed = _MIN_ANCHOR_FRAMES + _FRAMES_PER_DOUBLING * np.log2(passed_over)
        return bool((self.ends - self.starts).sum() >= needed) and self.fits


class AnchorSearch:
    """One recording's search, on the CPU.

    Attributes:
        unknown: For each word, whether it has no pronunciation.
        filled: For each frame, whether the filler took it in the last window that covered it.
    """

    def __init__(self, recording: SearchInput, words: np.ndarray, table: PronunciationTable) -> None:
        self._model = recording.model
        self._features = recording.features.cpu()
        self._words = words
        self._table = table
        self._background = background_scores(self._model, self._features)
        self.frame_rate = 1 / self._model.front_end.settings.seconds_per_frame
        self.unknown = table.is_noise[words]
        self.filled = np.zeros(len(self._features), bool)
        self._searched_to = 0  # the end of the furthest window

    def anchors(self) -> list[WordRun]:
        """In order."""
        anchors: list[WordRun] = []
        frame = 0
        word = 0
        misses = 0  # windows in a row that held no anchor
        while frame < len(self._features) and word < len(self._words):
            runs = self._next_anchors(frame, word, misses)
            if not runs:
                frame += self._frames(_SEEKING.seconds - 2 * _MARGIN_SECONDS)
                misses += 1
            for run in runs:
                if run is not runs[0] and self._passes_over(word, run.first_word):
                    break  # the next window looks at the jump from close by
                if run.first_word > word:
                    anchors += self._leading_to(run, anchors[-1].end_frame if anchors else 0, word)
                anchors.append(run)
                frame = run.end_frame
                word = run.end_word
                misses = 0
        self._fill_rest()
        return anchors

    def _fill_rest(self) -> None:
        """Let the filler take whatever speech follows the transcript's last word, however long it goes on."""
        total = len(self._features)
        step = self._frames(_FOLLOWING.seconds)
        for first in range(self._searched_to, total, step):
            end = min(first + step, total)
            # A graph needs a word, but the filler may pass over it.
            self._runs(first, end, len(self._words) - 1, _FOLLOWING, trusted_to=end)

    def _frames(self, seconds: float) -> int:
        return int(seconds * self.frame_rate)

    def _passes_over(self, word: int, later_word: int) -> bool:
        return (~self.unknown[word:later_word]).sum() > FEW_WORDS

    def _next_anchors(self, frame: int, word: int, misses: int) -> list[WordRun]:
        """The anchors of the window at `frame`, sought further and further from `word`."""
        runs = self._anchors_in_window(frame, word, _FOLLOWING)
        # Unless the words simply go on, a narrow beam may have settled for a later match than the best.
        if not runs or self._passes_over(word, runs[0].first_word):
            runs = self._anchors_in_window(frame, word, _SEEKING) or runs
        later_blocks = (len(self._words) - word - 1) // _SEEKING.words
        if runs or not later_blocks:
            return runs
        # Each miss tries another block of the words still to come.
        far_word = word + (1 + misses % later_blocks) * _SEEKING.words
        return [run for run in self._anchors_in_window(frame, far_word, _SEEKING)[:1] if run.is_anchor(word)]

    def _leading_to(self, anchor: WordRun, frame: int, word: int) -> list[WordRun]:
        """A second look at the words just before an anchor, which may have been matched by chance further back."""
        end = anchor.first_frame
        first = max(frame, end - self._frames(_LOOKING_BACK.seconds))
        first_word = max(word, anchor.first_word - _LOOKING_BACK.words)
        window = _LOOKING_BACK._replace(words=anchor.first_word - first_word)
        runs = self._runs(first, end, first_word, window, trusted_to=end)
        if not runs:
            return []
        last = runs[-1]
        adjoins = last.end_word == anchor.first_word and not self.filled[last.end_frame : end].any()
        return [last] if adjoins and last.fits else []

    def _anchors_in_window(self, first: int, first_word: int, window: _Window) -> list[WordRun]:
        end = min(first + self._frames(window.seconds), len(self._features))
        trusted_to = end if end == len(self._features) else end - self._frames(_MARGIN_SECONDS)
        anchors: list[WordRun] = []
        for run in self._runs(first, end, first_word, window, trusted_to):
            expected_word = anchors[-1].end_word if anchors else first_word
            # A short run that simply continues the last window's needs no proof of its own.
            continues = run.first_word == first_word and not self.filled[first : run.first_frame].any()
            if run.is_anchor(expected_word) or (continues and run.fits):
                anchors.append(run)
        return anchors

    def _runs(self, first: int, end: int, first_word: int, window: _Window, trusted_to: int) -> list[WordRun]:
        """The runs of words on the best path through frames [first, end), as far as the frame `trusted_to`."""
        if first == end:
            return []
        model = self._model
        words = self._words[first_word : first_word + window.words]
        graphs = transcript_graphs([words], self._table, model.topology, model.neighbours, window.tolerance)
        scorer = scorer_with_background(model, self._features[first:end])
        offsets = np.array([0, end - first])
        viterbi = banded_posteriors(model, scorer, graphs, offsets, Pruning.best_path(window.beam), lexical_scale=1.0)
        if not viterbi.log_likelihood.isfinite().all():
            return []
        best = viterbi.best_path()
        filled = graphs.pdfs(model.tree)[best.states] == model.tree.pdf_count
        self.filled[first:end] = filled
        self._searched_to = max(self._searched_to, end)

        frame_words = graphs.words[best.states]  # places in the window; -1 for a pause or the filler
        edges = runs_of(frame_words)
        places = frame_words[edges[:-1]]
        trusted = (places >= 0) & (first + edges[1:] <= trusted_to)
        # Spoken noise and the filler are too alike to tell where one ends, so no run begins or ends in an unknown word.
        trusted &= ~self.unknown[first_word + places]
        if not trusted.any():
            return []
        places = places[trusted]
        starts = edges[:-1][trusted]
        ends = edges[1:][trusted]
        fits = run_means(best.scores - self._background[first:end], edges)[trusted]

        # A run breaks where a word is missing or the filler comes between, and either raises this key. Places
        # [0, 1, 3, 4] with 9 frames of filler before the last give [0, 0, 1, 10], and so three runs.
        keys = (places - np.arange(len(places))) + np.cumsum(filled)[starts]
        return [
            WordRun(
                first_word=first_word + int(places[run.start]),
                starts=first + starts[run],
                ends=first + ends[run],
                fit=np.average(fits[run], weights=ends[run] - starts[run]),
            )
            for run in itertools.starmap(slice, itertools.pairwise(runs_of(keys)))
        ]
