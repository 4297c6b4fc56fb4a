"""A GPU that computes nothing and counts what it is asked to do: fake CUDA tensors, and kernels that are not run."""

import importlib
import weakref
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from kernel_work import Work, kernel_work
from torch import Tensor
from torch._subclasses import FakeTensor, FakeTensorMode
from torch.utils._pytree import tree_flatten

from gmmhmm.kernels import backends

CUDA = torch.device("cuda", 0)
TORCH = "torch operations"

_KERNELS = {
    "gmmhmm.acoustic.triton_kernels": ["score_pdfs"],
    "gmmhmm.ops.backends.triton_kernels": ["forward", "backward"],
    "gmmhmm.search.trellis.triton_kernels": ["fill_slots"],
    "gmmhmm.statistics.triton_kernels": ["add_entries"],
}
_ALLOCATIONS = ("empty", "new_empty", "empty_like", "_unsafe_view")
_FILLS = ("zeros", "new_zeros", "zeros_like", "ones_like", "new_ones", "full", "new_full", "arange")
_COPIES = ("index_select", "cat", "stack", "clone", "copy_")
_PRODUCTS = ("mm", "bmm", "addmm", "baddbmm")
_SORT_PASSES = 4  # of a radix sort of 32-bit keys, each of which reads and writes the keys and their indices


class CountingGpu(FakeTensorMode):
    """Inside `running`, the host's tensors are real and the GPU's have only shapes.

    A copy to the host counts as a wait, as does a blocking one to the GPU. Reading a value in any other way raises.
    """

    def __init__(self) -> None:
        super().__init__(allow_non_fake_inputs=True)
        self.sorted_classes = np.zeros(0, np.int32)  # of the real posteriors, which the GPU cannot compute
        self._depth = 0
        self._users: Counter[int] = Counter()
        self._sizes: dict[int, int] = {}
        self.reset()

    def reset(self) -> None:
        """Count from zero."""
        self.work: dict[str, Work] = defaultdict(Work)  # by kernel
        self.programs: dict[str, list[int]] = defaultdict(list)  # of each launch of a Triton kernel
        self.torch_launches = 0
        self.uploads = 0
        self.waits = 0
        self.peak_bytes = 0

    @contextmanager
    def running(self) -> Iterator[None]:
        with ExitStack() as stack:
            stack.enter_context(patch.object(backends, "has_triton", lambda device: True))
            stack.enter_context(patch.object(torch.cuda, "is_available", lambda: False))
            stack.enter_context(patch.object(torch.autograd, "grad", _gradients))
            for module, names in _KERNELS.items():
                for name in names:
                    stack.enter_context(patch.object(importlib.import_module(module), name, _Kernel(self, name)))
            with self:
                yield

    def dispatch(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if self._depth:  # one operation is being worked out through others
            return super().dispatch(func, types, args, kwargs)
        inputs = _tensors_in(args, kwargs)
        on_gpu = any(isinstance(tensor, FakeTensor) for tensor in inputs)
        destination = torch.device(kwargs.get("device") or "meta").type
        if not on_gpu and destination != "cuda":
            return func(*args, **kwargs)
        if destination == "cpu":
            self.waits += 1
            return torch.zeros(inputs[0].shape, dtype=inputs[0].dtype)

        self._depth += 1
        try:
            result = super().dispatch(func, types, args, kwargs)
            self._count(func, inputs, _tensors_in(result), is_blocking=not kwargs.get("non_blocking"))
        finally:
            self._depth -= 1
        return result

    def _count(self, func: Any, inputs: list[Tensor], outputs: list[Tensor], is_blocking: bool) -> None:
        name = func.overloadpacket.__name__
        for tensor in outputs:
            self._hold(tensor)
        if not outputs or func.is_view or name in _ALLOCATIONS:
            return
        if name == "_to_copy" and not isinstance(inputs[0], FakeTensor):
            self.uploads += 1
            self.waits += is_blocking
            outputs[0].uploaded = inputs[0]  # type: ignore[attr-defined]
            self.work[TORCH] += Work(traffic=_bytes(outputs))
            return
        self.torch_launches += _SORT_PASSES if name == "sort" else 1
        self.work[TORCH] += _operation_work(name, inputs, outputs)

    def _hold(self, tensor: Tensor) -> None:
        storage = tensor.untyped_storage()
        self._users[storage._cdata] += 1
        self._sizes[storage._cdata] = storage.nbytes()
        weakref.finalize(tensor, self._users.subtract, [storage._cdata])
        held = sum(self._sizes[key] for key, users in list(self._users.items()) if users)
        self.peak_bytes = max(self.peak_bytes, held)


class _Kernel:
    """Takes the place of a Triton kernel."""

    def __init__(self, gpu: CountingGpu, name: str) -> None:
        self._gpu = gpu
        self._name = name

    def __getitem__(self, grid: tuple[int]) -> Callable[..., None]:
        def launch(**arguments: Any) -> None:
            known = {name: x.uploaded.numpy() if hasattr(x, "uploaded") else x for name, x in arguments.items()}
            self._gpu.work[self._name] += kernel_work(self._name, known | {"keys": self._gpu.sorted_classes})
            self._gpu.programs[self._name].append(grid[0])

        return launch


def _operation_work(name: str, inputs: list[Tensor], outputs: list[Tensor]) -> Work:
    """Each input is read once and each output written once. Unless it only moves data, each element is an operation."""
    if name in _FILLS:
        return Work(traffic=_bytes(outputs))
    if name == "sort":
        return Work(traffic=2 * _SORT_PASSES * _bytes(outputs))
    if name == "index_select":  # it reads only the rows that it writes
        return Work(traffic=_bytes(inputs[1:]) + 2 * _bytes(outputs))
    tensors = inputs + outputs
    operations = 0 if name in _COPIES else max(tensor.numel() for tensor in tensors)
    if name in _PRODUCTS:
        operations = outputs[0].numel() * (2 * inputs[-2].shape[-1] + 1)
    dtypes = {tensor.dtype for tensor in tensors}
    if torch.float64 in dtypes:
        return Work(float64=operations, traffic=_bytes(tensors))
    return Work(float32=operations * (torch.float32 in dtypes), traffic=_bytes(tensors))


def _gradients(total: Tensor, inputs: Sequence[Tensor], upstream: Tensor) -> list[Tensor]:
    """As `torch.autograd.grad`, whose engine wants a real device. The graph must be a tree."""
    found = {}
    with torch.no_grad():
        pending = list(zip(total.grad_fn.next_functions, total.grad_fn.apply(upstream, None)))
        while pending:
            (node, _), gradient = pending.pop()
            if hasattr(node, "variable"):
                found[id(node.variable)] = gradient
            elif node is not None:
                earlier = node(gradient)
                pending += zip(node.next_functions, earlier if isinstance(earlier, tuple) else [earlier])
    return [found[id(tensor)] for tensor in inputs]


def _tensors_in(*values: object) -> list[Tensor]:
    return [value for value in tree_flatten(values)[0] if isinstance(value, Tensor)]


def _bytes(tensors: list[Tensor]) -> int:
    return sum(tensor.numel() * tensor.element_size() for tensor in tensors)
