"""Token-passing beam search on the CPU, which leaves a lattice of states.

Each step follows the arcs of the tokens that consumed the last frame, then those of the non-emitting tokens
they led to, level by level. So every link into a token is recorded before any link out of it, and one sweep
backwards over the links finds how far each lies from a best path.
"""

from typing import NamedTuple

import numpy as np

from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.scorer import Scorer, begin_block, score
from gmmhmm.graph.decoding import KIND, NO_SYMBOL, SYMBOL, TARGET, WEIGHT, DecodingGraph
from gmmhmm.kernels.compilation import f32, inline, kernel, u64
from gmmhmm.kernels.float32_lanes import LANES, choose, prefetch
from gmmhmm.search.lattice.state_lattice import StateLattice
from gmmhmm.search.settings import SearchSettings

_TOKEN = np.dtype([("state", "i4"), ("score", "f4"), ("kind", "i4"), ("frames", "i4")])
_LINK = np.dtype([("source", "i4"), ("target", "i4"), ("score", "f4"), ("arc", "i4")])  # score on arrival
_SELF_LOOP = -1
_FIRST_ROOM = 1 << 19
_MOST_LINKS = 1_000_000  # kept for one utterance; past this its lattice beam narrows
_BINS = 128
_FEWEST_ACTIVE = 50  # with fewer tokens than this, the beam is doubled
_FRAME, _BEGIN, _TOKENS, _LINKS = range(4)


class _Graph(NamedTuple):
    arc_offsets: np.ndarray
    arcs: np.ndarray
    weights: np.ndarray  # `arcs` seen as float32
    pdfs: np.ndarray  # of each transition, as are the next two
    staying: np.ndarray
    leaving: np.ndarray


class _Limits(NamedTuple):
    lm_weight: float
    word_cost: float
    max_active: int
    beam: float
    lattice_beam: float


class _Now(NamedTuple):
    """What is fixed for one step."""

    block: int
    lane: int
    frames: int  # consumed before it
    fresh: int  # its first token
    shift: float
    cutoff: float  # for tokens that have not consumed its frame
    next_beam: float  # for those that have


class _Memory(NamedTuple):
    tokens: np.ndarray
    links: np.ndarray
    spare: np.ndarray  # for each token: the next of its level while searching, its new number while pruning
    slack: np.ndarray  # for each token
    active: np.ndarray  # the tokens whose arcs are being followed: each with its next arc and its end
    places: np.ndarray  # for each state: its token, if it has one in this step
    heads: np.ndarray  # for each level: its first token
    histogram: np.ndarray
    progress: np.ndarray  # _FRAME, _BEGIN of the last step's tokens, _TOKENS and _LINKS in use


