"""The kernels of the beam search, and the records that they work on.

A token is a state at one step, and a link is an arc that was taken between two tokens. Each step follows the
arcs of the tokens that consumed the last frame, then those of the non-emitting tokens they led to, level by
level. So every link into a token is recorded before any link out of it, and one sweep backwards over the links
finds how far each lies from a best path.
"""

from typing import NamedTuple

import numpy as np

from gmmhmm.acoustic.scorer import Scorer, begin_block, score
from gmmhmm.graph.decoding import KIND, NO_SYMBOL, SYMBOL, TARGET, WEIGHT
from gmmhmm.kernels.compilation import f32, inline, kernel, u64
from gmmhmm.kernels.float32_lanes import LANES, choose, prefetch

# A token's kind is the KIND of the arcs into its state, and its frames are those that it has consumed.
TOKEN = np.dtype([("state", "i4"), ("score", "f4"), ("kind", "i4"), ("frames", "i4")])
LINK = np.dtype([("source", "i4"), ("target", "i4"), ("score", "f4"), ("arc", "i4")])  # score on arrival
SELF_LOOP = -1  # in place of a link's arc
HISTOGRAM_BINS = 128

# The places in `Buffers.progress`: the next frame, the last step's first token, and the tokens and links in use.
FRAME, LAST_STEP, TOKENS, LINKS = range(4)

_FEWEST_ACTIVE = 50  # with fewer tokens than this, the beam is doubled
_BEAM_DELTA = 0.05  # the share of the beam that is added to one that `max_active` has narrowed

# Finite, so that impossible paths still fall below them.
_NO_CUTOFF = -3e38
_NO_BEST_SCORE = -1e38


class SearchGraph(NamedTuple):
    """A `DecodingGraph` with a model's transitions."""

    arc_offsets: np.ndarray
    arcs: np.ndarray
    weights: np.ndarray  # `arcs` seen as float32
    pdfs: np.ndarray  # of each transition, as are the next two
    self_loop_weights: np.ndarray
    exit_weights: np.ndarray  # paid on entering the state, since that settles the way out


class Limits(NamedTuple):
    """The `SearchSettings`, with their floats as float32."""

    lm_weight: float
    word_cost: float  # the insertion penalty times the LM weight
    max_active: int
    beam: float
    lattice_beam: float


class Buffers(NamedTuple):
    """All that a search writes. The first five arrays have one length, and grow together."""

    tokens: np.ndarray
    links: np.ndarray
    scratch: np.ndarray  # for each token: the next of its level while searching, its new number while pruning
    slack: np.ndarray  # for each token: how far its best path trails the best of all
    active: np.ndarray  # [length, 3]: a token whose arcs are being followed, its next arc, and the end of its arcs
    token_of_state: np.ndarray  # never cleared, so an entry holds only if that token of this step has the state
    level_heads: np.ndarray  # for each level: its first token, or -1
    histogram: np.ndarray
    progress: np.ndarray


class _Step(NamedTuple):
    """What is fixed for one step."""

    block: int  # the first frame of the scorer's block
    lane: int  # the frame's place in that block, or -1 after the last frame
    frames: int  # consumed before it
    first_new: int  # its first token
    shift: float  # taken off the scores
    cutoff: float  # for tokens that have not consumed its frame
    next_beam: float  # for those that have


@inline
def _best_and_beam(limits: Limits, buffers: Buffers, begin: int, end: int) -> tuple[int, float]:
    """The best emitting token, and the beam that leaves at most `max_active` of them."""
    tokens, histogram = buffers.tokens, buffers.histogram
    best, best_score = begin, f32(-np.inf)
    for index in range(begin, end):
        token = tokens[u64(index)]
        if token.score > best_score and token.kind >= 0:
            best, best_score = index, token.score
    if end - begin <= limits.max_active:
        return best, limits.beam * f32(2 if end - begin < _FEWEST_ACTIVE else 1)

    # Too many tokens: count them by their distance from the best, and cut where the count is reached.
    for index in range(HISTOGRAM_BINS):
        histogram[index] = 0
    scale, last = f32(HISTOGRAM_BINS - 1) / limits.beam, f32(HISTOGRAM_BINS - 1)
    for index in range(begin, end):
        token = tokens[u64(index)]
        distance = min(max((best_score - token.score) * scale, f32(0)), last)
        histogram[u64(np.int32(distance))] += token.kind >= 0
    count = 0
    for index in range(HISTOGRAM_BINS - 1):
        count += histogram[index]
        if count >= limits.max_active:
            return best, f32(index + 1) / scale
    return best, limits.beam


