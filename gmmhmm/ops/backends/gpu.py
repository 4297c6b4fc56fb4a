"""The Triton backend: one launch for the forward pass of a batch and one for the backward pass."""

import numpy as np
import torch
import triton
from torch import Tensor

from gmmhmm.kernels.backends import launching_on
from gmmhmm.kernels.ragged import expand, offsets_of
from gmmhmm.kernels.transfer import on_device
from gmmhmm.ops.backends import triton_kernels
from gmmhmm.ops.backends.interface import NO_STATE, Request, Result
from gmmhmm.ops.structure import Schedule, Structure

_WARP_SIZE = 32
_MAX_WARPS = 16
_USUAL_BLOCK_SIZE = 128
_MAX_BLOCK_SIZE = 1024
_MOST_BLOCKS = 16  # in a group, before they grow past the usual size


def run(request: Request) -> Result:
    """Answer a request whose tensors are on a CUDA device, or on any device under Triton's interpreter."""
    scores, weights = request.scores, request.weights
    structure = request.structure
    device = scores.device
    batch, frames, width = scores.shape

    schedule = _schedule_on(device, structure)
    block_size = _block_size(structure)
    kept_frames = request.lengths + 1 if request.needs_backward else np.full(batch, 2)
    alpha_offsets = offsets_of(kept_frames * np.diff(structure.state_offsets))
    total = weights.new_empty(batch)
    shared_arguments = {
        "weights": weights,
        "lengths": on_device(request.lengths, device),
        "alpha_offsets": on_device(alpha_offsets, device),
        "columns": schedule.columns,
        "graph_groups": schedule.graph_groups,
        "group_offsets": schedule.group_offsets,
        "visits": _visits_on(device, structure),
        "arc_offsets": schedule.arc_offsets,
        "sources": schedule.sources,
        "alpha": weights.new_empty(int(alpha_offsets[-1])),
        "total": total,
        "frames": frames,
        "width": width,
        "arc_count": len(structure.source),
        "state_count": len(structure.columns),
        "graph_stride": 1 if len(structure) > 1 else 0,
        "BEST_ONLY": request.best_only,
        "FLOAT64": scores.dtype == torch.float64,
        "BLOCK": block_size,
        "num_warps": min(block_size // _WARP_SIZE, _MAX_WARPS),
        "num_stages": 1,  # pipelining would fetch a frame before it is written
    }
    count_rows, weight_count = request.counts_shape
    occupancy = scores.new_zeros(request.occupancy_shape)
    counts = weights.new_zeros(count_rows if request.needs_counts else 0, weight_count)
    path = torch.full(request.path_shape, NO_STATE, device=device)

    with launching_on(device):
        triton_kernels.forward[(batch,)](
            scores=scores,
            beam=weights.new_full((1,), request.beam),  # a Python float would be passed as float32
            KEEP_TRELLIS=request.needs_backward,
            PRUNE=request.beam < np.inf,
            **shared_arguments,
        )
        if request.needs_backward:
            triton_kernels.backward[(batch,)](
                labels=schedule.labels,
                posterior=weights.new_zeros(count_rows, 2, len(structure.columns)),
                occupancy=occupancy,
                counts=counts,
                path=path,
                NEEDS_OCCUPANCY=request.needs_occupancy,
                NEEDS_COUNTS=request.needs_counts,
                NEEDS_PATH=request.needs_path,
                **shared_arguments,
            )
    return Result(total=total, occupancy=occupancy, counts=counts, path=path)


def _schedule_on(device: torch.device, structure: Structure) -> Schedule:
    """The schedule with tensors in place of its arrays. The copy is made once."""
    key = (Schedule, device)
    if key not in structure.derived:
        structure.derived[key] = Schedule._make(on_device(array, device) for array in structure.schedule)
    return structure.derived[key]


def _visits_on(device: torch.device, structure: Structure) -> Tensor:
    """[S]: the positions of each group in order of in-degree, since a block follows as many arcs as its most.

    One group whose positions have the in-degrees [2, 5, 2, 3] is visited as [0, 2, 3, 1]. The copy is made once.
    """
    key = ("visits", device)
    if key not in structure.derived:
        schedule = structure.schedule
        groups, _ = expand(np.diff(schedule.group_offsets))
        structure.derived[key] = on_device(np.lexsort((np.diff(schedule.arc_offsets), groups)), device)
    return structure.derived[key]


def _block_size(structure: Structure) -> int:
    """How many states a program takes at once. Small blocks waste few lanes, and large ones make few steps."""
    whole_group = triton.next_power_of_2(int(np.diff(structure.schedule.group_offsets).max()))
    size = max(min(whole_group, _USUAL_BLOCK_SIZE), whole_group // _MOST_BLOCKS, _WARP_SIZE)
    return min(size, _MAX_BLOCK_SIZE)
