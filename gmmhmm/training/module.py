"""The one EM loop. An epoch is a pass: its step gathers statistics, and its end reduces and updates.

A step covers a rank's whole shard. Ranks have unequal numbers of batches, and Lightning makes them meet at each step.
"""

import time
from collections import Counter
from dataclasses import replace
from typing import Any

from lightning.pytorch import LightningModule

from gmmhmm import atomic
from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.storage import save_model
from gmmhmm.errors import UserError
from gmmhmm.graph.pronunciation_table import PronunciationTable
from gmmhmm.kernels.transfer import on_device
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.runtime import ranks
from gmmhmm.runtime.launch import compute_for
from gmmhmm.training.batch_view import BatchView
from gmmhmm.training.batches import Batch, map_batches
from gmmhmm.training.history import Diagnostics, PassRecord
from gmmhmm.training.job import TrainingJob
from gmmhmm.training.monitor import Monitor
from gmmhmm.training.passes.base import Outcome, Pass
from gmmhmm.training.passes.network_epoch import NetworkEpoch
from gmmhmm.training.plan import make_plan
from gmmhmm.training.shared_sums import nothing_aligned
from gmmhmm.training.sizes import gaussian_count
from gmmhmm.training.state import CHECKPOINT, State, from_checkpoint, to_checkpoint