@inline
def _propose_links(
    scorer: Scorer,
    graph: SearchGraph,
    limits: Limits,
    buffers: Buffers,
    step: _Step,
    count: int,
    link_count: int,
    best_score: float,
) -> tuple[int, float]:
    """Write a link, with a state for its target, for each arc of the first `count` active tokens that may survive.

    Returns the links now in use, or -1 if they are full, and the best score so far. Most states have one arc, so the
    first arcs of all tokens go in a loop of their own, which then has no branch to mispredict.
    """
    tokens, links, active = buffers.tokens, buffers.links, buffers.active
    for sweep in range(2):
        unfinished = 0
        for entry in range(count):
            index, first, end = active[u64(entry), 0], active[u64(entry), 1], active[u64(entry), 2]
            active[u64(unfinished), 0], active[u64(unfinished), 1], active[u64(unfinished), 2] = index, first + 1, end
            unfinished += end > first + 1
            if link_count + end - first >= len(links):
                return -1, best_score
            before = tokens[u64(index)].score
            for arc in range(u64(first), u64(end if sweep else first + 1)):
                kind = graph.arcs[arc, KIND]
                transition = u64(max(kind, 0))
                value = before + limits.lm_weight * graph.weights[arc, WEIGHT]
                value -= limits.word_cost * f32(graph.arcs[arc, SYMBOL] != NO_SYMBOL)
                acoustic = graph.exit_weights[transition] - step.shift
                if step.lane >= 0:
                    acoustic += score(scorer, graph.pdfs[transition], step.block, step.lane)
                else:
                    acoustic += f32(-np.inf)
                value += choose(kind >= 0, acoustic, f32(0))
                best_score = max(best_score, choose(kind >= 0, value, best_score))
                link = links[u64(link_count)]
                link.source, link.target, link.score, link.arc = index, graph.arcs[arc, TARGET], value, arc
                prefetch(buffers.token_of_state, link.target)
                link_count += value >= choose(kind >= 0, best_score - step.next_beam, step.cutoff)
        count = unfinished
    return link_count, best_score


@inline
def _admit_links(
    graph: SearchGraph, limits: Limits, buffers: Buffers, step: _Step, first: int, end: int, token_count: int
) -> tuple[int, int]:
    """Give the proposed links [first, end) tokens for targets. Returns the tokens and the links now in use."""
    tokens, links, token_of_state = buffers.tokens, buffers.links, buffers.token_of_state
    link_count = first
    for proposed in range(u64(first), u64(end)):
        link = links[proposed]
        source, state, value, arc = link.source, link.target, link.score, link.arc
        kind, place = graph.arcs[u64(arc), KIND], np.int64(token_of_state[u64(state)])
        place = choose((place >= step.first_new) & (place < token_count), place, token_count)
        known = (place < token_count) & (tokens[u64(place)].state == state)
        place = choose(known, place, token_count)
        token = tokens[u64(place)]
        best = max(value, choose(known, token.score, value))
        token.state, token.score, token.kind, token.frames = state, best, kind, step.frames + (kind >= 0)
        token_of_state[u64(state)] = place
        prefetch(graph.arc_offsets, state)
        if (kind < 0) & (not known):  # push it on to its level's list
            buffers.scratch[u64(place)] = buffers.level_heads[u64(-1 - kind)]
            buffers.level_heads[u64(-1 - kind)] = place
        token_count += not known
        link = links[u64(link_count)]
        link.source, link.target, link.score, link.arc = source, place, value, arc
        link_count += value >= best - limits.lattice_beam
    return token_count, link_count


@inline
def _activate(graph: SearchGraph, buffers: Buffers, index: int, count: int, in_beam: bool) -> int:
    """Add token `index` to the `count` active ones, if it is in the beam and has arcs. Returns the new count."""
    state = u64(buffers.tokens[u64(index)].state)
    first, end = graph.arc_offsets[state], graph.arc_offsets[state + u64(1)]
    buffers.active[u64(count), 0], buffers.active[u64(count), 1], buffers.active[u64(count), 2] = index, first, end
    prefetch(graph.arcs, first * graph.arcs.shape[1])
    return count + (in_beam & (end > first))


