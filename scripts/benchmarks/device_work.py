"""What a Baum-Welch pass asks of a GPU, counted without one, for a small model and a large one. Needs Triton.

    python scripts/benchmarks/device_work.py MODEL CORPUS [--batch-gb 4]

MODEL aligns CORPUS on the CPU. For each size, a tree is grown from that alignment and its Gaussians are split, as
training would on more speech. The pass's own code then takes the first batch on `counting_gpu.py`, and
`kernel_work.py` counts each launch. Figures are for each real frame, so they include all padding.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from harness import print_table
from kernel_work import Work

import gmmhmm
from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.cache import cache_folder
from gmmhmm.corpus.reader import read_corpus
from gmmhmm.graph.pronunciation_table import PronunciationTable
from gmmhmm.runtime import ranks
from gmmhmm.runtime.settings import TrainerSettings
from gmmhmm.search.compute import Compute
from gmmhmm.statistics.mixing_up import mix_up
from gmmhmm.threads import parallel_map, using_threads
from gmmhmm.training.batch_view import BatchView
from gmmhmm.training.batches import Batch
from gmmhmm.training.data import Subset
from gmmhmm.training.job import TrainingJob
from gmmhmm.training.passes.base import Resources
from gmmhmm.training.passes.reestimation import Reestimation
from gmmhmm.training.passes.starts import TreeStart
from gmmhmm.training.settings import Recipe, Stage, TrainingSettings
from gmmhmm.training.state import State

SIZES = [(2_200, 14_000), (8_000, 177_000)]  # the default pdfs and Gaussians for 5 hours, and for 500
STAGE = Stage(start="tree", acoustic_scale=0.3, min_gain=0.0, min_leaf_count=1.0)
MORE_SPEECH = 1000  # times the corpus, so that no pdf has too few frames for its share of the Gaussians


class Counts(NamedTuple):
    """Of one batch."""

    utterances: int
    frames: int
    work: dict[str, Work]  # by kernel
    programs: dict[str, list[int]]  # of each launch of a Triton kernel
    torch_launches: int
    uploads: int
    waits: int
    peak_bytes: int


class Bench:
    """A corpus, and its statistics for a tree."""

    def __init__(self, resources: Resources, state: State) -> None:
        self._resources = resources
        self._data = resources.data
        self._state = state
        model = state.aligner.model
        self._table = PronunciationTable.for_model(self._data.words, model)
        batches = self._data.batches(Subset(), gaussians=model.output.component_count, diagonal=True)
        self._numbers = np.concatenate([batch.numbers for batch in batches])
        self._tree_sums: ranks.Sums = {}
        for sums in parallel_map(lambda batch: self._tree_pass(None).gather(self._view(batch, state)), batches):
            ranks.add_into(self._tree_sums, sums)

    def _tree_pass(self, pdfs: int | None) -> TreeStart:
        return TreeStart(self._resources, "bench", replace(STAGE, leaves=pdfs), Subset(), realigns=True)

    def _view(self, batch: Batch, state: State) -> BatchView:
        return BatchView(self._data, batch, state, STAGE, self._table)

    def grown(self, pdfs: int, gaussians: int) -> State:
        """With a model of about this size, which is also the aligner."""
        state, _ = self._tree_pass(pdfs).update(self._state, self._tree_sums)
        model = state.current.model
        assert isinstance(model.output, DiagonalGmm)
        output = mix_up(model.output, model.occupancy * MORE_SPEECH, gaussians, STAGE.update, seed=0)
        return state.with_model(output=output).realigned()

    def count(self, state: State, memory: float) -> Counts:
        """The first batch of a pass that realigns, with the adding of its statistics to the pass's."""
        from counting_gpu import CUDA, CountingGpu  # which needs a recent torch

        compute = Compute.on(CUDA, memory=memory)
        runs = compute.batches_for(self._data.frames[self._numbers], state.current.model.output)
        numbers = next(self._numbers[run] for run, where in runs if where == compute)
        pass_ = Reestimation(self._resources, "bench", STAGE, Subset(), True, target_gaussians=0, growths_left=0)

        gpu = CountingGpu()
        on_cpu = self._view(Batch(numbers, held_out=False, compute=Compute()), state)
        gpu.sorted_classes = np.sort(on_cpu.graphs.pdfs(on_cpu.model.tree)[on_cpu.posteriors.cells().states])
        with gpu.running():
            # The model goes to the GPU once in a pass, with whichever batch is first.
            total = pass_.gather(self._view(Batch(numbers[:1], held_out=False, compute=compute), state))
            gpu.reset()
            ranks.add_into(total, pass_.gather(self._view(Batch(numbers, held_out=False, compute=compute), state)))
        return Counts(
            utterances=len(numbers),
            frames=int(self._data.frames[numbers].sum()),
            work=gpu.work,
            programs=gpu.programs,
            torch_launches=gpu.torch_launches,
            uploads=gpu.uploads,
            waits=gpu.waits,
            peak_bytes=gpu.peak_bytes,
        )


def per_frame(work: Work, frames: int) -> list[str]:
    return [
        f"{work.float32 / frames / 1e6:.2f} MFLOP",
        f"{work.float64 / frames / 1e6:.3f} MFLOP",
        f"{work.traffic / frames / 1e3:.0f} kB",
    ]


def print_counts(by_model: dict[str, Counts], batch_gb: float) -> None:
    """`by_model` is keyed by the model's size."""
    costs = ["float32", "float64", "Memory traffic"]
    print_table(
        ["Gaussians", *costs, f"Utterances in a {batch_gb:g} GB batch"],
        [
            [size, *per_frame(sum(counts.work.values(), Work()), counts.frames), counts.utterances]
            for size, counts in by_model.items()
        ],
    )
    print_table(
        ["Gaussians", "Frames", "Triton launches", "torch launches", "Uploads", "Host waits", "Peak memory"],
        [
            [
                size,
                f"{counts.frames:,}",
                sum(map(len, counts.programs.values())),
                counts.torch_launches,
                counts.uploads,
                counts.waits,
                f"{counts.peak_bytes / 1e9:.2f} GB",
            ]
            for size, counts in by_model.items()
        ],
    )
    print_table(
        ["Gaussians", "Kernel", *costs, "Programs in each launch"],
        [
            [size, name, *per_frame(work, counts.frames), ", ".join(map(str, counts.programs.get(name, [])))]
            for size, counts in by_model.items()
            for name, work in counts.work.items()
        ],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model")
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--batch-gb", type=float, default=TrainerSettings().batch_gb)
    arguments = parser.parse_args()

    model = replace(gmmhmm.load(arguments.model).speaker_independent, adaptation="none")
    by_model = {}
    with tempfile.TemporaryDirectory() as out, using_threads():
        job = TrainingJob(
            settings=TrainingSettings(recipe=Recipe({"bench": STAGE})),
            trainer=TrainerSettings(),
            corpus=read_corpus(arguments.corpus).transcribed(),
            lexicon=model.lexicon,
            out=Path(out),
            cache=cache_folder(None),
            model=model,
        )
        bench = Bench(*job.prepare(Compute(), trim=True, segment=False))
        for pdfs, gaussians in SIZES:
            state = bench.grown(pdfs, gaussians)
            output = state.current.model.output
            size = f"{output.component_count:,} in {output.pdf_count:,} pdfs"
            by_model[size] = bench.count(state, memory=arguments.batch_gb * 1e9)
    print_counts(by_model, arguments.batch_gb)


if __name__ == "__main__":
    main()
