"""Recipes. docs/training.md explains each setting."""

from dataclasses import dataclass, field
from typing import Literal

from gmmhmm.acoustic.settings import Architecture, TopologySettings
from gmmhmm.errors import UserError
from gmmhmm.features.settings import FeatureSettings
from gmmhmm.schema import bounded
from gmmhmm.statistics.settings import UpdateSettings

_STARTS_FROM_NOTHING = ("flat", "uniform")


@dataclass(frozen=True)
class MmiSettings:
    """Boosted MMI, of Gaussians or of a network."""

    boost: float = bounded(0.3, 0, 10)  # nats that a rival gains for each frame of a wrong phone
    e: float = bounded(2.0, 0.1)  # extended Baum-Welch's E; lower takes larger steps
    smoothing: float = bounded(400.0, 0)  # I-smoothing: frames' worth of pull towards the last pass's Gaussian
    lm_weight: float = bounded(15.0, 1)  # acoustic scores are divided by this
    beam: float = bounded(140.0, 1)  # of the search for rivals
    lattice_beam: float = bounded(110.0, 1)


@dataclass(frozen=True)
class NetworkSettings:
    """The network of a stage with algorithm=network, and how it learns."""

    architecture: Architecture = field(default_factory=Architecture)
    learning_rate: float = bounded(0.003, 1e-8, 1)  # AdamW's, at its peak
    mmi_passes: int = bounded(1, 0)  # epochs of boosted MMI, after the stage's passes of cross-entropy
    mmi_learning_rate: float = bounded(0.0007, 1e-8, 1)
    weight_decay: float = bounded(0.1, 0, 1)
    dropout: float = bounded(0.1, 0, 0.9)
    batch_frames: int = bounded(4096, 1)  # in one step, over all ranks


@dataclass(frozen=True)
class Stage:
    """One step of a recipe: how it starts, the passes that follow, and the size and kind of model it ends with."""

    start: Literal["flat", "uniform", "tree", "previous"] = "previous"
    hours: float | None = bounded(None, 0.001)  # of speech to train on; the last stage ends on all of it
    perturb_below: float = bounded(0.0, 0)  # a corpus of fewer hours is also heard 10% slower and faster
    passes: int = bounded(12, 0)
    algorithm: Literal["baum_welch", "viterbi", "mmi", "network"] = "baum_welch"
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
    mmi: MmiSettings = field(default_factory=MmiSettings)  # for algorithm=mmi, and a network's mmi_passes
    network: NetworkSettings = field(default_factory=NetworkSettings)  # for algorithm=network

    @property
    def starts_from_nothing(self) -> bool:
        """Whether it needs no stage or model before it."""
        return self.start in _STARTS_FROM_NOTHING

    @property
    def mmi_epochs(self) -> range:
        """The numbers of a network's epochs of MMI, which follow those of cross-entropy."""
        return range(self.passes, self.passes + self.network.mmi_passes)

    @property
    def adapts(self) -> bool:
        """Whether it estimates a transform for each speaker."""
        return self.adaptation != "none"


@dataclass(frozen=True)
class Recipe:
    """Named stages, in the order in which they run. Making one raises `UserError` if they cannot work together."""

    stages: dict[str, Stage] = field(default_factory=dict)
    whole_words: bool = False  # each word of the transcripts is one unit, and no lexicon is read

    def __post_init__(self) -> None:
        if not self.stages:
            raise UserError("The recipe has no stages.")
        for number, (name, stage) in enumerate(self.stages.items()):
            _check_stage_name(name)
            _check_stage_start(name, stage, is_first=number == 0)
            _check_mmi(name, stage)
            _check_network(name, stage, is_last=number == len(self.stages) - 1)
        self.check_outputs()

    @property
    def trains_network(self) -> bool:
        return any(stage.algorithm == "network" for stage in self.stages.values())

    def check_outputs(self, kind: str = "diagonal", adapted: bool = False) -> None:
        """Refuse stages that cannot work, if the first is handed outputs of this kind, speaker-adapted or not."""
        after_lda = False
        for name, stage in self.stages.items():
            if stage.lda:  # which leaves diagonal Gaussians over unadapted features
                kind = "diagonal"
                adapted = False
                after_lda = True
            _check_adaptation(name, stage, kind, after_lda)
            kind = _resulting_kind(name, stage, kind)
            adapted = adapted or stage.adapts
            if kind != "diagonal":
                _check_needs_no_diagonal(name, stage, kind, adapted)

    def check_start(self, has_model: bool, has_labels: bool) -> None:
        """Refuse `model=` or `labels=` if the first stage would not use it, and their lack if it would."""
        name, stage = next(iter(self.stages.items()))
        if has_model and has_labels:
            raise UserError("Give model= or labels= to start from, not both.")
        if has_model and stage.starts_from_nothing:
            raise UserError(
                f"model= would not be used, since the stage {name} starts from nothing. "
                f"Add recipe=retrain, or recipe.stages.{name}.start=previous."
            )
        if not has_model and not stage.starts_from_nothing:
            raise UserError(
                f"The first stage, {name}, has start={stage.start}, so it needs model=... to start from. "
                f"To start from nothing, give it start={' or '.join(_STARTS_FROM_NOTHING)}."
            )