@inline
def _advance(
    scorer: Scorer, graph: SearchGraph, block: int, lane: int, frames: int, limits: Limits, buffers: Buffers
) -> float:
    """Consume the frame at block + lane, or with a lane of -1 follow only epsilons.

    Returns what was taken off the scores, or NaN, with no progress made, if there is no room. A token or link is
    written before it is known to be wanted, and counted only if it is, since a branch would mispredict.
    """
    tokens, links, level_heads, progress = buffers.tokens, buffers.links, buffers.level_heads, buffers.progress
    begin, first_new, link_count = progress[LAST_STEP], progress[TOKENS], progress[LINKS]
    best, beam = _best_and_beam(limits, buffers, begin, first_new)
    if frames and tokens[best].kind < 0:  # nothing could consume the last frame
        progress[LAST_STEP] = first_new
        return f32(0)
    if max(first_new, link_count) + first_new - begin >= len(links):
        return np.nan
    shift = tokens[best].score if lane >= 0 else f32(0)
    # Tokens that the next step would cut are not worth making.
    next_beam = min(beam + f32(_BEAM_DELTA) * limits.beam, max(beam, limits.beam))
    cutoff = shift - beam if lane >= 0 else f32(_NO_CUTOFF)
    step = _Step(block, lane, frames, first_new, shift, cutoff, next_beam)

    # Activate the last step's tokens that are in the beam, and take their self-loops.
    token_count = first_new
    count = 0  # of active tokens
    best_score = f32(_NO_BEST_SCORE)
    if frames and lane >= 0:  # the best token goes first, so that `best_score` starts high
        kind = u64(tokens[best].kind)
        best_score = max(best_score, graph.self_loop_weights[kind] + score(scorer, graph.pdfs[kind], block, lane))
    for index in range(begin, first_new):
        token = tokens[u64(index)]
        in_beam = (token.score >= step.cutoff) & ((token.kind >= 0) | (frames == 0))
        count = _activate(graph, buffers, index, count, in_beam)
        if frames and lane >= 0:
            kind = u64(max(token.kind, 0))
            value = token.score - shift + graph.self_loop_weights[kind] + score(scorer, graph.pdfs[kind], block, lane)
            best_score = max(best_score, choose(in_beam, value, best_score))
            looped, link = tokens[u64(token_count)], links[u64(link_count)]
            looped.state, looped.score, looped.kind, looped.frames = token.state, value, token.kind, frames + 1
            link.source, link.target, link.score, link.arc = index, token_count, value, SELF_LOOP
            buffers.token_of_state[u64(token.state)] = token_count
            in_beam &= value >= best_score - next_beam
            token_count, link_count = token_count + in_beam, link_count + in_beam

    # Follow the active tokens' arcs, then activate the non-emitting tokens of the next level.
    for level in range(len(level_heads) + 1):
        if count:
            proposed, best_score = _propose_links(scorer, graph, limits, buffers, step, count, link_count, best_score)
            if proposed < 0 or token_count + proposed - link_count >= len(tokens):
                for rest in range(len(level_heads)):
                    level_heads[rest] = -1
                return np.nan
            token_count, link_count = _admit_links(graph, limits, buffers, step, link_count, proposed, token_count)
        count = 0
        while level < len(level_heads) and level_heads[level] >= 0:
            count = _activate(graph, buffers, level_heads[level], count, in_beam=True)
            level_heads[level] = buffers.scratch[u64(level_heads[level])]
    progress[LAST_STEP] = first_new if lane >= 0 else begin
    progress[TOKENS], progress[LINKS] = token_count, link_count
    return shift


@kernel
def search_frames(
    scorer: Scorer, graph: SearchGraph, first: int, end: int, limits: Limits, buffers: Buffers, shifts: np.ndarray
) -> bool:
    """Go on from `buffers.progress`. False if it ran out of room.

    `shifts[t + 1]` is set to what was taken off the scores at frame t, to keep them small.
    """
    progress = buffers.progress
    block = -1
    while progress[FRAME] <= end and progress[LAST_STEP] < progress[TOKENS]:
        frame = progress[FRAME]
        lane = (frame - first) % LANES if frame < end else -1
        if lane >= 0 and block != frame - lane:
            block = frame - lane
            begin_block(scorer, block, end)
        shift = _advance(scorer, graph, block, lane, frame - first, limits, buffers)
        if np.isnan(shift):
            return False
        shifts[frame - first + 1] = shift
        progress[FRAME] += 1
    return True


@kernel
def prune_lattice(buffers: Buffers, beam: float) -> None:
    """Keep what lies within `beam` of a best path to one of the last tokens, whose slack is given."""
    tokens, links, slack, progress = buffers.tokens, buffers.links, buffers.slack, buffers.progress
    new_numbers = buffers.scratch

    # Going backwards, hand each token's slack to its sources, and gather the surviving links at the end.
    kept = count = progress[LINKS]
    for index in range(count - 1, -1, -1):
        link = links[u64(index)]
        if slack[u64(link.target)] <= beam:
            loss = slack[u64(link.target)] + (tokens[u64(link.target)].score - link.score)
            if loss <= beam:
                slack[u64(link.source)] = min(slack[u64(link.source)], loss)
                kept -= 1
                links[u64(kept)] = link

    # Close the gaps among the tokens, then move the links to the front and renumber their ends.
    token_count = 0
    begin = progress[LAST_STEP]
    for index in range(progress[TOKENS]):
        if index == begin:
            progress[LAST_STEP] = token_count
        if slack[u64(index)] <= beam:
            new_numbers[u64(index)], tokens[u64(token_count)] = token_count, tokens[u64(index)]
            token_count += 1
    for index in range(count - kept):
        links[u64(index)] = links[u64(kept + index)]
        link = links[u64(index)]
        link.source, link.target = new_numbers[u64(link.source)], new_numbers[u64(link.target)]
    progress[TOKENS], progress[LINKS] = token_count, count - kept
