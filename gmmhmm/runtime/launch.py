"""Quiet Lightning trainers, whose ranks are running already."""

import importlib
import logging
import os
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment, TorchElasticEnvironment
from lightning.pytorch.strategies import DDPStrategy
from llvmlite.binding import get_host_cpu_features

from gmmhmm.runtime import ranks
from gmmhmm.runtime.settings import TrainerSettings
from gmmhmm.search.compute import Compute
from gmmhmm.threads import using_threads

_LIGHTNING_LOGGERS = ("lightning.pytorch", "lightning.fabric", "lightning_fabric", "pytorch_lightning")
_CLIP = 5.0  # the longest gradient
_AMPERE = 8  # the first compute capability with bfloat16


class _Ddp(DDPStrategy):
    """Lightning's strategy, over the process group of `ranks`.

    Each of Lightning's own waits goes through `waiting_for_ranks`, but for a flag that it sends at every step. It
    ignores a failure of that one, which then shows at the pass's reduction.
    """

    def __init__(self, timeout: float) -> None:
        super().__init__(process_group_backend=ranks.BACKEND)
        self._timeout_seconds = timeout

    @property
    def launcher(self) -> None:
        """The ranks are running already, and Lightning's launcher would overrule trainer.threads."""

    def configure_ddp(self) -> None:
        with ranks.waiting_for_ranks():
            super().configure_ddp()

    def backward(self, *args: Any, **kwargs: Any) -> Any:
        with ranks.waiting_for_ranks():  # the gradients are averaged on the way
            return super().backward(*args, **kwargs)

    def setup_distributed(self) -> None:
        ranks.meet(self._timeout_seconds)
        super().setup_distributed()  # which finds the group, and only numbers the ranks

    def barrier(self, *args: Any, **kwargs: Any) -> None:
        with ranks.waiting_for_ranks():
            super().barrier(*args, **kwargs)

    def broadcast(self, *args: Any, **kwargs: Any) -> Any:
        with ranks.waiting_for_ranks():
            return super().broadcast(*args, **kwargs)

    def reduce(self, *args: Any, **kwargs: Any) -> Any:
        with ranks.waiting_for_ranks():
            return super().reduce(*args, **kwargs)


class _UnwrappedDdp(_Ddp):
    """Joins the process group and no more: DDP's wrapper refuses a module that has no parameters."""

    def _setup_model(self, model: Any) -> Any:
        return model

    def configure_ddp(self) -> None:
        pass


class _RestoreSignals(Callback):
    """Lets signals act as usual, since a run may stop at any moment. Lightning would make them look like success."""

    def __init__(self) -> None:
        self._handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGINT)}

    def _restore(self) -> None:
        if threading.current_thread() is threading.main_thread():
            for number, handler in self._handlers.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._restore()

    def on_predict_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._restore()

    def on_exception(self, trainer: Trainer, pl_module: LightningModule, exception: BaseException) -> None:
        if isinstance(exception, KeyboardInterrupt):
            self._restore()
            raise exception


@contextmanager
def _leaving_cuda_alone() -> Iterator[None]:
    """`fit` would save the random state of every GPU, even for a job on the CPU. That starts CUDA, or fails to."""
    module: Any = importlib.import_module(Trainer.__module__)
    isolate_rng = getattr(module, "isolate_rng", None)
    if isolate_rng is None:
        yield
        return
    module.isolate_rng = partial(isolate_rng, include_cuda=False)
    try:
        yield
    finally:
        module.isolate_rng = isolate_rng


def compute_for(trainer: Trainer, settings: TrainerSettings) -> Compute:
    """This rank's device, with the code path and the memory budget of `settings`."""
    return Compute.on(trainer.strategy.root_device, dense=settings.dense, memory=settings.batch_gb * 1e9)


@contextmanager
def optimising_trainer(settings: TrainerSettings, device: torch.device, epochs: int) -> Iterator[Trainer]:
    """As `running_trainer`, for a network on this rank's `device`. Its matrix products get all the threads."""
    precision = _fastest_precision(device) if settings.precision == "auto" else settings.precision
    with (
        using_threads(for_torch=True),
        running_trainer(settings, _Ddp, max_epochs=epochs, precision=precision, gradient_clip_val=_CLIP) as trainer,
    ):
        yield trainer


def _fastest_precision(device: torch.device) -> str:
    """A processor with no instructions for bfloat16 would be several times slower in it."""
    if device.type == "cuda":
        major, _ = torch.cuda.get_device_capability(device)
        return "bf16-mixed" if major >= _AMPERE else "16-mixed"
    return "bf16-mixed" if get_host_cpu_features().get("avx512bf16") else "32-true"


@contextmanager
def running_trainer(settings: TrainerSettings, ddp: type[_Ddp] = _UnwrappedDdp, **options: Any) -> Iterator[Trainer]:
    """A quiet `Trainer`, to be used inside the block. `options` are further arguments for it.

    `settings` has no `auto` left in it. Several ranks must be running already, with torchrun's variables set.
    """
    for name in _LIGHTNING_LOGGERS:
        logging.getLogger(name).setLevel(logging.ERROR)
    is_distributed = int(settings.devices) * settings.num_nodes > 1
    with warnings.catch_warnings(), _leaving_cuda_alone():
        warnings.filterwarnings("ignore", module="lightning")  # advice for optimisers and data loaders
        yield Trainer(
            accelerator=settings.accelerator,
            devices=settings.devices,
            num_nodes=settings.num_nodes,
            strategy=ddp(settings.timeout) if is_distributed else "auto",
            # Named, or Lightning would take a lone process inside a SLURM job for a rank of it.
            plugins=[TorchElasticEnvironment() if is_distributed else LightningEnvironment()],
            callbacks=[_RestoreSignals()],
            default_root_dir=os.devnull,  # under SLURM, Lightning would unpickle any hpc_ckpt_* that it found there
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            use_distributed_sampler=False,
            inference_mode=False,
            **options,
        )
