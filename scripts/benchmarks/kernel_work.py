"""The work of each Triton kernel, counted from the arguments of a launch.

An operation is one lane of an add, multiply, divide, comparison, maximum, absolute value, exponential or logarithm,
or of a conversion to or from float64. Every lane of a tile counts, masked or not, and so does every step of a loop
that any lane needs. Traffic is the bytes that each program reads plus those that it writes: programs share no cache,
but one that comes back to an address does not pay again.

Where a loop depends on posteriors, the count is for the worst case, in which every state is alive at every frame. Only
`add_entries` goes by the real classes. `tests/test_work_counts.py` holds these counts to those of the interpreter.
"""

from dataclasses import astuple, dataclass
from types import SimpleNamespace

import numpy as np


@dataclass(frozen=True)
class Work:
    """Operations, and bytes of memory traffic."""

    float32: float = 0.0
    float64: float = 0.0
    traffic: float = 0.0

    def __add__(self, other: "Work") -> "Work":
        return Work(*(mine + theirs for mine, theirs in zip(astuple(self), astuple(other))))


def kernel_work(name: str, arguments: dict[str, object]) -> Work:
    """Of a launch in a Baum-Welch pass. Its integer arrays are given as numpy's."""
    counters = {
        "score_pdfs": _score_pdfs,
        "forward": _forward,
        "backward": _backward,
        "fill_slots": _fill_slots,
        "add_entries": _add_entries,
    }
    return counters[name](SimpleNamespace(**arguments))


def _padded(size: np.ndarray | int, block: int) -> np.ndarray:
    return -(-np.asarray(size, np.int64) // block) * block


def _block_maxima(values: np.ndarray, block: int) -> np.ndarray:
    return np.maximum.reduceat(values, np.arange(0, len(values), block))


def _score_pdfs(launch: SimpleNamespace) -> Work:
    per_score = 2 * _padded(launch.WIDTH, launch.TERMS) + 9  # the product, the constant, and the running log-sum-exp
    per_result = 3
    work = Work()
    for utterance, length in enumerate(np.diff(launch.offsets)):
        runs = slice(launch.run_offsets[utterance], launch.run_offsets[utterance + 1])
        sizes = launch.sizes[runs]
        steps = _block_maxima(sizes, launch.PDFS)  # of each tile of pdfs
        frames = _padded(length, launch.FRAMES)
        frame_tiles = frames // launch.FRAMES
        parameters = sizes.sum() * (launch.WIDTH + 1) * 4 + len(sizes) * 32 + launch.pdf_tiles * 48
        work += Work(
            float32=frames * launch.PDFS * (steps * per_score + per_result).sum(),
            traffic=frame_tiles * parameters + length * 4 * (len(steps) * launch.WIDTH + launch.repeats[runs].sum()),
        )
    return work


def _trellis(launch: SimpleNamespace, *, per_arc: Work, per_state: Work, per_end: Work, cell_bytes: int) -> Work:
    """A program goes through its blocks at each frame, and then once more for the ends of the paths.

    `cell_bytes` is the traffic for one state at one frame.
    """
    degrees = np.diff(launch.arc_offsets)[launch.visits]
    work = Work()
    for utterance, length in enumerate(launch.lengths):
        edges = launch.group_offsets[launch.graph_groups[utterance] : launch.graph_groups[utterance + 1] + 1]
        groups = np.split(degrees[edges[0] : edges[-1]], edges[1:-1] - edges[0])
        steps = np.concatenate([_block_maxima(group, launch.BLOCK) for group in groups])
        lanes = (length + 1) * launch.BLOCK
        states = edges[-1] - edges[0]
        arcs = sum(group.sum() for group in groups)
        for cost, count in (per_arc, lanes * steps.sum()), (per_state, lanes * len(steps)):
            work += Work(float32=cost.float32 * count, float64=cost.float64 * count)
        work += Work(
            float64=per_end.float64 * launch.BLOCK * len(steps),
            traffic=(length + 1) * states * cell_bytes + states * per_state.traffic + arcs * per_arc.traffic,
        )
    return work


def _forward(launch: SimpleNamespace) -> Work:
    """A cell's score is read, and its alpha is written and read back."""
    return _trellis(
        launch,
        per_arc=Work(float32=8, float64=4, traffic=16),
        per_state=Work(float32=1, float64=4, traffic=48),
        per_end=Work(float64=24),
        cell_bytes=4 + 16,
    )


def _backward(launch: SimpleNamespace) -> Work:
    """A cell's alpha is read, and its occupancy is read and written."""
    return _trellis(
        launch,
        per_arc=Work(float32=13, float64=10, traffic=32),
        per_state=Work(float32=6, float64=4, traffic=96),
        per_end=Work(float64=12),
        cell_bytes=8 + 8,
    )


def _fill_slots(launch: SimpleNamespace) -> Work:
    columns = _padded(launch.widths, launch.COLUMNS).sum()
    frames = len(launch.widths)
    return Work(
        float32=columns * (20 + launch.SLOTS) + frames * (2 * launch.COLUMNS + 2 * launch.SLOTS + 2),
        traffic=launch.widths.sum() * 4 + frames * (20 + launch.slots * 8),
    )


def _add_entries(launch: SimpleNamespace) -> Work:
    """For sums by Gaussian of the terms that are scored. `keys` needs only the entries that are not padding."""
    keys = launch.keys[launch.keys < len(launch.offsets) - 1].astype(np.int64)
    tiles = np.arange(len(keys)) // launch.ENTRIES
    _, pdfs = np.unique(np.stack([tiles, keys]), axis=1)  # each pdf once for each tile that has it
    sizes = np.diff(launch.offsets)[pdfs]
    gaussians = _padded(sizes, launch.GAUSSIANS).sum()
    width = _padded(launch.WIDTH, launch.TERMS)
    per_pair = 3 * 2 * width + 18  # it is scored for the pdf's total, scored again for its share, and summed
    return Work(
        float32=gaussians * launch.ENTRIES * per_pair,
        float64=gaussians * 2 * (width + 1),
        traffic=(
            launch.entry_count * 4
            + len(keys) * (16 + launch.WIDTH * 4)
            + sizes.sum() * (launch.WIDTH + 1) * (4 + 16)
            + len(sizes) * 16
        ),
    )
