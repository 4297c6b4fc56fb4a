"""The Triton backend: one launch for the forward pass of a batch and one for the backward pass."""

from contextlib import nullcontext

import numpy as np
import torch
import triton

from gmmhmm.kernels.ragged import offsets_of
from gmmhmm.kernels.transfer import on_device
from gmmhmm.ops.backends import triton_kernels
from gmmhmm.ops.backends.interface import Request, Result
from gmmhmm.ops.structure import Schedule

_WIDEST_BLOCK = 1024


def run(request: Request) -> Result:
    scores, weights, lengths, structure = request[:4]
    device, (batch, frames, width) = scores.device, scores.shape
    if device.type != "cuda" and isinstance(triton_kernels.forward, triton.JITFunction):
        raise ValueError(f"backend 'triton' needs scores on a CUDA device, not on {device}")
    if (Schedule, device) not in structure.derived:
        structure.derived[Schedule, device] = Schedule(*(on_device(part, device) for part in structure.schedule))  # type: ignore[arg-type]
    index = structure.derived[Schedule, device]

    kept_frames = lengths + 1 if request.needs_backward else np.full(batch, 2)
    alpha_offsets = offsets_of(kept_frames * np.diff(structure.state_offsets))
    widest = int(np.diff(structure.schedule.group_offsets).max())
    block = min(max(triton.next_power_of_2(widest), 32), _WIDEST_BLOCK)
    common = {
        "weights": weights,
        "lengths": on_device(lengths, device),
        "alpha_offsets": on_device(alpha_offsets, device),
        "columns": index.columns,
        "graph_groups": index.graph_groups,
        "group_offsets": index.group_offsets,
        "arc_offsets": index.arc_offsets,
        "sources": index.sources,
        "alpha": weights.new_full((int(alpha_offsets[-1]),), -torch.inf),
        "total": weights.new_empty(batch),
        "frames": frames,
        "width": width,
        "arcs": len(structure.source),
        "states": len(structure.columns),
        "graph_step": int(len(structure) > 1),
        "BEST": request.best_only,
        "EXACT": scores.dtype == torch.float64,
        "BLOCK": block,
        "num_warps": min(block // 32, 16),
        "num_stages": 1,  # pipelining would fetch a frame before it is written
    }
    copies, size = request.counts_shape
    occupancy = scores.new_zeros(batch * request.needs_occupancy, frames, width)
    counts = weights.new_zeros(copies * request.needs_counts, size)
    path = torch.full((batch * request.needs_path, frames), -1, device=device)

    # Triton launches on the current device, which need not be the tensors'.
    with torch.cuda.device(device) if torch.cuda.is_available() and scores.is_cuda else nullcontext():
        triton_kernels.forward[(batch,)](
            scores=scores,
            beam=weights.new_full((1,), request.beam),  # a Python float would be passed as float32
            KEEP=request.needs_backward,
            PRUNE=request.beam < np.inf,
            **common,
        )
        if request.needs_backward:
            triton_kernels.backward[(batch,)](
                labels=index.labels,
                posterior=weights.new_zeros(copies, 2, len(structure.columns)),
                occupancy=occupancy,
                counts=counts,
                path=path,
                OCCUPANCY=request.needs_occupancy,
                COUNTS=request.needs_counts,
                PATH=request.needs_path,
                **common,
            )
    return Result(common["total"], occupancy, counts, path)
