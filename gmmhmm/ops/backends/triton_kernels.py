"""The recursions in Triton: one program an utterance, which walks its states in blocks of any number.

Positions, groups and arcs are those of `Schedule`. Scores are summed in float64, and differences are
exponentiated and added in the scores' own type. Every index is 64-bit.

Both kernels take the fields of the `Request` and of its `Schedule` by name, and these:

    alpha, alpha_offsets   each utterance's trellis [frames kept, its graph's states], end to end
    visits                 each group's positions, in the order in which its blocks take them
    frames, width          T and P of the scores
    graph_stride           0 if the utterances share one graph, or else 1
    FLOAT64                whether the scores are float64
    BLOCK                  how many states a program takes at once

A program's threads pass values through global memory, and Triton orders no such accesses by itself, not even
through the same pointers. So a barrier follows every phase whose writes another phase reads or overwrites.
Each one sits in control flow that depends only on the program, so all threads reach it.
"""

# Triton reads an annotation as part of a kernel's signature, so only constants have one.
# mypy: allow-untyped-defs, allow-incomplete-defs

import triton
import triton.language as tl

LOG_ZERO = tl.constexpr(float("-inf"))

# Posteriors below these are dropped.
_MIN_POSTERIOR_FLOAT32 = tl.constexpr(1e-20)
_MIN_POSTERIOR_FLOAT64 = tl.constexpr(1e-37)

# Triton would otherwise compile a kernel again for some values of these.
_RUNTIME_SIZES = ["frames", "width", "arc_count", "state_count", "graph_stride"]


@triton.jit
def _finite_or_zero(value):
    """A score to subtract: 0 in place of -inf, whose difference from itself is NaN."""
    return tl.where(value > LOG_ZERO, value, 0.0)


@triton.jit
def _narrowed(value, FLOAT64: tl.constexpr):
    """In the scores' own type."""
    if FLOAT64:
        return value.to(tl.float64)
    else:
        return value.to(tl.float32)


@triton.jit
def _gap(value, top, FLOAT64: tl.constexpr):
    """value - top in the scores' own type, and -inf in place of NaN, which two scores of -inf would give."""
    gap = _narrowed(value - top, FLOAT64)
    return tl.where(gap == gap, gap, LOG_ZERO)


@triton.jit
def _log_add(top, mass, value, BEST_ONLY: tl.constexpr, FLOAT64: tl.constexpr):
    """Add a term to a sum kept as its best score and its probability relative to that. NaN spreads."""
    if not BEST_ONLY:
        gap = _gap(value, top, FLOAT64)
        ratio = tl.exp(-tl.abs(gap))
        mass = tl.where(gap > 0, mass * ratio + 1.0, mass + ratio)
    return tl.maximum(top, value, propagate_nan=tl.PropagateNan.ALL), mass


@triton.jit
def _incoming_arcs(arc_offsets, position, inside):
    """The first arc into each position, and how many there are."""
    first = tl.load(arc_offsets + position, mask=inside, other=0)
    degree = tl.load(arc_offsets + position + 1, mask=inside, other=0) - first
    return first, degree


@triton.jit
def _follow_arcs(source_alpha, sources, weights, arc, present):
    """The source of each arc and the score of the paths along it."""
    source = tl.load(sources + arc, mask=present, other=0)
    return source, tl.load(source_alpha + source, mask=present, other=LOG_ZERO) + tl.load(
        weights + arc, mask=present, other=LOG_ZERO
    )


@triton.jit
def _sum_arcs(
    source_alpha,
    sources,
    weights,
    first,
    degree,
    start,
    BEST_ONLY: tl.constexpr,
    FLOAT64: tl.constexpr,
    BLOCK: tl.constexpr,
):
    """The best score among `start` and each state's incoming arcs, and their summed probability relative to it."""
    top = start
    mass = _narrowed(tl.full([BLOCK], 1.0, tl.float32), FLOAT64)
    for k in range(tl.max(degree)):
        _, value = _follow_arcs(source_alpha, sources, weights, first + k, k < degree)
        top, mass = _log_add(top, mass, value, BEST_ONLY, FLOAT64)
    return top, mass


