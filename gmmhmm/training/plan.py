"""A recipe laid out as a list of passes."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from gmmhmm.training.data import Subset
from gmmhmm.training.passes.base import Pass, Resources
from gmmhmm.training.passes.durations import Durations
from gmmhmm.training.passes.held_out import HeldOutErrors
from gmmhmm.training.passes.mmi import Mmi
from gmmhmm.training.passes.mmi_search import DenominatorSearch
from gmmhmm.training.passes.network_epoch import NetworkEpoch, SequenceEpoch
from gmmhmm.training.passes.output_kinds import Codebook, Conversion, MixtureClusters, MixtureSeeds
from gmmhmm.training.passes.pronunciation_counts import Pronunciations
from gmmhmm.training.passes.reestimation import Reestimation
from gmmhmm.training.passes.speaker_adaptation import SpeakerIndependent, SpeakerTransforms, SpeakerWarps
from gmmhmm.training.passes.starts import FlatStart, LabelStart, TreeStart, UniformStart, UntiedStart
from gmmhmm.training.passes.transforms import Lda, Mllt
from gmmhmm.training.settings import Recipe, Stage
from gmmhmm.training.sizes import gaussian_count

_STARTS: dict[str, type[Pass]] = {"flat": FlatStart, "uniform": UniformStart, "tree": TreeStart}
_ADAPTATIONS: dict[str, type[Pass]] = {"fmllr": SpeakerTransforms, "vtln": SpeakerWarps}
_KMEANS_STEPS = 4


def make_plan(recipe: Recipe, resources: Resources) -> list[Pass]:
    """Every pass that the run may make, in order. The loop skips those that prove not to be needed.

    A checkpoint holds a position in this list, so the same recipe and data must always give the same one.
    """
    stages = dict(recipe.stages)
    names = list(stages)
    first_name, last_name = names[0], names[-1]
    plan: list[Pass] = []
    if resources.adaptation != "none":
        # The new speakers' first transforms come from the alignments of the speaker-independent Gaussians.
        first = stages[first_name]
        adapting = replace(first, adaptation=resources.adaptation)
        subset = _subset(resources, adapting, is_last=first_name == last_name)
        plan.append(SpeakerTransforms(resources, stage_name=first_name, stage=adapting, subset=subset, realigns=False))
        if not first.lda and not first.adapts:
            stages[first_name] = adapting
    for name, stage in stages.items():
        plan += _StagePlanner(resources, name, stage, is_last=name == last_name).passes()
    return plan


def _subset(resources: Resources, stage: Stage, *, is_last: bool) -> Subset:
    perturbed = resources.corpus_hours < stage.perturb_below
    if is_last:
        return Subset(perturbed=perturbed, degraded=True)
    from_nothing = stage.starts_from_nothing
    return Subset(hours=stage.hours, shortest=from_nothing, perturbed=perturbed, degraded=not from_nothing)


class _StagePlanner:
    """Lays out one stage: the passes that set up its model, those that train it, and those that finish it."""

    def __init__(self, resources: Resources, name: str, stage: Stage, *, is_last: bool) -> None:
        self._resources = resources
        self._name = name
        self._stage = stage
        self._subset = _subset(resources, stage, is_last=is_last)
        # Even a last stage begins on the short utterances, if it starts from nothing.
        self._early_subset = _subset(resources, stage, is_last=False) if stage.starts_from_nothing else self._subset
        self._gaussians = gaussian_count(stage, resources.data.hours(self._subset))

    def passes(self) -> list[Pass]:
        if self._stage.algorithm == "network":
            return [*self._opening_passes(), *self._network_passes(), *self._closing_passes()]
        opening = list(self._opening_passes())
        # A new tree's single Gaussians align worse than the stage before, so its posteriors serve a while.
        inherits_posteriors = bool(opening) and not self._stage.starts_from_nothing
        return [*opening, *self._training_passes(inherits_posteriors), *self._closing_passes()]

    def _make(self, kind: type[Pass], subset: Subset, *, realigns: bool = False, **fields: Any) -> Pass:
        """`fields` are those that `kind` adds to `Pass`."""
        return kind(
            self._resources, stage_name=self._name, stage=self._stage, subset=subset, realigns=realigns, **fields
        )

    def _opening_passes(self) -> Iterator[Pass]:
        """They share one alignment, by the model that the stage is handed."""
        for number, kind in enumerate(self._opening_kinds()):
            subset = Subset() if kind is LabelStart else self._early_subset
            yield self._make(kind, subset, realigns=number == 0)

    def _opening_kinds(self) -> Iterator[type[Pass]]:
        stage = self._stage
        if stage.pronunciations:
            yield Pronunciations
        if stage.lda:
            yield Lda
        if stage.adapts:
            yield _ADAPTATIONS[stage.adaptation]

        if stage.starts_from_nothing and self._resources.labels:
            yield LabelStart
        elif stage.untied:
            yield UntiedStart
        elif stage.start != "previous":
            yield _STARTS[stage.start]

        if stage.output:
            yield Conversion
        if stage.output == "discrete":
            yield from [Codebook] * _KMEANS_STEPS

    def _training_passes(self, inherits_posteriors: bool) -> Iterator[Pass]:
        stage = self._stage
        growths = round(stage.growth * stage.passes) if stage.mixtures == "split" else 0
        denominator_search = DenominatorSearch(self._resources.data)
        for number in range(stage.passes):
            subset = self._early_subset if number < stage.passes // 2 else self._subset
            realigns = number % stage.realign_every == 0
            if stage.algorithm == "mmi":
                yield self._make(Mmi, self._subset, realigns=realigns, denominator_search=denominator_search)
            else:
                if number == 0 and inherits_posteriors:
                    realigns = False
                yield self._make(
                    Reestimation,
                    subset,
                    realigns=realigns,
                    target_gaussians=self._gaussians,
                    growths_left=growths - number,
                )
            if stage.mixtures == "kmeans" and number == stage.passes // 4:  # once single Gaussians align well
                yield from self._kmeans_passes(subset)
            passes_done = number + 1
            if passes_done < stage.passes:  # new features need a pass after them, to fit the Gaussians
                yield from self._transform_passes(passes_done, subset)

    def _network_passes(self) -> Iterator[Pass]:
        if self._stage.adapts:  # again, since copies that join in this stage were aligned with no transform
            yield self._make(_ADAPTATIONS[self._stage.adaptation], self._subset, realigns=True)
        for epoch in range(self._stage.passes):
            yield self._make(NetworkEpoch, self._subset, realigns=epoch == 0, epoch=epoch)
        denominator_search = DenominatorSearch(self._resources.data)
        for epoch in self._stage.mmi_epochs:
            yield self._make(SequenceEpoch, self._subset, epoch=epoch, denominator_search=denominator_search)

    def _kmeans_passes(self, subset: Subset) -> Iterator[Pass]:
        yield self._make(MixtureSeeds, subset, target_gaussians=self._gaussians)
        for _ in range(_KMEANS_STEPS):
            yield self._make(MixtureClusters, subset)

    def _transform_passes(self, passes_done: int, subset: Subset) -> Iterator[Pass]:
        stage = self._stage
        if passes_done in stage.mllt_passes:
            yield self._make(Mllt, subset)
        if stage.adapts and passes_done in stage.adaptation_passes:
            yield self._make(_ADAPTATIONS[stage.adaptation], subset)

    def _closing_passes(self) -> Iterator[Pass]:
        if self._stage.max_duration:
            yield self._make(Durations, self._subset)
        yield self._make(SpeakerIndependent, self._subset)
        yield self._make(HeldOutErrors, self._subset)