@dataclass(frozen=True)
class TrainingSettings:
    """All that decides the model, apart from the data."""

    recipe: Recipe
    features: FeatureSettings = field(default_factory=FeatureSettings)
    topology: TopologySettings = field(default_factory=TopologySettings)
    seed: int = bounded(0, 0, 2**31)
    trim: bool = True  # leave out long stretches of silence, noise and music
    augment: bool | float | None = bounded(None, 0, 10)  # copies of the corpus in simulated conditions; true is one


def _check_stage_name(name: str) -> None:
    if not name.replace("-", "_").isidentifier():
        raise UserError(f"The stage name '{name}' must be letters, digits, _ and -: it names a folder.")


def _check_stage_start(name: str, stage: Stage, is_first: bool) -> None:
    if stage.starts_from_nothing and not is_first:
        raise UserError(
            f"recipe.stages.{name}.start={stage.start} is not valid: only the first stage starts from nothing."
        )
    if stage.untied and stage.start != "tree":
        raise UserError(f"recipe.stages.{name}.untied=true needs start=tree.")
    needs_alignments = stage.lda or stage.pronunciations or stage.adapts
    if stage.starts_from_nothing and needs_alignments:
        raise UserError(f"recipe.stages.{name}: lda, adaptation and pronunciations need a stage before.")


def _check_mmi(name: str, stage: Stage) -> None:
    replaces_gaussians = stage.start != "previous" or stage.mixtures != "split"
    changes_features = stage.lda or stage.mllt_passes
    if stage.algorithm == "mmi" and (replaces_gaussians or changes_features):
        raise UserError(
            f"recipe.stages.{name}: algorithm=mmi refines the Gaussians of the stage before. "
            "It needs start=previous, and no lda, mllt_passes or mixtures=kmeans."
        )


def _check_network(name: str, stage: Stage, is_last: bool) -> None:
    if stage.algorithm != "network":
        return
    if not is_last:
        raise UserError(
            f"recipe.stages.{name}: algorithm=network must be the last stage, or its network would be lost."
        )
    if stage.start != "previous" or stage.lda or stage.output or not stage.passes:
        raise UserError(
            f"recipe.stages.{name}: algorithm=network learns from the alignments of the stage before. "
            "It needs start=previous, at least one pass, and no lda or output."
        )


def _check_adaptation(name: str, stage: Stage, kind: str, after_lda: bool) -> None:
    """The first transforms are estimated with the outputs that the stage is handed, which are of `kind`."""
    if stage.adaptation == "vtln" and after_lda:
        raise UserError(f"recipe.stages.{name}: adaptation=vtln cannot follow LDA. See recipe=vtln.")
    if stage.adapts and kind != "diagonal":
        raise UserError(
            f"recipe.stages.{name}: speaker adaptation needs diagonal Gaussians, and the stage is handed "
            f"{kind} outputs. Put the stage with output={kind} last, in a recipe without adaptation."
        )


def _resulting_kind(name: str, stage: Stage, handed_kind: str) -> str:
    """The kind of output that the stage trains. Refuses a conversion that does not exist."""
    kind = handed_kind if stage.start == "previous" else "diagonal"
    if kind == "discrete" and stage.output:
        raise UserError(f"recipe.stages.{name}: discrete outputs cannot be converted. Set output=null, or start=tree.")
    return stage.output or kind


def _check_needs_no_diagonal(name: str, stage: Stage, kind: str, adapted: bool) -> None:
    """For a stage that trains outputs of another `kind`, refuse the methods that only diagonal Gaussians have."""
    methods = {
        "speaker adaptation, here or in an earlier stage,": adapted,
        "MLLT (mllt_passes)": bool(stage.mllt_passes),
        "algorithm=mmi": stage.algorithm == "mmi",
        "network.mmi_passes": stage.algorithm == "network" and stage.network.mmi_passes > 0,
        "mixtures=kmeans": stage.mixtures == "kmeans",
    }
    for method, is_used in methods.items():
        if is_used:
            raise UserError(
                f"recipe.stages.{name}: {method} needs diagonal Gaussians, "
                f"not {kind} outputs. Do without it, or see recipe={kind}."
            )