@triton.jit(do_not_specialize=_RUNTIME_SIZES)
def forward(
    scores,
    weights,
    lengths,
    alpha_offsets,
    columns,
    graph_groups,
    group_offsets,
    visits,
    arc_offsets,
    sources,
    beam,
    alpha,
    total,
    frames,
    width,
    arc_count,
    state_count,
    graph_stride,
    KEEP_TRELLIS: tl.constexpr,
    PRUNE: tl.constexpr,
    BEST_ONLY: tl.constexpr,
    FLOAT64: tl.constexpr,
    BLOCK: tl.constexpr,
):
    """Fills `total` and `alpha`: every frame with KEEP_TRELLIS, or else the last two."""
    utterance = tl.program_id(0).to(tl.int64)
    lane = tl.arange(0, BLOCK).to(tl.int64)
    length = tl.load(lengths + utterance)
    first_group = tl.load(graph_groups + utterance * graph_stride)
    end_group = tl.load(graph_groups + utterance * graph_stride + 1)
    graph_begin = tl.load(group_offsets + first_group)
    graph_end = tl.load(group_offsets + end_group)
    graph_size = graph_end - graph_begin
    trellis = alpha + (tl.load(alpha_offsets + utterance) - graph_begin)  # so that a position indexes a frame
    start_weights = weights + arc_count
    final_weights = start_weights + state_count
    kept_frames = length + 1 if KEEP_TRELLIS else 2

    # No path is in an emitting state at t = 0. Every other cell is written below before it is read.
    for block in range(graph_begin, graph_end, BLOCK):
        tl.store(trellis + block + lane, LOG_ZERO, mask=block + lane < graph_end)
    tl.debug_barrier()

    for t in range(length + 1):
        current = trellis + t % kept_frames * graph_size
        previous = trellis + (t + kept_frames - 1) % kept_frames * graph_size
        frame_scores = scores + (utterance * frames + t - 1) * width
        # The first group emits, so it has no part in t = 0.
        for group in range(first_group + tl.where(t == 0, 1, 0), end_group):
            emits = group == first_group
            source_alpha = previous if emits else current
            may_start = t == tl.where(emits, 1, 0)
            group_begin = tl.load(group_offsets + group)
            group_end = tl.load(group_offsets + group + 1)
            best = tl.full([BLOCK], LOG_ZERO, tl.float64)
            for block in range(group_begin, group_end, BLOCK):
                inside = block + lane < group_end
                position = tl.load(visits + block + lane, mask=inside, other=0)
                first, degree = _incoming_arcs(arc_offsets, position, inside)
                start = tl.load(start_weights + position, mask=inside & may_start, other=LOG_ZERO)
                value, mass = _sum_arcs(source_alpha, sources, weights, first, degree, start, BEST_ONLY, FLOAT64, BLOCK)
                if not BEST_ONLY:
                    value += tl.log(mass).to(tl.float64)
                column = tl.load(columns + position, mask=inside, other=0)
                value += tl.load(frame_scores + column, mask=inside & emits, other=0.0).to(tl.float64)
                tl.store(current + position, value, mask=inside)
                if PRUNE:
                    best = tl.maximum(best, value)
            tl.debug_barrier()
            if PRUNE:  # noqa: SIM102  # the outer test is decided when compiling
                if emits & (t < length):
                    cutoff = tl.max(best) - tl.load(beam)
                    for block in range(group_begin, group_end, BLOCK):
                        position = block + lane
                        value = tl.load(current + position, mask=position < group_end, other=LOG_ZERO)
                        tl.store(current + position, LOG_ZERO, mask=(position < group_end) & (value < cutoff))
                    tl.debug_barrier()

    # The total is the sum over the last frame's states, with their final weights.
    last = trellis + length % kept_frames * graph_size
    top = tl.full([BLOCK], LOG_ZERO, tl.float64)
    mass = tl.full([BLOCK], 1.0, tl.float64)
    for block in range(graph_begin, graph_end, BLOCK):
        position = block + lane
        value = tl.load(last + position, mask=position < graph_end, other=LOG_ZERO)
        value += tl.load(final_weights + position, mask=position < graph_end, other=LOG_ZERO)
        top, mass = _log_add(top, mass, value, BEST_ONLY, FLOAT64=True)
    result = tl.max(top)
    if not BEST_ONLY:
        result += tl.log(tl.maximum(tl.sum(mass * tl.exp(top - _finite_or_zero(result))), 1.0))
    nan_if_invalid = tl.sum(tl.where(top < 0, 0.0, top * 0.0))  # tl.max passes over NaN
    tl.store(total + utterance, result + nan_if_invalid)


