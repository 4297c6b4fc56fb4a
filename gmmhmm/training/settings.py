"""Recipes. docs/training.md explains each setting."""

from dataclasses import dataclass, field
from typing import Literal

from gmmhmm.acoustic.settings import TopologySettings
from gmmhmm.errors import UserError
from gmmhmm.features.settings import FeatureSettings
from gmmhmm.schema import bounded
from gmmhmm.statistics.settings import UpdateSettings

OPENINGS = ("flat", "uniform")  # starts that need no stage before


@dataclass(frozen=True)
class MmiSettings:
    boost: float = bounded(0.3, 0, 10)  # nats that a rival gains for each frame of a wrong phone
    e: float = bounded(2.0, 0.1)  # extended Baum-Welch's E; lower takes larger steps
    smoothing: float = bounded(400.0, 0)  # I-smoothing: frames' worth of pull towards the last pass's Gaussian
    lm_weight: float = bounded(15.0, 1)  # acoustic scores are divided by this
    beam: float = bounded(140.0, 1)  # of the search for rivals
    lattice_beam: float = bounded(110.0, 1)


@dataclass(frozen=True)
class Stage:
    start: Literal["flat", "uniform", "tree", "previous"] = "previous"
    hours: float | None = bounded(None, 0.001)  # of speech to train on; the last stage ends on all of it
    perturb_below: float = bounded(0.0, 0)  # a corpus of fewer hours is also heard 10% slower and faster
    passes: int = bounded(12, 0)
    algorithm: Literal["baum_welch", "viterbi", "mmi"] = "baum_welch"
    realign_every: int = bounded(1, 1)  # the passes between reuse the posteriors
    beam: float = bounded(100.0, 1)
    acoustic_scale: float = bounded(1.0, 0.001, 1)  # below 1, posteriors are softer
    tolerance: float = bounded(0.01, 0)  # once grown, stop when a pass gains less than this for each frame

    gaussians: int | None = bounded(None, 1)  # null follows the amount of data
    leaves: int | None = bounded(None, 1)
    size: float = bounded(1.0, 0.001)  # scales the number of Gaussians that follows the data
    growth: float = bounded(0.7, 0, 1)  # the share of the passes that end in mixing up
    min_gain: float = bounded(500.0, 0)  # for a split of the tree
    min_leaf_count: float = bounded(90.0, 1)

    untied: bool = False  # the tree gives a pdf to every context that has min_leaf_count frames
    mixtures: Literal["split", "kmeans"] = "split"  # mix up pass by pass, or cluster each pdf's frames once

    # null keeps the kind that the stage starts with: a new tree has diagonal Gaussians.
    output: Literal["diagonal", "full", "discrete"] | None = None
    code_words: int = bounded(32, 2, 4096)  # in each codebook of a discrete output
    streams: int = bounded(13, 1)  # equal parts of the features, each with a codebook
    max_duration: int | None = bounded(None, 2, 100)  # end by learning each state's durations, up to so many frames

    lda: int | None = bounded(None, 1)  # start by projecting spliced frames to this many dimensions
    splice: int = bounded(4, 0, 20)  # frames on each side
    mllt_passes: tuple[int, ...] = ()
    adaptation: Literal["none", "fmllr", "vtln"] = "none"
    adaptation_passes: tuple[int, ...] = ()  # besides the estimate that the stage starts with
    pronunciations: bool = False  # start by estimating pronunciation and silence probabilities
    update: UpdateSettings = field(default_factory=UpdateSettings)
    mmi: MmiSettings = field(default_factory=MmiSettings)  # for algorithm=mmi