class BeamSearch:
    """Holds one thread's buffers."""

    def __init__(self, graph: DecodingGraph, model: Model, levels: int) -> None:
        slots, table = model.transitions.shape[1], model.log_transitions
        pdfs = np.arange(table.size, dtype=np.int32) // slots
        self._final = graph.final
        self._graph = _Graph(graph.arc_offsets, graph.arcs, graph.arcs.view(f32), pdfs, table[pdfs, 0], table.ravel())
        per_token = (np.empty(_FIRST_ROOM, kind) for kind in (_TOKEN, _LINK, np.int32, f32, (np.int32, 3)))
        places, heads = np.zeros(len(graph.final), np.int32), np.full(levels, -1, np.int32)
        self._memory = _Memory._make([*per_token, places, heads, np.zeros(_BINS, np.int32), np.zeros(4, np.int64)])

    def __call__(self, scorer: Scorer, first: int, end: int, settings: SearchSettings) -> StateLattice | None:
        """Search frames [first, end) of the scorer. None if no path is that long."""
        weight = settings.lm_weight
        word_cost, beams = f32(weight * settings.insertion_penalty), (f32(settings.beam), f32(settings.lattice_beam))
        limits = _Limits(f32(weight), word_cost, settings.max_active, *beams)
        self._memory.tokens[0] = 0, 0.0, -1, 0
        self._memory.progress[:] = first, 0, 1, 0
        shifts = np.zeros(end - first + 2)  # what each step took off the scores to keep them small
        while not _search(scorer, self._graph, first, end, limits, self._memory, shifts):
            limits = self._make_room(limits)
        return self._finish(limits, np.cumsum(shifts))

    def _make_room(self, limits: _Limits) -> _Limits:
        memory = self._memory
        before = memory.progress[_LINKS]
        self._prune_to(np.zeros(memory.progress[_TOKENS] - memory.progress[_BEGIN], f32), limits.lattice_beam)
        after = memory.progress[_LINKS]
        if after > _MOST_LINKS:
            limits = limits._replace(lattice_beam=limits.lattice_beam * f32(0.6))
        if 3 * after > len(memory.links) or after == before:
            larger = [np.concatenate([array, np.empty_like(array)]) for array in memory[:5]]
            self._memory = _Memory._make([*larger, *memory[5:]])
        return limits

    def _prune_to(self, last_slack: np.ndarray, beam: float) -> None:
        memory = self._memory
        memory.slack[: memory.progress[_BEGIN]] = np.inf
        memory.slack[memory.progress[_BEGIN] : memory.progress[_TOKENS]] = last_slack
        _prune(memory, beam)

    def _finish(self, limits: _Limits, shifts: np.ndarray) -> StateLattice | None:
        tokens, links, *_, progress = self._memory
        last = tokens[progress[_BEGIN] : progress[_TOKENS]]
        if not len(last) or last["frames"].max() < len(shifts) - 2:
            return None
        complete = bool((self._final[last["state"]] > -np.inf).any())

        def closing(of: np.ndarray) -> np.ndarray:
            return self._final[of["state"]] if complete else np.where(of["kind"] >= 0, 0, -np.inf).astype(f32)

        totals = last["score"] + limits.lm_weight * closing(last)
        self._prune_to(totals.max() - totals, limits.lattice_beam)
        tokens, links = tokens[: progress[_TOKENS]], links[: progress[_LINKS]]
        ends = progress[_BEGIN] + np.flatnonzero(closing(tokens[progress[_BEGIN] :]) > -np.inf)
        source, target, arc, frames = links["source"], links["target"], links["arc"], tokens["frames"]
        gained = links["score"] - tokens["score"][source] + shifts[frames[target]] - shifts[frames[source]]
        language = np.where(arc == _SELF_LOOP, 0, self._graph.weights[arc, WEIGHT])
        symbol = np.where(arc == _SELF_LOOP, NO_SYMBOL, self._graph.arcs[arc, SYMBOL])
        acoustic = gained - limits.lm_weight * language + limits.word_cost * (symbol != NO_SYMBOL)
        count = len(ends)
        return StateLattice(
            np.append(np.maximum(tokens["kind"], -1), -1).astype(np.int32),
            np.append(frames, frames.max()).astype(np.int32),
            np.append(source, ends).astype(np.int32),
            np.append(target, np.full(count, len(tokens))).astype(np.int32),
            np.append(acoustic, np.zeros(count)),
            np.append(language, closing(tokens[ends])).astype(np.float64),
            np.append(symbol, np.full(count, NO_SYMBOL)).astype(np.int32),
            np.append(arc == _SELF_LOOP, np.zeros(count, bool)),
            complete,
        )


def level_count(graph: DecodingGraph) -> int:
    return max(-int(graph.arcs[:, KIND].min()), 1)


@inline
def _survey(limits: _Limits, memory: _Memory, begin: int, end: int) -> tuple[int, float]:
    """The best emitting token, and the beam that leaves at most `max_active` of them."""
    tokens, histogram = memory.tokens, memory.histogram
    best, top = begin, f32(-np.inf)
    for index in range(begin, end):
        token = tokens[u64(index)]
        if token.score > top and token.kind >= 0:
            best, top = index, token.score
    if end - begin <= limits.max_active:
        return best, limits.beam * f32(2 if end - begin < _FEWEST_ACTIVE else 1)
    for index in range(_BINS):
        histogram[index] = 0
    scale, last = f32(_BINS - 1) / limits.beam, f32(_BINS - 1)
    for index in range(begin, end):
        token = tokens[u64(index)]
        histogram[u64(np.int32(min(max((top - token.score) * scale, f32(0)), last)))] += token.kind >= 0
    count = 0
    for index in range(_BINS - 1):
        count += histogram[index]
        if count >= limits.max_active:
            return best, f32(index + 1) / scale
    return best, limits.beam


