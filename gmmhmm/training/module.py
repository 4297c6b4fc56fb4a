"""The one EM loop. An epoch is a pass: its step gathers statistics, and its end reduces and updates.

A step covers a rank's whole shard. Ranks have unequal numbers of batches, and Lightning makes them meet at each step.
"""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from lightning.pytorch import LightningModule

from gmmhmm import atomic
from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.storage import save_model
from gmmhmm.errors import UserError
from gmmhmm.graph.pronunciation_table import PronunciationTable
from gmmhmm.kernels.transfer import on_device
from gmmhmm.runtime import ranks
from gmmhmm.runtime.launch import compute_for
from gmmhmm.threads import parallel_map
from gmmhmm.training.batch_view import BatchView
from gmmhmm.training.data import Batch
from gmmhmm.training.job import TrainingJob
from gmmhmm.training.monitor import Monitor
from gmmhmm.training.passes.base import Pass
from gmmhmm.training.plan import make_plan
from gmmhmm.training.sizes import gaussian_count
from gmmhmm.training.state import CHECKPOINT, State, from_checkpoint, to_checkpoint


class EmModule(LightningModule):
    def __init__(self, job: TrainingJob) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.job = job
        self._checkpoint: Path = job.out / CHECKPOINT
        self._vocabulary: tuple[object, PronunciationTable] | None = None

    def setup(self, stage: str) -> None:
        self.resources, self.state = self.job.prepare(compute_for(self.trainer, self.job.trainer))
        self.data = self.resources.data
        self.plan = make_plan(self.job.settings.recipe, self.resources)
        is_first = ranks.rank() == 0
        if is_first:
            out = self.job.out
            atomic.remove_scratch([out, *out.glob(".*.partial"), *out.glob("stages/.*.partial")])
        saved = ranks.from_first_rank(self._checkpoint.read_bytes() if is_first and self._checkpoint.exists() else None)
        if saved is not None:
            self.state = from_checkpoint(saved, self._checkpoint)
        self.monitor = Monitor(self.job.out, self.plan, self.state) if is_first else None
        if self.finished:
            self.trainer.fit_loop.max_epochs = 0

    @property
    def finished(self) -> bool:
        return self.state.position == len(self.plan)

    @property
    def current_pass(self) -> Pass:
        return self.plan[self.state.position]

    def configure_optimizers(self) -> None:
        return None

    def train_dataloader(self) -> Any:
        return range(1)

    def begin_pass(self) -> list[Batch]:
        step = self.current_pass
        self._started = time.perf_counter()
        self._sums: ranks.Sums = {}
        if step.realigns:
            self.state = self.state.realigned()
        step.prepare(self.state)
        aligner = self.state.aligner.model
        if self._vocabulary is None or self._vocabulary[0] is not aligner.lexicon:
            words = PronunciationTable.of(
                self.data.words, aligner.lexicon, aligner.topology, aligner.silence_probability
            )
            self._vocabulary = aligner.lexicon, words
        outputs = [system.model.output for system in (self.state.current, self.state.aligner)]
        planned = gaussian_count(step.stage, self.data.hours(step.subset))
        gaussians = max(planned, *(max(output.component_count, output.pdf_count) for output in outputs))
        batches = self.data.batches(step.subset, gaussians, all(isinstance(o, DiagonalGmm) for o in outputs))
        return [batch for batch in batches if (step.reads_held_out if batch.held_out else step.reads_training)]

    def work(self, batch: Batch, step: Pass) -> BatchView:
        assert self._vocabulary
        return BatchView(self.data, batch, self.state, step.stage, self._vocabulary[1])

    def training_step(self, batch: int, batch_idx: int) -> None:
        batches, step = self.begin_pass(), self.current_pass
        device, width = self.data.compute.device, self.data.compute.workers
        for first in range(0, len(batches), width):
            if self.monitor:
                self.monitor.working(step, first / len(batches))
            for sums in parallel_map(lambda part: step.gather(self.work(part, step)), batches[first : first + width]):
                placed = {key: ranks.map_tensors(value, lambda x: on_device(x, device)) for key, value in sums.items()}
                ranks.add_into(self._sums, placed)
            # Batches are in order of speaker, so only the next one can continue a speaker already met.
            to_come = {int(self.data.speakers[later.numbers[0]]) for later in batches[first + width :][:1]}
            step.condense(self.state, self._sums, to_come | self.data.shared_speakers)

    def on_train_epoch_end(self) -> None:
        """Rank 0 alone updates, and sends the others its checkpoint, so that ranks cannot drift apart."""
        sums, sent = ranks.reduce_to_first(self._sums, self.data.compute.device)
        self._sums = {}
        checkpoint = self._update(sums, sent) if self.monitor else b""
        checkpoint = ranks.from_first_rank(checkpoint)
        if not self.monitor:
            self.state = from_checkpoint(checkpoint, self._checkpoint)
        self.trainer.should_stop = self.finished

    def _update(self, sums: ranks.Sums, sent: int) -> bytes:
        assert self.monitor
        step = self.current_pass
        if "training" in sums and not sums["training"][1]:
            raise UserError(
                f"No utterance could be aligned in the stage {step.stage_name}. Check that the transcripts "
                f"match the audio, or raise recipe.stages.{step.stage_name}.beam."
            )
        state, diagnostics = step.update(
            self.state.with_model(unadapted_output=None) if step.reads_training else self.state, sums
        )
        model = state.current.model
        record = {"stage": step.stage_name, "kind": step.kind, **diagnostics}
        record |= {"pdfs": model.tree.pdf_count, "gaussians": model.output.component_count, "bytes_reduced": sent}
        record["seconds"] = round(time.perf_counter() - self._started, 3)
        self.state = self._advanced(replace(state, history=(*state.history, record)))
        self.monitor.passed(step, self.state)
        if self.finished or self.current_pass.stage_name != step.stage_name:
            save_model(model, self.job.out / "stages" / step.stage_name)
            self.monitor.stage_ended(step, self.state, lambda batch: self.work(batch, step))
        checkpoint = to_checkpoint(self.state)
        atomic.write_bytes(self._checkpoint, checkpoint, durable=True)
        return checkpoint

    def _advanced(self, state: State) -> State:
        position = state.position + 1
        while position < len(self.plan) and not self.plan[position].is_needed(state):
            position += 1
        return replace(state, position=position)
