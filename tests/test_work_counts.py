"""The benchmark's formulas for the work of each kernel, against what Triton's interpreter really does."""

import importlib
import runpy
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import torch

from gmmhmm import ops
from gmmhmm.acoustic.pdf_scores import chosen_scores
from gmmhmm.search.trellis.selection import select_cells
from gmmhmm.statistics.device_occupancy import DeviceOccupancy
from tests.launches import KERNELS, run_interpreted
from tests.models import random_gmm

pytest.importorskip("triton", minversion="3.8")  # the interpreter's insides are no interface

FORMULAS = Path(__file__).parent.parent / "scripts/benchmarks/kernel_work.py"


class Meter:
    """Counts the lanes of the interpreter's arithmetic, and the addresses that each program reads and writes."""

    def __init__(self):
        from triton.runtime.interpreter import InterpreterBuilder, ReduceScanOpInterface

        self.counts = Counter()
        self._touched = set()
        self._constant = None
        watchers = {
            "binary_op": lambda left, right, op: self._compute(left),
            "unary_op": lambda value, op: self._compute(value),
            "create_fabs": self._compute,
            "cast_impl": self._convert,
            "create_dot": lambda a, b, result, *_: self._compute(result, 2 * a.data.shape[1]),
            "create_masked_load": lambda pointers, mask, *_: self._touch("read", pointers, mask),
            "create_masked_store": lambda pointers, value, mask, *_: self._touch("write", pointers, mask),
            "create_atomic_rmw": self._add_atomically,
            "set_grid_idx": lambda *_: self._touched.clear(),
        }
        for name, watcher in watchers.items():
            self._watch(InterpreterBuilder, name, watcher)
        splat = InterpreterBuilder.create_splat
        InterpreterBuilder.create_splat = lambda *arguments: self._note_constant(splat(*arguments))
        self._watch(ReduceScanOpInterface, "check_tensor", lambda tensors: self._compute(tensors[0].handle))

    @staticmethod
    def _watch(owner, name, watcher):
        original = getattr(owner, name)
        setattr(owner, name, lambda self, *arguments: (watcher(*arguments), original(self, *arguments))[1])

    def _compute(self, value, times=1):
        self.counts[value.data.dtype.name] += value.data.size * times

    def _note_constant(self, value):
        self._constant = value
        return value

    def _convert(self, value, new_type):
        """The compiler converts a constant itself, such as that for the masked lanes of a load."""
        if value is not self._constant and (value.data.dtype == np.float64 or new_type.scalar.is_fp64()):
            self.counts["float64"] += value.data.size

    def _touch(self, way, pointers, mask):
        new = {(way, address) for address in pointers.data[mask.data.astype(bool)].tolist()} - self._touched
        self._touched |= new
        self.counts["traffic"] += len(new) * pointers.get_element_ty().primitive_bitwidth // 8

    def _add_atomically(self, op, pointers, value, mask, *_):
        self._compute(value)
        self._touch("read", pointers, mask)
        self._touch("write", pointers, mask)


class Metered:
    def __init__(self, name, kernel, meter, results):
        self._name, self._kernel, self._meter, self._results = name, kernel, meter, results

    def __getitem__(self, grid):
        def launch(**arguments):
            self._meter.counts.clear()
            self._kernel[grid](**arguments)
            arrays = {name: x.numpy() if torch.is_tensor(x) else x for name, x in arguments.items()}
            formula = runpy.run_path(str(FORMULAS))["kernel_work"](self._name, arrays)
            self._results[self._name] = formula, Counter(self._meter.counts)

        return launch


def launch_each_kernel():
    random = np.random.default_rng(0)
    gmm = random_gmm([1, 2, 3] * 12 + [18], 9, spread=0.1)
    features = torch.randn(9, 9)
    chosen_scores(gmm, features, np.array([0, 6, 9]), np.sort(random.integers(37, size=(2, 90))), backend="triton")

    # Any state may start and end, so all are alive. There are two blocks of them.
    states = np.arange(150)
    source, target = np.r_[states, states[:-1], 0, 1, 2], np.r_[states, states[1:], 9, 9, 9]
    weights = torch.zeros(len(source), requires_grad=True)
    graphs = ops.Graphs.from_arcs(
        source, target, weights, start=torch.zeros(150), final=torch.zeros(150), columns=states
    )
    scores = torch.zeros(1, 12, 150, requires_grad=True)
    ops.log_likelihood(scores, [12], graphs, backend="triton").backward()
    select_cells(scores.grad, np.array([3]), np.array([150]), 16, 1e-3, backend="triton")

    frames = torch.arange(9, dtype=torch.int32).repeat(9)
    classes = torch.from_numpy(random.choice([0, 2, 36], len(frames)).astype(np.int32))
    occupancy = DeviceOccupancy(frames, classes, (frames > 0).float(), (9, 37), backend="triton")
    occupancy.of_gaussians(gmm, features).moments(features)


def check_formulas():
    meter = Meter()
    results = {}
    for module_name, names in KERNELS.items():
        module = importlib.import_module(module_name)
        for name in names:
            setattr(module, name, Metered(name, getattr(module, name), meter, results))
    launch_each_kernel()
    assert len(results) == 5
    for name, (formula, measured) in results.items():
        for kind in ("float32", "float64", "traffic"):
            assert measured[kind] <= getattr(formula, kind) <= 2 * measured[kind], (name, kind, results)


@pytest.mark.slow
def test_the_formulas_never_count_less_than_the_interpreter_nor_twice_as_much():
    run_interpreted(check_formulas)
