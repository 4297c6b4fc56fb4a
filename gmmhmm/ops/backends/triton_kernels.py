"""The recursions in Triton: one program an utterance, which walks its states in blocks of any number.

Positions, groups and arcs are those of `Schedule`. Scores are summed in float64, and differences are
exponentiated in the scores' own type. Every index is 64-bit.

A program's threads pass values through global memory, and Triton orders no such accesses by itself, not even
through the same pointers. So a barrier follows every phase whose writes another phase reads or overwrites.
Each one sits in control flow that depends only on the program, so all threads reach it.
"""

# Triton reads an annotation as part of a kernel's signature, so only constants have one.
# mypy: allow-untyped-defs, allow-incomplete-defs

import triton
import triton.language as tl

NEVER = tl.constexpr(float("-inf"))


@triton.jit
def _peak(value):
    """A score to subtract: 0 in place of -inf, whose difference from itself is NaN."""
    return tl.where(value > NEVER, value, 0.0)


@triton.jit
def _exp(gap, EXACT: tl.constexpr):
    if EXACT:
        return tl.exp(gap)
    else:
        return tl.exp(gap.to(tl.float32)).to(tl.float64)


@triton.jit
def _log(mass, EXACT: tl.constexpr):
    if EXACT:
        return tl.log(mass)
    else:
        return tl.log(mass.to(tl.float32)).to(tl.float64)


@triton.jit
def _merge(top, mass, value, BEST: tl.constexpr, EXACT: tl.constexpr):
    """Add a term to a sum kept as its best score and its probability relative to that. NaN spreads."""
    higher = tl.maximum(top, value, propagate_nan=tl.PropagateNan.ALL)
    if not BEST:
        ratio = _exp(tl.minimum(top, value) - _peak(higher), EXACT)
        mass = tl.where(value > top, mass * ratio + 1.0, mass + ratio)
    return higher, mass


@triton.jit
def _incoming(arc_offsets, position, inside):
    first = tl.load(arc_offsets + position, inside, 0)
    return first, tl.load(arc_offsets + position + 1, inside, 0) - first


@triton.jit
def _along(frame, sources, weights, arc, present):
    """The source of each arc and the score of the paths along it."""
    source = tl.load(sources + arc, present, 0)
    return source, tl.load(frame + source, present, NEVER) + tl.load(weights + arc, present, NEVER)


@triton.jit
def _arriving(
    frame, sources, weights, first, degree, start, BEST: tl.constexpr, EXACT: tl.constexpr, BLOCK: tl.constexpr
):
    top, mass = start, tl.full([BLOCK], 1.0, tl.float64)
    for k in range(tl.max(degree)):
        _, value = _along(frame, sources, weights, first + k, k < degree)
        top, mass = _merge(top, mass, value, BEST, EXACT)
    return top, mass


@triton.jit(do_not_specialize=["frames", "width", "arcs", "states", "graph_step"])
def forward(
    scores,
    weights,
    lengths,
    alpha_offsets,
    columns,
    graph_groups,
    group_offsets,
    arc_offsets,
    sources,
    beam,
    alpha,
    total,
    frames,
    width,
    arcs,
    states,
    graph_step,
    KEEP: tl.constexpr,
    PRUNE: tl.constexpr,
    BEST: tl.constexpr,
    EXACT: tl.constexpr,
    BLOCK: tl.constexpr,
):
    """Fills `total`, and `alpha`, which starts as -inf: every frame with KEEP, or else the last two."""
    utterance, lane = tl.program_id(0).to(tl.int64), tl.arange(0, BLOCK).to(tl.int64)
    length = tl.load(lengths + utterance)
    first_group = tl.load(graph_groups + utterance * graph_step)
    end_group = tl.load(graph_groups + utterance * graph_step + 1)
    base, end = tl.load(group_offsets + first_group), tl.load(group_offsets + end_group)
    trellis = alpha + (tl.load(alpha_offsets + utterance) - base)
    starts = weights + arcs
    kept = length + 1 if KEEP else 2

    for t in range(length + 1):
        now = trellis + t % kept * (end - base)
        before = trellis + (t + kept - 1) % kept * (end - base)
        row = scores + (utterance * frames + t - 1) * width
        for group in range(first_group + tl.where(t == 0, 1, 0), end_group):
            emits = group == first_group
            frame = before if emits else now
            may_start = t == tl.where(emits, 1, 0)
            low, high = tl.load(group_offsets + group), tl.load(group_offsets + group + 1)
            best = tl.full([BLOCK], NEVER, tl.float64)
            for block in range(low, high, BLOCK):
                position = block + lane
                inside = position < high
                first, degree = _incoming(arc_offsets, position, inside)
                start = tl.load(starts + position, inside & may_start, NEVER)
                value, mass = _arriving(frame, sources, weights, first, degree, start, BEST, EXACT, BLOCK)
                if not BEST:
                    value += _log(mass, EXACT)
                column = tl.load(columns + position, inside, 0)
                value += tl.load(row + column, inside & emits, 0.0).to(tl.float64)
                tl.store(now + position, value, inside)
                best = tl.maximum(best, value)
            tl.debug_barrier()
            if PRUNE:  # noqa: SIM102  # the outer test is decided when compiling
                if emits & (t < length):
                    floor = tl.max(best) - tl.load(beam)
                    for block in range(low, high, BLOCK):
                        position = block + lane
                        value = tl.load(now + position, position < high, NEVER)
                        tl.store(now + position, NEVER, (position < high) & (value < floor))
                    tl.debug_barrier()

    last = trellis + length % kept * (end - base)
    top, mass = tl.full([BLOCK], NEVER, tl.float64), tl.full([BLOCK], 1.0, tl.float64)
    for block in range(base, end, BLOCK):
        position = block + lane
        value = tl.load(last + position, position < end, NEVER)
        value += tl.load(starts + states + position, position < end, NEVER)
        top, mass = _merge(top, mass, value, BEST, True)
    result = tl.max(top)
    if not BEST:
        result += tl.log(tl.maximum(tl.sum(mass * tl.exp(top - _peak(result))), 1.0))
    faults = tl.sum(tl.where(top < 0, 0.0, top * 0.0))  # tl.max passes over NaN
    tl.store(total + utterance, result + faults)


