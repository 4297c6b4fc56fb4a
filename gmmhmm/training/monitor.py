"""What a user watches while a model trains: the progress bar and TensorBoard."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from torch.utils.tensorboard import SummaryWriter

from gmmhmm.acoustic.model import Model
from gmmhmm.errors import UtteranceError
from gmmhmm.progress import progress_bar, say
from gmmhmm.report.pictures import pixels
from gmmhmm.threads import in_background
from gmmhmm.training.batch_view import BatchView
from gmmhmm.training.batches import Batch
from gmmhmm.training.history import stage_summary
from gmmhmm.training.passes.base import Pass
from gmmhmm.training.sample_alignment import sample_batch, sample_figure
from gmmhmm.training.state import State

# TensorBoard's tag for each key of a pass's record.
_SCALAR_TAGS = {
    "likelihood": "likelihood_per_frame/train",
    "valid_likelihood": "likelihood_per_frame/valid",
    "valid_wer": "wer/valid",
    "loss": "cross_entropy/train",
    "valid_loss": "cross_entropy/valid",
    "accuracy": "frame_accuracy/train",
    "valid_accuracy": "frame_accuracy/valid",
    "objective": "update/mmi_objective",
    "gaussians": "model/gaussians",
    "pdfs": "model/pdfs",
    "gain": "update/gain_per_frame",
    "floored": "update/floored_variances",
    "starved": "update/starved_gaussians",
}
_HISTOGRAM_BINS = 30


class Monitor:
    """Reports on the run from rank 0. TensorBoard's step is the number of passes that have run."""

    def __init__(self, out: Path, plan: list[Pass], state: State) -> None:
        passes_done = len(state.history)
        # A killed run may have logged a pass that it did not save.
        self._writer = SummaryWriter(str(out / "tensorboard"), purge_step=passes_done + 1)
        self._network_folder = out / "tensorboard" / "network"
        self._network_writer: SummaryWriter | None = None
        self._await_picture: Callable[[], None] = lambda: None
        self._bar = progress_bar("training", total=len(plan), unit="pass", initial=state.position)
        if 0 < state.position < len(plan):
            say(f"Resuming in the stage {plan[state.position].stage_name}, after {passes_done} passes.")

    def show_progress(self, pass_: Pass, share_done: float) -> None:
        """Name the pass on the bar, with the share of this rank's batches that it has read."""
        percentage = f" {share_done:.0%}" if share_done else ""
        self._bar.set_description(f"{pass_.stage_name}: {pass_.kind}{percentage}")

    def network_stepped(self, step: int, scalars: dict[str, float]) -> None:
        """These curves go by the optimiser's steps, so to TensorBoard they are a run of their own."""
        if self._network_writer is None:
            self._network_writer = SummaryWriter(str(self._network_folder), purge_step=step)
        for name, value in scalars.items():
            self._network_writer.add_scalar(f"network/{name}", value, step)
        self._network_writer.flush()

    def pass_ended(self, pass_: Pass, state: State) -> None:
        """Log the latest record of `state`, and move the bar to its position."""
        self._await_picture()  # so that events are written in the order of their steps
        record = state.history[-1]
        step = len(state.history)
        for key, tag in _SCALAR_TAGS.items():
            if key in record:
                self._writer.add_scalar(tag, record[key], step)
        skipped = len(pass_.resources.data.skipped) + len(state.failed)
        self._writer.add_scalar("data/skipped_utterances", skipped, step)
        if "likelihood" in record:
            self._log_occupancy(state.current.model, step)
            likelihood = f"{record['likelihood']:.2f}"
            self._bar.set_postfix(likelihood=likelihood, gaussians=record["gaussians"], refresh=False)
        self._writer.flush()  # before the checkpoint, or a killed run would leave a gap in the curves
        self._bar.update(state.position - self._bar.n)

    def _log_occupancy(self, model: Model, step: int) -> None:
        log_frames = model.occupancy.clamp(min=1).log10().numpy()
        counts, edges = np.histogram(log_frames, bins=_HISTOGRAM_BINS)
        # Not add_histogram, which fails on torch 1.13 with a later numpy.
        self._writer.add_histogram_raw(
            "occupancy/log10_frames_per_pdf",
            min=log_frames.min(),
            max=log_frames.max(),
            num=len(log_frames),
            sum=log_frames.sum(),
            sum_squares=np.square(log_frames).sum(),
            bucket_limits=edges[1:].tolist(),
            bucket_counts=counts.tolist(),
            global_step=step,
        )

    def stage_ended(self, last_pass: Pass, state: State, view_of: Callable[[Batch], BatchView]) -> None:
        """Print the stage's figures, and draw how its model aligns one utterance while the next stage begins."""
        say(_stage_line(state, last_pass.stage_name))
        batch = sample_batch(last_pass.resources.data, last_pass.subset)
        if batch is not None:
            self._await_picture = in_background(partial(self._log_sample_alignment, view_of(batch), len(state.history)))

    def _log_sample_alignment(self, view: BatchView, step: int) -> None:
        with suppress(UtteranceError):  # training reads the cache, so it can go on without the audio
            figure = sample_figure(view)
            if figure is not None:
                self._writer.add_image("alignment", pixels(figure), step, dataformats="HWC")

    def close(self) -> None:
        self._bar.close()
        self._await_picture()
        self._writer.close()
        if self._network_writer:
            self._network_writer.close()


def _stage_line(state: State, stage_name: str) -> str:
    summary = stage_summary(state.history, stage_name)
    parts = [f"{summary['pdfs']} pdfs", f"{summary['gaussians']} Gaussians"]
    if "likelihood" in summary:
        parts.append(f"log-likelihood {summary['likelihood']:.2f} a frame")
    if state.current.model.network:
        parts.append(f"a network of {state.current.model.network.parameter_count} weights")
        parts.append(f"cross-entropy {summary['loss']:.2f}")
    if "valid_wer" in summary:
        parts.append(f"validation WER {summary['valid_wer']:.1f}%")
    parts.append(f"{summary['seconds']:.1f} s")
    return f"{stage_name}: {', '.join(parts)}"
