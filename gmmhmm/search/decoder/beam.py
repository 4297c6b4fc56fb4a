"""Token-passing beam search on the CPU, which leaves a lattice of states.

The kernels of `token_passing` allocate nothing. They return when their buffers are full, and this module prunes
or grows those and calls them again.
"""

import numpy as np

from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.scorer import Scorer
from gmmhmm.graph.decoding import KIND, NO_SYMBOL, NO_TRANSITION, SYMBOL, WEIGHT, DecodingGraph
from gmmhmm.kernels.compilation import f32
from gmmhmm.search.decoder.token_passing import (
    FRAME,
    HISTOGRAM_BINS,
    LAST_STEP,
    LINK,
    LINKS,
    SELF_LOOP,
    TOKEN,
    TOKENS,
    Buffers,
    Limits,
    SearchGraph,
    prune_lattice,
    search_frames,
)
from gmmhmm.search.lattice.state_lattice import StateLattice
from gmmhmm.search.settings import SearchSettings

_FIRST_ROOM = 1 << 19  # tokens, and links
_ROOM_PER_LINK = 3  # the buffers grow if pruning leaves less
_MOST_LINKS = 1_000_000  # kept for one utterance; past this its lattice beam narrows
_NARROWING = 0.6


class BeamSearch:
    """Holds the buffers of one search at a time. `levels` is the graph's `level_count`."""

    def __init__(self, graph: DecodingGraph, model: Model, levels: int) -> None:
        self._final = graph.final
        self._graph = SearchGraph(
            arc_offsets=graph.arc_offsets,
            arcs=graph.arcs,
            weights=graph.arcs.view(np.float32),
            pdfs=model.transition_pdfs,
            self_loop_weights=model.log_self_loops,
            exit_weights=model.log_transitions.ravel(),
        )
        self._memory = Buffers(
            tokens=np.empty(_FIRST_ROOM, TOKEN),
            links=np.empty(_FIRST_ROOM, LINK),
            scratch=np.empty(_FIRST_ROOM, np.int32),
            slack=np.empty(_FIRST_ROOM, np.float32),
            active=np.empty((_FIRST_ROOM, 3), np.int32),
            token_of_state=np.zeros(len(graph.final), np.int32),
            level_heads=np.full(levels, -1, np.int32),
            histogram=np.zeros(HISTOGRAM_BINS, np.int32),
            progress=np.zeros(4, np.int64),
        )

    def __call__(self, scorer: Scorer, first: int, end: int, settings: SearchSettings) -> StateLattice | None:
        """Search frames [first, end) of the scorer. None if no path is that long."""
        limits = Limits(
            lm_weight=f32(settings.lm_weight),
            word_cost=f32(settings.lm_weight * settings.insertion_penalty),
            max_active=settings.max_active,
            beam=f32(settings.beam),
            lattice_beam=f32(settings.lattice_beam),
        )
        self._start(first)
        shifts = np.zeros(end - first + 2)  # what each step took off the scores to keep them small
        while not search_frames(scorer, self._graph, first, end, limits, self._memory, shifts):
            limits = self._make_room(limits)

        last_tokens = self._last_tokens()
        if not len(last_tokens) or last_tokens["frames"].max() < end - first:
            return None
        complete = bool((self._final[last_tokens["state"]] > -np.inf).any())
        totals = last_tokens["score"] + limits.lm_weight * self._final_weights(last_tokens, complete)
        self._prune_to(totals.max() - totals, limits.lattice_beam)
        return self._lattice(limits, np.cumsum(shifts), complete)

    def _start(self, first_frame: int) -> None:
        """Leave one token, in the start state, and no links."""
        tokens, progress = self._memory.tokens, self._memory.progress
        tokens[0] = 0
        tokens["kind"][0] = NO_TRANSITION
        progress[:] = 0
        progress[FRAME] = first_frame
        progress[TOKENS] = 1

    def _last_tokens(self) -> np.ndarray:
        progress = self._memory.progress
        return self._memory.tokens[progress[LAST_STEP] : progress[TOKENS]]

    def _final_weights(self, tokens: np.ndarray, complete: bool) -> np.ndarray:
        """If no path is complete, one may end in any emitting state."""
        if complete:
            return self._final[tokens["state"]]
        return np.where(tokens["kind"] >= 0, 0, -np.inf).astype(np.float32)

    def _make_room(self, limits: Limits) -> Limits:
        """Prune the lattice so far, and grow the buffers if that frees too little. Returns the limits to go on with."""
        memory = self._memory
        links_before = memory.progress[LINKS]
        no_slack = np.zeros(len(self._last_tokens()), np.float32)  # any of them may yet lead to the best path
        self._prune_to(no_slack, limits.lattice_beam)
        links_after = memory.progress[LINKS]

        if _ROOM_PER_LINK * links_after > len(memory.links) or links_after == links_before:
            self._memory = memory._replace(
                tokens=_doubled(memory.tokens),
                links=_doubled(memory.links),
                scratch=_doubled(memory.scratch),
                slack=_doubled(memory.slack),
                active=_doubled(memory.active),
            )
        if links_after > _MOST_LINKS:
            return limits._replace(lattice_beam=limits.lattice_beam * f32(_NARROWING))
        return limits

    def _prune_to(self, last_slack: np.ndarray, beam: float) -> None:
        """Keep what lies within `beam` of the best path, which each of the last tokens trails by `last_slack`."""
        slack, progress = self._memory.slack, self._memory.progress
        slack[: progress[LAST_STEP]] = np.inf
        slack[progress[LAST_STEP] : progress[TOKENS]] = last_slack
        prune_lattice(self._memory, beam)

    def _lattice(self, limits: Limits, total_shifts: np.ndarray, complete: bool) -> StateLattice:
        """The tokens as nodes, and one more node with a link from each token in which a path may end."""
        progress = self._memory.progress
        tokens = self._memory.tokens[: progress[TOKENS]]
        links = self._memory.links[: progress[LINKS]]
        source, target, arc = links["source"], links["target"], links["arc"]
        frames = tokens["frames"]

        # A link holds only the total on arrival. Its acoustic score is what it gained, less the graph's share.
        is_self_loop = arc == SELF_LOOP
        language = np.where(is_self_loop, 0, self._graph.weights[arc, WEIGHT])
        symbol = np.where(is_self_loop, NO_SYMBOL, self._graph.arcs[arc, SYMBOL])
        gain = links["score"] - tokens["score"][source] + total_shifts[frames[target]] - total_shifts[frames[source]]
        acoustic = gain - limits.lm_weight * language + limits.word_cost * (symbol != NO_SYMBOL)

        final_weights = self._final_weights(self._last_tokens(), complete)
        may_end = np.flatnonzero(final_weights > -np.inf)
        end_count = len(may_end)
        return StateLattice(
            transition=np.append(np.maximum(tokens["kind"], NO_TRANSITION), NO_TRANSITION).astype(np.int32),
            frames=np.append(frames, frames.max()).astype(np.int32),
            source=np.append(source, progress[LAST_STEP] + may_end).astype(np.int32),
            target=np.append(target, np.full(end_count, len(tokens))).astype(np.int32),
            acoustic=np.append(acoustic, np.zeros(end_count)),
            language=np.append(language, final_weights[may_end]).astype(np.float64),
            symbol=np.append(symbol, np.full(end_count, NO_SYMBOL)).astype(np.int32),
            stays=np.append(is_self_loop, np.zeros(end_count, bool)),
            complete=complete,
        )


def level_count(graph: DecodingGraph) -> int:
    """The number of levels among the graph's non-emitting states, and at least one."""
    return max(-int(graph.arcs[:, KIND].min()), 1)


def _doubled(array: np.ndarray) -> np.ndarray:
    return np.concatenate([array, np.empty_like(array)])