@triton.jit(do_not_specialize=["frames", "width", "arcs", "states", "graph_step"])
def backward(
    weights,
    lengths,
    alpha_offsets,
    columns,
    labels,
    graph_groups,
    group_offsets,
    arc_offsets,
    sources,
    alpha,
    total,
    posterior,
    occupancy,
    counts,
    path,
    frames,
    width,
    arcs,
    states,
    graph_step,
    OCCUPANCY: tl.constexpr,
    COUNTS: tl.constexpr,
    PATH: tl.constexpr,
    BEST: tl.constexpr,
    EXACT: tl.constexpr,
    BLOCK: tl.constexpr,
):
    """Hands each state's posterior back along its incoming arcs. With BEST, this is the backtrace.

    `posterior` holds two frames, [1 or B, 2, S]. It starts as zero, as `occupancy` and `counts` do.
    """
    utterance, lane = tl.program_id(0).to(tl.int64), tl.arange(0, BLOCK).to(tl.int64)
    result = tl.load(total + utterance)
    if not tl.abs(result) < -NEVER:
        return
    length = tl.load(lengths + utterance)
    first_group = tl.load(graph_groups + utterance * graph_step)
    end_group = tl.load(graph_groups + utterance * graph_step + 1)
    base, end = tl.load(group_offsets + first_group), tl.load(group_offsets + end_group)
    trellis = alpha + (tl.load(alpha_offsets + utterance) - base)
    starts = weights + arcs
    copy = utterance * (1 - graph_step)
    pair = posterior + 2 * copy * states
    tally = counts + (copy * arcs + 2 * copy * states)

    # Where paths end. The shares are summed again because a huge total has lost the digits of its mass.
    last = trellis + length * (end - base)
    winner, mass = tl.zeros([BLOCK], tl.int64) + end, tl.zeros([BLOCK], tl.float64)
    for sweep in tl.static_range(2):
        if sweep == 1:
            first_winner, whole = tl.min(winner), tl.sum(mass)
        for block in range(base, end, BLOCK):
            position = block + lane
            inside = position < end
            value = tl.load(last + position, inside, NEVER)
            value += tl.load(starts + states + position, inside, NEVER)
            if sweep == 0:
                winner = tl.minimum(winner, tl.where(value == result, position, end))
                mass += tl.exp(value - result)
            else:
                share = (position == first_winner).to(tl.float64) if BEST else tl.exp(value - result) / whole
                tl.store(pair + length % 2 * states + position, share, inside)
                if COUNTS:
                    tl.store(tally + arcs + states + position, share, inside)
    tl.debug_barrier()

    for step in range(length + 1):
        t = length - step
        cell = utterance * frames + t - 1
        mine = pair + t % 2 * states
        for rank in range(end_group - first_group - tl.where(t == 0, 1, 0)):
            group = end_group - 1 - rank
            emits = group == first_group
            then = t - tl.where(emits, 1, 0)
            frame, theirs = trellis + then * (end - base), pair + then % 2 * states
            low, high = tl.load(group_offsets + group), tl.load(group_offsets + group + 1)
            for block in range(low, high, BLOCK):
                position = block + lane
                share = tl.load(mine + position, position < high, 0.0, volatile=True)
                alive = share > (1e-37 if EXACT else 1e-20)
                if OCCUPANCY:
                    column = tl.load(columns + position, alive, 0)
                    amount = share.to(occupancy.dtype.element_ty)
                    tl.atomic_add(occupancy + cell * width + column, amount, alive & emits, sem="relaxed")
                if PATH:
                    tl.store(path + cell + 0 * lane, tl.load(labels + position, alive, 0), alive & emits)
                first, degree = _incoming(arc_offsets, position, alive)
                start = tl.load(starts + position, alive & (then == 0), NEVER)
                top, arrived = _arriving(frame, sources, weights, first, degree, start, BEST, EXACT, BLOCK)
                rest = tl.where(alive, share, 0.0) / arrived
                for k in range(tl.max(degree)):
                    source, value = _along(frame, sources, weights, first + k, k < degree)
                    if BEST:
                        flow = tl.where(value == top, rest, 0.0)
                        rest -= flow
                    else:
                        flow = rest * _exp(value - _peak(top), EXACT)
                    tl.atomic_add(theirs + source, flow, flow > 0, sem="relaxed")
                    if COUNTS:
                        tl.atomic_add(tally + first + k, flow, flow > 0, sem="relaxed")
                if COUNTS:
                    entered = rest if BEST else rest * _exp(start - _peak(top), EXACT)
                    tl.store(tally + arcs + position, entered, alive & (then == 0))
            tl.debug_barrier()
        for block in range(base, end, BLOCK):
            tl.store(mine + block + lane, 0.0, block + lane < end)
        tl.debug_barrier()
