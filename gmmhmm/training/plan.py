"""A recipe laid out as a list of passes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from gmmhmm.training.data import Subset
from gmmhmm.training.passes.base import Pass, Resources
from gmmhmm.training.passes.durations import Durations
from gmmhmm.training.passes.held_out import HeldOutErrors
from gmmhmm.training.passes.mmi import Mmi, Rivals
from gmmhmm.training.passes.output_kinds import Codebook, Conversion, MixtureClusters, MixtureSeeds
from gmmhmm.training.passes.reestimation import Pronunciations, Reestimation
from gmmhmm.training.passes.starts import FlatStart, LabelStart, TreeStart, UniformStart, UntiedStart
from gmmhmm.training.passes.transforms import Lda, Mllt, SpeakerIndependent, SpeakerTransforms
from gmmhmm.training.passes.warps import SpeakerWarps
from gmmhmm.training.settings import OPENINGS, Recipe, Stage
from gmmhmm.training.sizes import gaussian_count

_STARTS: dict[str, type[Pass]] = {"flat": FlatStart, "uniform": UniformStart, "tree": TreeStart}
_ADAPTATIONS: dict[str, type[Pass]] = {"fmllr": SpeakerTransforms, "vtln": SpeakerWarps}
_KMEANS_STEPS = 4


def make_plan(recipe: Recipe, resources: Resources) -> list[Pass]:
    stages, plan = dict(recipe.stages), []
    first, last = next(iter(stages)), list(stages)[-1]
    if resources.adaptation != "none":
        # The new speakers' first transforms come from the alignments of the speaker-independent Gaussians.
        adapting = replace(stages[first], adaptation=resources.adaptation)
        plan.append(SpeakerTransforms(resources, first, adapting, _subset(resources, adapting, first == last), False))
        stages[first] = stages[first] if adapting.lda or stages[first].adaptation != "none" else adapting
    return [*plan, *(step for name, stage in stages.items() for step in _passes(resources, name, stage, name == last))]


def _subset(resources: Resources, stage: Stage, is_last: bool) -> Subset:
    perturbed = resources.corpus_hours < stage.perturb_below
    return Subset(perturbed=perturbed) if is_last else Subset(stage.hours, stage.start in OPENINGS, perturbed)


def _start(stage: Stage, resources: Resources) -> type[Pass] | None:
    if resources.labels and stage.start in OPENINGS:
        return LabelStart
    return UntiedStart if stage.untied else _STARTS.get(stage.start)


def _passes(resources: Resources, name: str, stage: Stage, is_last: bool) -> Iterator[Pass]:
    subset = _subset(resources, stage, is_last)
    # Even a last stage finds its feet on the short utterances, if it starts from nothing.
    early = _subset(resources, stage, False) if stage.start in OPENINGS else subset

    def step(kind: type[Pass], realigns: bool = False, on: Subset = subset) -> partial[Pass]:
        return partial(kind, resources, name, stage, on, realigns)

    preparations: list[type[Pass] | None] = [
        Pronunciations if stage.pronunciations else None,
        Lda if stage.lda else None,
        _ADAPTATIONS.get(stage.adaptation),
        _start(stage, resources),
        Conversion if stage.output else None,
        *[Codebook] * (_KMEANS_STEPS if stage.output == "discrete" else 0),
    ]
    opening = [kind for kind in preparations if kind]
    for number, kind in enumerate(opening):
        yield step(kind, number == 0, Subset() if kind is LabelStart else early)()

    gaussians = gaussian_count(stage, resources.data.hours(subset))
    growths = round(stage.growth * stage.passes) if stage.mixtures == "split" else 0
    rivals = Rivals(resources.data)
    for number in range(stage.passes):
        # A new tree's single Gaussians align worse than the stage before, so its posteriors serve a while.
        inherits = number == 0 and bool(opening) and stage.start not in OPENINGS
        realigns = number % stage.realign_every == 0 and not inherits
        on = early if number < stage.passes // 2 else subset
        if stage.algorithm == "mmi":
            yield step(Mmi, number % stage.realign_every == 0)(rivals)
        else:
            yield step(Reestimation, realigns, on)(gaussians, growths - number)
        if stage.mixtures == "kmeans" and number == stage.passes // 4:  # once single Gaussians align well
            yield step(MixtureSeeds, False, on)(gaussians)
            yield from (step(MixtureClusters, False, on)() for _ in range(_KMEANS_STEPS))
        if number + 1 in stage.mllt_passes and number + 1 < stage.passes:
            yield step(Mllt, False, on)()
        if number + 1 in stage.adaptation_passes and number + 1 < stage.passes and stage.adaptation != "none":
            yield step(_ADAPTATIONS[stage.adaptation], False, on)()
    if stage.max_duration:
        yield step(Durations)()
    yield step(SpeakerIndependent)()
    yield step(HeldOutErrors)()