@inline
def _propose(
    scorer: Scorer, graph: _Graph, limits: _Limits, memory: _Memory, now: _Now, count: int, linked: int, ceiling: float
) -> tuple[int, float]:
    """Write a link, with a state for its target, for each arc of the first `count` active tokens that may survive.

    Returns the links now in use, or -1 if they are full, and the best score so far. Most states have one arc, so the
    first arcs of all tokens go in a loop of their own, which then has no branch to mispredict.
    """
    tokens, links, active = memory.tokens, memory.links, memory.active
    for sweep in range(2):
        busy = 0
        for entry in range(count):
            index, first, end = active[u64(entry), 0], active[u64(entry), 1], active[u64(entry), 2]
            active[u64(busy), 0], active[u64(busy), 1], active[u64(busy), 2] = index, first + 1, end
            busy += end > first + 1
            if linked + end - first >= len(links):
                return -1, ceiling
            before = tokens[u64(index)].score
            for arc in range(u64(first), u64(end if sweep else first + 1)):
                kind = graph.arcs[arc, KIND]
                transition = u64(max(kind, 0))
                value = before + limits.lm_weight * graph.weights[arc, WEIGHT]
                value -= limits.word_cost * f32(graph.arcs[arc, SYMBOL] != NO_SYMBOL)
                heard = graph.leaving[transition] - now.shift
                heard += score(scorer, graph.pdfs[transition], now.block, now.lane) if now.lane >= 0 else f32(-np.inf)
                value += choose(kind >= 0, heard, f32(0))
                ceiling = max(ceiling, choose(kind >= 0, value, ceiling))
                link = links[u64(linked)]
                link.source, link.target, link.score, link.arc = index, graph.arcs[arc, TARGET], value, arc
                prefetch(memory.places, link.target)
                linked += value >= choose(kind >= 0, ceiling - now.next_beam, now.cutoff)
        count = busy
    return linked, ceiling


@inline
def _admit(
    graph: _Graph, limits: _Limits, memory: _Memory, now: _Now, first: int, end: int, used: int
) -> tuple[int, int]:
    """Give the proposed links [first, end) tokens for targets. Returns the tokens and the links now in use."""
    tokens, links, places, linked = memory.tokens, memory.links, memory.places, first
    for proposed in range(u64(first), u64(end)):
        link = links[proposed]
        source, state, value, arc = link.source, link.target, link.score, link.arc
        kind, place = graph.arcs[u64(arc), KIND], np.int64(places[u64(state)])
        place = choose((place >= now.fresh) & (place < used), place, used)
        known = (place < used) & (tokens[u64(place)].state == state)
        place = choose(known, place, used)
        token = tokens[u64(place)]
        best = max(value, choose(known, token.score, value))
        token.state, token.score, token.kind, token.frames = state, best, kind, now.frames + (kind >= 0)
        places[u64(state)] = place
        prefetch(graph.arc_offsets, state)
        if (kind < 0) & (not known):
            memory.spare[u64(place)], memory.heads[u64(-1 - kind)] = memory.heads[u64(-1 - kind)], place
        used += not known
        link = links[u64(linked)]
        link.source, link.target, link.score, link.arc = source, place, value, arc
        linked += value >= best - limits.lattice_beam
    return used, linked


@inline
def _activate(graph: _Graph, memory: _Memory, index: int, count: int, worthy: bool) -> int:
    state = u64(memory.tokens[u64(index)].state)
    first, end = graph.arc_offsets[state], graph.arc_offsets[state + u64(1)]
    memory.active[u64(count), 0], memory.active[u64(count), 1], memory.active[u64(count), 2] = index, first, end
    prefetch(graph.arcs, first * graph.arcs.shape[1])
    return count + (worthy & (end > first))