@dataclass(frozen=True)
class Recipe:
    stages: dict[str, Stage] = field(default_factory=dict)
    whole_words: bool = False  # each word of the transcripts is one unit, and no lexicon is read

    def __post_init__(self) -> None:
        if not self.stages:
            raise UserError("The recipe has no stages.")
        for number, (name, stage) in enumerate(self.stages.items()):
            if not name.replace("-", "_").isidentifier():
                raise UserError(f"The stage name '{name}' must be letters, digits, _ and -: it names a folder.")
            if stage.start in OPENINGS and number:
                raise UserError(
                    f"recipe.stages.{name}.start={stage.start} is not valid: only the first stage starts from nothing."
                )
            if stage.untied and stage.start != "tree":
                raise UserError(f"recipe.stages.{name}.untied=true needs start=tree.")
            if stage.start in OPENINGS and (stage.lda or stage.pronunciations or stage.adaptation != "none"):
                raise UserError(f"recipe.stages.{name}: lda, adaptation and pronunciations need a stage before.")
            reshapes = stage.start != "previous" or stage.lda or stage.mllt_passes or stage.mixtures != "split"
            if stage.algorithm == "mmi" and reshapes:
                raise UserError(
                    f"recipe.stages.{name}: algorithm=mmi refines the Gaussians of the stage before. "
                    "It needs start=previous, and no lda, mllt_passes or mixtures=kmeans."
                )
        self.check_outputs()

    def check_outputs(self, kind: str = "diagonal", adapted: bool = False) -> None:
        """Refuse stages that cannot work, if the first is handed outputs of this kind."""
        projected = False
        for name, stage in self.stages.items():
            if stage.lda:  # which leaves diagonal Gaussians over unadapted features
                kind, adapted, projected = "diagonal", False, True
            if stage.adaptation == "vtln" and projected:
                raise UserError(f"recipe.stages.{name}: adaptation=vtln cannot follow LDA. See recipe=vtln.")
            if stage.adaptation != "none" and kind != "diagonal":
                raise UserError(
                    f"recipe.stages.{name}: speaker adaptation needs diagonal Gaussians, and the stage is handed "
                    f"{kind} outputs. Put the stage with output={kind} last, in a recipe without adaptation."
                )
            kind = kind if stage.start == "previous" else "diagonal"
            if kind == "discrete" and stage.output:
                raise UserError(
                    f"recipe.stages.{name}: discrete outputs cannot be converted. Set output=null, or start=tree."
                )
            kind, adapted = stage.output or kind, adapted or stage.adaptation != "none"
            needs = {
                "speaker adaptation, here or in an earlier stage,": adapted,
                "MLLT (mllt_passes)": bool(stage.mllt_passes),
                "algorithm=mmi": stage.algorithm == "mmi",
                "mixtures=kmeans": stage.mixtures == "kmeans",
            }
            if kind != "diagonal" and any(needs.values()):
                raise UserError(
                    f"recipe.stages.{name}: {max(needs, key=needs.__getitem__)} needs diagonal Gaussians, "
                    f"not {kind} outputs. Do without it, or see recipe={kind}."
                )

    def check_start(self, has_model: bool, has_labels: bool) -> None:
        """Refuse `model=` or `labels=` if the first stage would not use it, and their lack if it would."""
        name, stage = next(iter(self.stages.items()))
        if has_model and has_labels:
            raise UserError("Give model= or labels= to start from, not both.")
        if has_model and stage.start in OPENINGS:
            raise UserError(
                f"model= would not be used, since the stage {name} starts from nothing. "
                f"Add recipe=retrain, or recipe.stages.{name}.start=previous."
            )
        if not has_model and stage.start not in OPENINGS:
            raise UserError(
                f"The first stage, {name}, has start={stage.start}, so it needs model=... to start from. "
                f"To start from nothing, give it start={' or '.join(OPENINGS)}."
            )


@dataclass(frozen=True)
class TrainingSettings:
    """All that decides the model, apart from the data."""

    recipe: Recipe
    features: FeatureSettings = field(default_factory=FeatureSettings)
    topology: TopologySettings = field(default_factory=TopologySettings)
    seed: int = bounded(0, 0, 2**31)
