"""The epochs of a plan, under Lightning's own optimiser loop.

The run's state, checkpoint and monitor stay with its `EmModule`, to which each epoch is one more pass.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from gmmhmm.acoustic.time_delay import STRIDE, Network, hidden_vectors, initial_weights, logits
from gmmhmm.kernels.transfer import on_device
from gmmhmm.runtime import ranks
from gmmhmm.statistics.sums import add_by
from gmmhmm.training.batches import map_batches
from gmmhmm.training.module import EmModule
from gmmhmm.training.network.examples import CHUNK_FRAMES, NO_PDF, Examples, aligned_pdfs
from gmmhmm.training.passes.network_epoch import NetworkEpoch
from gmmhmm.training.shared_sums import FAILED, HELD_OUT_TOTALS, TRAINING_TOTALS

_WARM_UP = 0.05  # the share of the steps in which the learning rate rises; it then falls to zero
_ADAM_BETAS = (0.9, 0.98)
_STEPS_PER_POINT = 20  # of the curves


@dataclass(frozen=True)
class _EpochLoader:
    """It has a length, so Lightning draws no minibatch before its epoch has begun."""

    module: "NetworkModule"

    def __len__(self) -> int:
        return self.module.epoch_steps

    def __iter__(self) -> Iterator[Any]:
        yield from itertools.islice(self.module.minibatches(), len(self))


class NetworkModule(LightningModule):
    """Trains by cross-entropy, from the epoch at which `run` stands to the last of its phase.

    Every rank must make one.
    """

    def __init__(self, run: EmModule) -> None:
        super().__init__()
        self._run = run
        self._first_epoch = self._epoch
        self._settings = self._epoch.stage.network
        self._align()

        self._chunks = math.ceil(self._settings.batch_frames / CHUNK_FRAMES / ranks.rank_count())  # on each rank
        step_frames = self._chunks * CHUNK_FRAMES * ranks.rank_count()
        self.epoch_steps = max(math.ceil(float(self._occupancy.sum()) / step_frames), 1)
        self._earlier_steps = 0  # of the phases before, after which the curves go on

        weights = self._weights_so_far()
        self._names = sorted(weights)
        self._tensors = nn.ParameterList([nn.Parameter(weights[name].clone()) for name in self._names])

    @property
    def epochs_left(self) -> int:
        return self._epoch.phase.stop - self._epoch.epoch

    @property
    def _epoch(self) -> NetworkEpoch:
        epoch = self._run.current_pass
        assert isinstance(epoch, NetworkEpoch)
        return epoch

    @property
    def _weights(self) -> dict[str, Tensor]:
        return dict(zip(self._names, self._tensors))

    def _align(self) -> None:
        """By the Gaussians, which no epoch changes. So a resumed run gets the same pdfs again."""
        run, data = self._run, self._run.data
        found: dict[int, np.ndarray | None] = {}
        for _, part in map_batches(lambda batch: aligned_pdfs(run.view(batch, self._epoch)), run.begin_pass()):
            found |= part

        def examples(held_out: bool) -> Examples:
            chosen = {n: pdfs for n, pdfs in found.items() if pdfs is not None and data.held_out[n] == held_out}
            return Examples(data, run.state.current, chosen)

        self._training, self._held_out = examples(held_out=False), examples(held_out=True)
        self._occupancy = torch.from_numpy(np.sum(ranks.from_every_rank(self._training.occupancy()), axis=0)).float()
        failed = np.array([n for n, pdfs in found.items() if pdfs is None and not data.is_copy[n]], np.int64)
        self._failed = add_by(failed, torch.ones(len(failed)), len(data.utterances))

    def _weights_so_far(self) -> dict[str, Tensor]:
        model = self._run.state.current.model
        if model.network:
            return model.network.weights
        generator = torch.Generator().manual_seed(self._epoch.resources.seed)
        return initial_weights(self._settings.architecture, model.front_end.dimension, model.tree.pdf_count, generator)

    def configure_optimizers(self) -> Any:
        settings = self._settings
        optimiser = torch.optim.AdamW(
            self._tensors, lr=self._epoch.learning_rate, betas=_ADAM_BETAS, weight_decay=settings.weight_decay
        )
        saved: dict[int, dict[str, Tensor]] = {}
        for key, tensor in self._run.state.optimiser.items():
            name, _, part = key.rpartition(".")
            saved.setdefault(self._names.index(name), {})[part] = tensor.clone()
        optimiser.load_state_dict(optimiser.state_dict() | {"state": saved})
        schedule = torch.optim.lr_scheduler.LambdaLR(optimiser, self._rate_factor)
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def _rate_factor(self, steps_since_start: int) -> float:
        step = self._steps_before(self._first_epoch) + steps_since_start
        progress = (step + 0.5) / (len(self._first_epoch.phase) * self.epoch_steps)
        return max(min(progress / _WARM_UP, (1 - progress) / (1 - _WARM_UP)), 0.0)

    def _steps_before(self, epoch: NetworkEpoch) -> int:
        """Within its phase."""
        return epoch.phase.index(epoch.epoch) * self.epoch_steps

    def train_dataloader(self) -> Any:
        return _EpochLoader(self)

    def minibatches(self) -> Iterator[Any]:
        return self._training.endless(self._chunks, self._random)

    def on_train_epoch_start(self) -> None:
        """Each epoch has random numbers of its own, so a resumed run draws the same."""
        if self._epoch is not self._first_epoch:
            self._run.begin_pass()
        self._random = np.random.default_rng([self._epoch.resources.seed, self._epoch.epoch, ranks.rank()])
        self._totals = torch.zeros(3, dtype=torch.float64, device=self.device)
        self._logged_totals = self._totals

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        hidden = hidden_vectors(self._settings.architecture, self._weights, batch.features, self._dropout)
        return self._loss(hidden, batch, batch_idx)

    def _loss(self, hidden: Tensor, batch: Any, step: int) -> Tensor:
        """For each frame. `batch` is what `minibatches` gave."""
        # The output layer is the costliest, and one frame of a step teaches nearly as much as both.
        taught = slice(step % STRIDE, None, STRIDE)
        totals = _totals(logits(self._weights, hidden[:, taught]), batch.pdfs[:, taught])
        self._totals = self._totals + totals.detach()
        loss, frames, _ = totals
        return loss / frames.clamp(min=1)

    def _dropout(self, inner: Tensor) -> Tensor:
        """One mask for all of a chunk's steps, since a step's neighbours would give away what it had lost."""
        chunks, _, width = inner.shape
        kept_share = 1 - self._settings.dropout
        mask = (self._random.random((chunks, 1, width), np.float32) < kept_share) / np.float32(kept_share)
        return inner * on_device(mask, inner.device).to(inner.dtype)

    def on_train_batch_end(self, outputs: Any, batch: Any, batch_idx: int) -> None:
        monitor = self._run.monitor
        steps_done = batch_idx + 1
        if not monitor or (steps_done % _STEPS_PER_POINT and steps_done < self.epoch_steps):
            return
        loss, frames, correct = (self._totals - self._logged_totals).tolist()
        self._logged_totals = self._totals
        scalars = {
            "loss": loss / max(frames, 1),
            "accuracy": correct / max(frames, 1),
            "learning_rate": self.trainer.optimizers[0].param_groups[0]["lr"],
        }
        monitor.network_stepped(self._earlier_steps + self._steps_before(self._epoch) + steps_done, scalars)
        monitor.show_progress(self._epoch, share_done=steps_done / self.epoch_steps)

    def _training_sums(self) -> ranks.Sums:
        return {TRAINING_TOTALS: self._totals, FAILED: on_device(self._failed, self.device)}

    def on_train_epoch_end(self) -> None:
        sums = self._training_sums()
        weights = {name: tensor.detach() for name, tensor in self._weights.items()}
        for batch in self._held_out.as_they_are():
            hidden = hidden_vectors(self._settings.architecture, weights, on_device(batch.features, self.device))
            totals = _totals(logits(weights, hidden), on_device(batch.pdfs, self.device))
            ranks.add_into(sums, {HELD_OUT_TOTALS: totals.double()})

        on_host = {name: tensor.to("cpu", copy=True) for name, tensor in weights.items()}
        state = self._run.state.with_model(network=Network(self._settings.architecture, on_host, self._occupancy))
        self._run.state = replace(state, optimiser=self._optimiser_state() if self.epochs_left > 1 else {})
        self._run.end_pass(sums)

    def _optimiser_state(self) -> dict[str, Tensor]:
        by_place = self.trainer.optimizers[0].state_dict()["state"]
        return {
            f"{self._names[place]}.{part}": tensor.to("cpu", copy=True)
            for place, parts in by_place.items()
            for part, tensor in parts.items()
        }


def _totals(scores: Tensor, pdfs: Tensor) -> Tensor:
    """The summed cross-entropy of logits [..., pdfs], the number of frames, and the number that are right."""
    scores, pdfs = scores.flatten(0, -2), pdfs.flatten()
    loss = nn.functional.cross_entropy(scores.float(), pdfs, ignore_index=NO_PDF, reduction="sum")
    return torch.stack([loss, (pdfs != NO_PDF).sum(), (scores.argmax(1) == pdfs).sum()])