class EmModule(LightningModule):
    """Runs a job's plan from its checkpoint, if there is one, to the end or to a network's epochs.

    Every rank has its own. Fitted again, it goes on from where it stands.
    """

    def __init__(self, job: TrainingJob) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.job = job
        self.monitor: Monitor | None = None  # only rank 0 gets one
        self._checkpoint_path = job.out / CHECKPOINT
        self._pronunciations: PronunciationTable | None = None
        self._pronunciations_source: Lexicon | None = None
        self._pass_started = 0.0
        self._sums: ranks.Sums = {}
        self._is_prepared = False

    def setup(self, stage: str) -> None:
        """`stage` is Lightning's, not a recipe's."""
        if not self._is_prepared:
            self._prepare()
            self._is_prepared = True
        if not self._has_pass:
            self.trainer.fit_loop.max_epochs = 0

    def _prepare(self) -> None:
        """Prepare the data and the plan, and resume."""
        saved = self._saved_state()
        # A run that began before there was trimming goes on without, since its model and transforms are made for that.
        trim = saved.trimmed if saved else self.job.settings.trim
        segment = saved.segmented if saved else True  # likewise
        compute = compute_for(self.trainer, self.job.trainer)
        self.resources, start = self.job.prepare(compute, trim=trim, segment=segment, resumed=saved)
        self.state = saved or start
        self.data = self.resources.data
        self.plan = make_plan(self.job.settings.recipe, self.resources)
        if ranks.rank() == 0:
            self._remove_scratch()
            self.monitor = Monitor(self.job.out, self.plan, self.state)

    def _remove_scratch(self) -> None:
        out = self.job.out
        atomic.remove_scratch([out, *out.glob(".*.partial"), *out.glob("stages/.*.partial")])

    def _saved_state(self) -> State | None:
        """Rank 0 reads the checkpoint and sends it to the others, so that all start from the same one."""
        checkpoint = None
        if ranks.rank() == 0 and self._checkpoint_path.exists():
            checkpoint = self._checkpoint_path.read_bytes()
        checkpoint = ranks.from_first_rank(checkpoint)
        return None if checkpoint is None else from_checkpoint(checkpoint, self._checkpoint_path)

    @property
    def finished(self) -> bool:
        return self.state.position == len(self.plan)

    @property
    def _has_pass(self) -> bool:
        return not self.finished and not isinstance(self.current_pass, NetworkEpoch)

    @property
    def current_pass(self) -> Pass:
        return self.plan[self.state.position]

    def configure_optimizers(self) -> None:
        return None

    def train_dataloader(self) -> Any:
        """One step an epoch. The step finds its own batches."""
        return range(1)

    def begin_pass(self) -> list[Batch]:
        """Make ready for the current pass, and return the batches that it reads on this rank."""
        pass_ = self.current_pass
        self._pass_started = time.perf_counter()
        self._sums = {}
        if pass_.realigns:
            self.state = self.state.realigned()
        pass_.prepare(self.state)
        self._refresh_pronunciations(self.state.aligner.model)
        return [batch for batch in self._sized_batches(pass_) if pass_.reads(batch)]

    def _refresh_pronunciations(self, aligner: Model) -> None:
        """The batches' graphs are kept as long as the table is, so it is rebuilt only for a new lexicon."""
        if aligner.lexicon is not self._pronunciations_source:
            self._pronunciations = PronunciationTable.for_model(self.data.words, aligner)
            self._pronunciations_source = aligner.lexicon

    def _sized_batches(self, pass_: Pass) -> list[Batch]:
        """Sized for the largest model that the stage will score, so that mixing up does not regroup them."""
        outputs = [self.state.current.model.output, self.state.aligner.model.output]
        planned = gaussian_count(pass_.stage, self.data.hours(pass_.subset))
        present = max(max(output.component_count, output.pdf_count) for output in outputs)
        diagonal = all(isinstance(output, DiagonalGmm) for output in outputs)
        return self.data.batches(pass_.subset, gaussians=max(planned, present), diagonal=diagonal)

    def view(self, batch: Batch, pass_: Pass) -> BatchView:
        """`batch` under the present state. A pass must have begun."""
        assert self._pronunciations
        return BatchView(self.data, batch, state=self.state, stage=pass_.stage, pronunciations=self._pronunciations)

    def training_step(self, batch: int, batch_idx: int) -> None:
        """Gather this rank's statistics for one pass."""
        batches = self.begin_pass()
        pass_ = self.current_pass
        device = self.data.compute.device
        # By speaker. While any are left, a speaker's sums are only a part of the whole.
        batches_left = Counter(speaker for each in batches for speaker in self._speakers_of(each))
        self._show_progress(0.0)
        gathered = map_batches(lambda each: pass_.gather(self.view(each, pass_)), batches)
        for done, (finished, sums) in enumerate(gathered, start=1):
            # A batch too long for the GPU has run on the CPU.
            ranks.add_into(self._sums, ranks.map_sums(sums, lambda tensor: on_device(tensor, device)))
            batches_left -= Counter(self._speakers_of(finished))
            pass_.condense(self.state, self._sums, self.data.shared_speakers.union(batches_left))
            self._show_progress(done / len(batches))

    def _speakers_of(self, batch: Batch) -> set[int]:
        return set(self.data.speakers[batch.numbers].tolist())

    def _show_progress(self, share_done: float) -> None:
        if self.monitor:
            self.monitor.show_progress(self.current_pass, share_done)

    def on_train_epoch_end(self) -> None:
        sums, self._sums = self._sums, {}
        self.end_pass(sums)
        self.trainer.should_stop = not self._has_pass

    def end_pass(self, own_sums: ranks.Sums) -> None:
        """Rank 0 alone updates, and sends the others its checkpoint, so that ranks cannot drift apart."""
        sums, bytes_reduced = ranks.reduce_to_first(own_sums, self.data.compute.device)
        if ranks.rank() == 0:
            checkpoint = self._update_and_save(sums, bytes_reduced)
            ranks.from_first_rank(checkpoint)
        else:
            checkpoint = ranks.from_first_rank(b"")
            self.state = from_checkpoint(checkpoint, self._checkpoint_path)

    def _update_and_save(self, sums: ranks.Sums, bytes_reduced: int) -> bytes:
        """Update, move on to the next pass and save. Returns the checkpoint."""
        assert self.monitor
        pass_ = self.current_pass
        state, diagnostics = self._update(pass_, sums)
        record = self._record(pass_, state.current.model, diagnostics, bytes_reduced)
        self.state = self._advanced(replace(state, history=(*state.history, record)))
        self.monitor.pass_ended(pass_, self.state)

        if self.finished or self.current_pass.stage_name != pass_.stage_name:
            save_model(self.state.current.model, self.job.out / "stages" / pass_.stage_name)
            self.monitor.stage_ended(pass_, self.state, view_of=lambda batch: self.view(batch, pass_))

        checkpoint = to_checkpoint(self.state)
        atomic.write_bytes(self._checkpoint_path, checkpoint, durable=True)
        return checkpoint

    def _update(self, pass_: Pass, sums: ranks.Sums) -> Outcome:
        if nothing_aligned(sums):
            raise UserError(
                f"No utterance could be aligned in the stage {pass_.stage_name}. Check that the transcripts "
                f"match the audio, or raise recipe.stages.{pass_.stage_name}.beam."
            )
        state = self.state
        if pass_.reads_training:  # the speaker-independent Gaussians would no longer match the model
            state = state.with_model(unadapted_output=None)
        updated, diagnostics = pass_.update(state, sums)
        if updated.current.model.output is not state.current.model.output and not pass_.discriminates:
            updated = updated.with_model(ml_output=None)
        return updated, diagnostics

    def _record(self, pass_: Pass, model: Model, diagnostics: Diagnostics, bytes_reduced: int) -> PassRecord:
        return {
            "stage": pass_.stage_name,
            "kind": pass_.kind,
            **diagnostics,
            "pdfs": model.tree.pdf_count,
            "gaussians": model.output.component_count,
            "bytes_reduced": bytes_reduced,
            "seconds": round(time.perf_counter() - self._pass_started, 3),
        }

    def _advanced(self, state: State) -> State:
        """At the next pass that is needed, or at the end of the plan."""
        position = state.position + 1
        while position < len(self.plan) and not self.plan[position].is_needed(state):
            position += 1
        return replace(state, position=position)