@inline
def _step(scorer: Scorer, graph: _Graph, block: int, lane: int, frames: int, limits: _Limits, memory: _Memory) -> float:
    """Consume the frame at block + lane, or with a lane of -1 follow only epsilons.

    Returns what was taken off the scores, or NaN, with no progress made, if there is no room. A token or link is
    written before it is known to be wanted, and counted only if it is, since a branch would mispredict.
    """
    tokens, links, heads, progress = memory.tokens, memory.links, memory.heads, memory.progress
    begin, fresh, linked = progress[_BEGIN], progress[_TOKENS], progress[_LINKS]
    best, beam = _survey(limits, memory, begin, fresh)
    if frames and tokens[best].kind < 0:  # nothing could consume the last frame
        progress[_BEGIN] = fresh
        return f32(0)
    if max(fresh, linked) + fresh - begin >= len(links):
        return np.nan
    shift = tokens[best].score if lane >= 0 else f32(0)
    # Tokens that the next survey would cut are not worth making.
    next_beam = min(beam + f32(0.05) * limits.beam, max(beam, limits.beam))
    now = _Now(block, lane, frames, fresh, shift, shift - beam if lane >= 0 else f32(-3e38), next_beam)
    used, count, ceiling = fresh, 0, f32(-1e38)
    if frames and lane >= 0:  # the best token goes first, so that the ceiling starts high
        kind = u64(tokens[best].kind)
        ceiling = max(ceiling, graph.staying[kind] + score(scorer, graph.pdfs[kind], block, lane))
    for index in range(begin, fresh):
        token = tokens[u64(index)]
        worthy = (token.score >= now.cutoff) & ((token.kind >= 0) | (frames == 0))
        count = _activate(graph, memory, index, count, worthy)
        if frames and lane >= 0:
            kind = u64(max(token.kind, 0))
            value = token.score - shift + graph.staying[kind] + score(scorer, graph.pdfs[kind], block, lane)
            ceiling = max(ceiling, choose(worthy, value, ceiling))
            stays, link = tokens[u64(used)], links[u64(linked)]
            stays.state, stays.score, stays.kind, stays.frames = token.state, value, token.kind, frames + 1
            link.source, link.target, link.score, link.arc = index, used, value, _SELF_LOOP
            memory.places[u64(token.state)] = used
            worthy &= value >= ceiling - next_beam
            used, linked = used + worthy, linked + worthy
    for level in range(len(heads) + 1):
        if count:
            proposed, ceiling = _propose(scorer, graph, limits, memory, now, count, linked, ceiling)
            if proposed < 0 or used + proposed - linked >= len(tokens):
                for rest in range(len(heads)):
                    heads[rest] = -1
                return np.nan
            used, linked = _admit(graph, limits, memory, now, linked, proposed, used)
        count = 0
        while level < len(heads) and heads[level] >= 0:
            count = _activate(graph, memory, heads[level], count, True)
            heads[level] = memory.spare[u64(heads[level])]
    progress[_BEGIN], progress[_TOKENS], progress[_LINKS] = fresh if lane >= 0 else begin, used, linked
    return shift


@kernel
def _search(
    scorer: Scorer, graph: _Graph, first: int, end: int, limits: _Limits, memory: _Memory, shifts: np.ndarray
) -> bool:
    """Go on from the memory's progress. False if it ran out of room."""
    progress, block = memory.progress, -1
    while progress[_FRAME] <= end and progress[_BEGIN] < progress[_TOKENS]:
        frame = progress[_FRAME]
        lane = (frame - first) % LANES if frame < end else -1
        if lane >= 0 and block != frame - lane:
            block = frame - lane
            begin_block(scorer, block, end)
        shift = _step(scorer, graph, block, lane, frame - first, limits, memory)
        if np.isnan(shift):
            return False
        shifts[frame - first + 1] = shift
        progress[_FRAME] += 1
    return True


@kernel
def _prune(memory: _Memory, beam: float) -> None:
    """Keep what lies within `beam` of a best path to one of the last tokens, whose slack is given."""
    tokens, links, names, slack, _, _, _, _, progress = memory
    kept = count = progress[_LINKS]
    for index in range(count - 1, -1, -1):
        link = links[u64(index)]
        if slack[u64(link.target)] <= beam:
            loss = slack[u64(link.target)] + (tokens[u64(link.target)].score - link.score)
            if loss <= beam:
                slack[u64(link.source)] = min(slack[u64(link.source)], loss)
                kept -= 1
                links[u64(kept)] = link
    used, begin = 0, progress[_BEGIN]
    for index in range(progress[_TOKENS]):
        if index == begin:
            progress[_BEGIN] = used
        if slack[u64(index)] <= beam:
            names[u64(index)], tokens[u64(used)] = used, tokens[u64(index)]
            used += 1
    for index in range(count - kept):
        links[u64(index)] = links[u64(kept + index)]
        link = links[u64(index)]
        link.source, link.target = names[u64(link.source)], names[u64(link.target)]
    progress[_TOKENS], progress[_LINKS] = used, count - kept