@triton.jit(do_not_specialize=_RUNTIME_SIZES)
def backward(
    weights,
    lengths,
    alpha_offsets,
    columns,
    labels,
    graph_groups,
    group_offsets,
    visits,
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
    arc_count,
    state_count,
    graph_stride,
    NEEDS_OCCUPANCY: tl.constexpr,
    NEEDS_COUNTS: tl.constexpr,
    NEEDS_PATH: tl.constexpr,
    BEST_ONLY: tl.constexpr,
    FLOAT64: tl.constexpr,
    BLOCK: tl.constexpr,
):
    """Hands each state's posterior back along its incoming arcs. With BEST_ONLY, this is the backtrace.

    `posterior` holds two frames, [1 or B, 2, S]. It starts as zero, as `occupancy` and `counts` do.
    """
    utterance = tl.program_id(0).to(tl.int64)
    lane = tl.arange(0, BLOCK).to(tl.int64)
    result = tl.load(total + utterance)
    if not tl.abs(result) < -LOG_ZERO:  # no path, or NaN
        return
    length = tl.load(lengths + utterance)
    first_group = tl.load(graph_groups + utterance * graph_stride)
    end_group = tl.load(graph_groups + utterance * graph_stride + 1)
    graph_begin = tl.load(group_offsets + first_group)
    graph_end = tl.load(group_offsets + end_group)
    graph_size = graph_end - graph_begin
    trellis = alpha + (tl.load(alpha_offsets + utterance) - graph_begin)  # so that a position indexes a frame
    start_weights = weights + arc_count
    final_weights = start_weights + state_count
    count_row_index = utterance * (1 - graph_stride)  # utterances that share a graph have a row each
    posterior_pair = posterior + 2 * count_row_index * state_count
    count_row = counts + (count_row_index * arc_count + 2 * count_row_index * state_count)

    # Where paths end. The shares are summed again because a huge total has lost the digits of its mass.
    last = trellis + length * graph_size
    winner = tl.zeros([BLOCK], tl.int64) + graph_end
    mass = tl.zeros([BLOCK], tl.float64)
    for sweep in tl.static_range(2):
        if sweep == 1:
            first_winner = tl.min(winner)
            total_mass = tl.sum(mass)
        for block in range(graph_begin, graph_end, BLOCK):
            position = block + lane
            inside = position < graph_end
            value = tl.load(last + position, mask=inside, other=LOG_ZERO)
            value += tl.load(final_weights + position, mask=inside, other=LOG_ZERO)
            if sweep == 0:
                winner = tl.minimum(winner, tl.where(value == result, position, graph_end))
                mass += tl.exp(value - result)
            else:
                ended = (position == first_winner).to(tl.float64) if BEST_ONLY else tl.exp(value - result) / total_mass
                tl.store(posterior_pair + length % 2 * state_count + position, ended, mask=inside)
                if NEEDS_COUNTS:
                    tl.store(count_row + arc_count + state_count + position, ended, mask=inside)
    tl.debug_barrier()

    for step in range(length + 1):
        t = length - step
        cell = utterance * frames + t - 1
        target_posterior = posterior_pair + t % 2 * state_count
        for rank in range(end_group - first_group - tl.where(t == 0, 1, 0)):
            group = end_group - 1 - rank
            emits = group == first_group
            source_time = t - tl.where(emits, 1, 0)
            source_alpha = trellis + source_time * graph_size
            source_posterior = posterior_pair + source_time % 2 * state_count
            group_begin = tl.load(group_offsets + group)
            group_end = tl.load(group_offsets + group + 1)
            for block in range(group_begin, group_end, BLOCK):
                inside = block + lane < group_end
                position = tl.load(visits + block + lane, mask=inside, other=0)
                handed = tl.load(target_posterior + position, mask=inside, other=0.0, volatile=True)
                share = _narrowed(handed, FLOAT64)
                alive = share > (_MIN_POSTERIOR_FLOAT64 if FLOAT64 else _MIN_POSTERIOR_FLOAT32)
                if NEEDS_OCCUPANCY:
                    column = tl.load(columns + position, mask=alive, other=0)
                    tl.atomic_add(occupancy + cell * width + column, share, mask=alive & emits, sem="relaxed")
                if NEEDS_PATH:
                    path_in_every_lane = path + cell + 0 * lane  # at most one lane is alive
                    tl.store(path_in_every_lane, tl.load(labels + position, mask=alive, other=0), mask=alive & emits)
                first, degree = _incoming_arcs(arc_offsets, position, alive)
                start = tl.load(start_weights + position, mask=alive & (source_time == 0), other=LOG_ZERO)
                top, arrived_mass = _sum_arcs(
                    source_alpha, sources, weights, first, degree, start, BEST_ONLY, FLOAT64, BLOCK
                )
                unit_share = tl.where(alive, share, 0.0) / arrived_mass
                for k in range(tl.max(degree)):
                    source, value = _follow_arcs(source_alpha, sources, weights, first + k, k < degree)
                    if BEST_ONLY:  # of the arcs that tie for best, the first takes all
                        arc_posterior = tl.where(value == top, unit_share, 0.0)
                        unit_share -= arc_posterior
                    else:
                        arc_posterior = unit_share * tl.exp(_gap(value, top, FLOAT64))
                    is_taken = arc_posterior > 0
                    amount = arc_posterior.to(tl.float64)
                    tl.atomic_add(source_posterior + source, amount, mask=is_taken, sem="relaxed")
                    if NEEDS_COUNTS:
                        tl.atomic_add(count_row + first + k, amount, mask=is_taken, sem="relaxed")
                if NEEDS_COUNTS:
                    entered = unit_share if BEST_ONLY else unit_share * tl.exp(_gap(start, top, FLOAT64))
                    tl.store(count_row + arc_count + position, entered, mask=alive & (source_time == 0))
            tl.debug_barrier()
        for block in range(graph_begin, graph_end, BLOCK):
            tl.store(target_posterior + block + lane, 0.0, mask=block + lane < graph_end)
        tl.debug_barrier()
