"""What a user watches while a model trains: the progress bar and TensorBoard."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
from torch.utils.tensorboard import SummaryWriter

from gmmhmm.acoustic.tree import ROOT
from gmmhmm.audio.reading import read_audio
from gmmhmm.errors import UtteranceError
from gmmhmm.formats.intervals import Interval
from gmmhmm.kernels.ragged import runs_of
from gmmhmm.progress import progress_bar, say
from gmmhmm.report.pictures import alignment_figure, pixels
from gmmhmm.search.compute import Compute
from gmmhmm.search.trellis.banded import Pruning
from gmmhmm.training.batch_view import MIN_POSTERIOR, BatchView
from gmmhmm.training.data import Batch
from gmmhmm.training.passes.base import Pass
from gmmhmm.training.state import State

_SCALARS = {
    "likelihood": "likelihood_per_frame/train",
    "valid_likelihood": "likelihood_per_frame/valid",
    "valid_wer": "wer/valid",
    "objective": "update/mmi_objective",
    "gaussians": "model/gaussians",
    "pdfs": "model/pdfs",
    "gain": "update/gain_per_frame",
    "floored": "update/floored_variances",
    "starved": "update/starved_gaussians",
}
_PICTURE_SECONDS = 3.0
_LONGEST_PICTURE = 4000  # frames


class Monitor:
    """Lives on rank 0."""

    def __init__(self, out: Path, plan: list[Pass], state: State) -> None:
        self._writer = SummaryWriter(str(out / "tensorboard"), purge_step=len(state.history) + 1)
        self._bar = progress_bar("training", len(plan), "pass", initial=state.position)
        if 0 < state.position < len(plan):
            say(f"Resuming in the stage {plan[state.position].stage_name}, after {len(state.history)} passes.")

    def working(self, step: Pass, share: float) -> None:
        done = f" {share:.0%}" if share else ""
        self._bar.set_description(f"{step.stage_name}: {step.kind}{done}")

    def passed(self, step: Pass, state: State) -> None:
        record, number = state.history[-1], len(state.history)
        for key in _SCALARS.keys() & record.keys():
            self._writer.add_scalar(_SCALARS[key], record[key], number)
        self._writer.add_scalar("data/skipped_utterances", len(step.resources.data.skipped) + len(state.failed), number)
        if "likelihood" in record:
            frames = state.current.model.occupancy.clamp(min=1).log10().numpy()
            counts, edges = np.histogram(frames, 30)
            # Not add_histogram, which fails on torch 1.13 with a later numpy.
            sums = frames.min(), frames.max(), len(frames), frames.sum(), np.square(frames).sum()
            self._writer.add_histogram_raw(
                "occupancy/log10_frames_per_pdf", *sums, edges[1:].tolist(), counts.tolist(), number
            )
            self._bar.set_postfix(
                likelihood=f"{record['likelihood']:.2f}", gaussians=record["gaussians"], refresh=False
            )
        self._writer.flush()  # before the checkpoint, or a killed run would leave a gap in the curves
        self._bar.update(state.position - self._bar.n)

    def stage_ended(self, step: Pass, state: State, work_on: Callable[[Batch], BatchView]) -> None:
        summary = stage_summary(state, step.stage_name)
        wer = f", validation WER {summary['valid_wer']:.1f}%" if "valid_wer" in summary else ""
        fit = f", log-likelihood {summary['likelihood']:.2f} a frame" if "likelihood" in summary else ""
        size = f"{summary['pdfs']} pdfs, {summary['gaussians']} Gaussians"
        say(f"{step.stage_name}: {size}{fit}{wer}, {summary['seconds']:.1f} s")
        data = step.resources.data
        numbers = data.chosen(step.subset)
        number = numbers[np.abs(data.frames[numbers] * data.features.seconds_per_frame - _PICTURE_SECONDS).argmin()]
        if data.frames[number] <= _LONGEST_PICTURE:
            with suppress(UtteranceError):  # training reads the cache, so it can go on without the audio
                self._draw(work_on(Batch(np.array([number]), False, Compute())), len(state.history))
        self._writer.flush()

    def _draw(self, work: BatchView, number: int) -> None:
        system, graphs = work.state.current, work.graphs
        best, soft = (work.align(system, Pruning(400.0, 0.2, viterbi, MIN_POSTERIOR)) for viterbi in (True, False))
        path = best.cells().states[::-1]
        if not len(path):
            return
        model, utterance = system.model, work.batch.numbers[0]
        spelled = [work.data.words[word] or "<unk>" for word in work.data.transcripts[utterance]] + [""]
        phones = model.topology.root_phones[graphs.states[path, ROOT]]

        def tier(keys: np.ndarray, labels: list[str]) -> list[Interval]:
            edges = runs_of(keys)
            times = model.front_end.boundary_times(edges)
            return [
                Interval(labels[edge], start, end) for edge, start, end in zip(edges, times, times[1:]) if labels[edge]
            ]

        tiers = {
            "words": tier(graphs.words[path], [spelled[word] for word in graphs.words[path]]),
            "phones": tier(graphs.instances[path], [model.topology.phones[phone] for phone in phones]),
        }
        occupancy = soft.occupancy(np.arange(len(graphs.states)), len(graphs.states)).dense().numpy()
        audio = read_audio(work.data.utterances[utterance], model.front_end.settings.sample_rate)
        figure = alignment_figure(
            audio, tiers, work.data.utterances[utterance].id, occupancy[:, occupancy.max(0) > 0.05]
        )
        self._writer.add_image("alignment", pixels(figure), number, dataformats="HWC")

    def close(self) -> None:
        self._bar.close()
        self._writer.close()


def stage_summary(state: State, name: str) -> dict[str, float]:
    """The latest of each headline figure in one stage."""
    records = [record for record in state.history if record["stage"] == name]
    keys = ("pdfs", "gaussians", "likelihood", "valid_likelihood", "valid_wer")
    latest = {key: record[key] for record in records for key in keys if key in record}
    return latest | {"passes": len(records), "seconds": round(sum(record["seconds"] for record in records), 2)}
