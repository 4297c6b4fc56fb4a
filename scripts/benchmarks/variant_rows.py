"""The variants that variants.py trains and tests: each one's commands, and how its result is read."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from gmmhmm.formats.labels import read_labels
from gmmhmm.report.boundaries import boundary_errors


def _report(folder: Path) -> dict[str, Any]:
    return json.loads((folder / "report.json").read_text())


def wer(out: Path) -> str:
    """The word error rate of a decode."""
    return f"{_report(out)['wer']:.1f}% WER"


def accuracy(out: Path) -> str:
    """The share of utterances that a decode got wholly right."""
    errors = _report(out)["errors"]
    right = errors["utterances"] - errors["wrong_utterances"]
    return f"{100 * right / errors['utterances']:.1f}% right ({right} of {errors['utterances']})"


def agreement(out: Path) -> str:
    """How far an alignment's phone boundaries are from those of the row `times`."""
    reference = read_labels(out.parent / "times/phones.ctm")
    errors = boundary_errors(reference, read_labels(out / "phones.ctm"))
    return f"phone boundaries {errors.mean_error_ms:.1f} ms from those of `times`"


class Row(NamedTuple):
    """In `commands`, {NAME} is one of `PHRASES` or a row's folder, which its first command writes."""

    name: str
    variant: str
    commands: tuple[str, ...]
    result: Callable[[Path], str] | None = wer  # of the last command's folder


PHRASES = {
    "FIT": "data=fit.fileids",
    "AN4": "data=fit.fileids lexicon=an4.dic",
    "HELD": "data=held.fileids lm=an4.lm",
    "MEN": "data=men.fileids lexicon=an4.dic",
    "SOME": "data=some.fileids",
    "WOMEN": "data=women.fileids lm=an4.lm",
    "DIGITS": "data=digits/train.csv",
    "DIGITS_TEST": "data=digits/test.csv",
}


def trained(
    name: str, variant: str, training: str, decoding: str = "{HELD}", result: Callable[[Path], str] = wer
) -> Row:
    """A row that trains a model and decodes with it."""
    return Row(name, variant, (f"train {training}", f"decode model={{{name}}} {decoding}"), result)


def digits(name: str, variant: str, settings: str = "") -> Row:
    """A row of whole-word models, tested on isolated digits."""
    return trained(name, variant, f"{{DIGITS}} recipe=words {settings}", "{DIGITS_TEST} isolated=true", accuracy)


def mono(name: str, variant: str, settings: str = "") -> Row:
    """A row of monophones on AN4."""
    return trained(name, variant, f"{{AN4}} recipe=mono {settings}")


def adapted(name: str, variant: str, settings: str) -> Row:
    """A row that adapts the model of men, and tests it on women."""
    return Row(name, variant, (f"adapt model={{men}} {settings}", f"decode model={{{name}}} {{WOMEN}}"))


def _retrain_stage(*settings: str) -> str:
    return " ".join(f"recipe.stages.retrain.{setting}" for setting in settings)


_MMI = _retrain_stage("algorithm=mmi", "realign_every=4", "adaptation_passes=[]")
_SKIPS = "[[.6,.3,.1,0,0],[0,.6,.3,.1,0],[0,0,.6,.3,.1],[0,0,0,.6,.4]]"
_CODEBOOKS = _retrain_stage("output=discrete", "streams=3", "code_words=256")
_BRIEF = "recipe.stages.mono.passes=3"

ROWS = [
    digits("digits", "Whole words, isolated digits"),
    digits("digits_durations", "The same with explicit durations", "recipe.stages.words.max_duration=20"),
    trained("words", "Whole words, connected", "{FIT} recipe=words"),
    mono("mono", "Monophones, for comparison"),
    mono("bakis", "5-state Bakis phones", "topology=bakis"),
    mono("ergodic", "Ergodic phones", "topology=ergodic"),
    mono("matrix", "A matrix of your own", f"topology.matrix={_SKIPS}"),
    mono("unit_states", "More states for diphthongs", "topology.unit_states={{AY:5,EY:5,OW:5,AW:5}}"),
    mono("kmeans", "Mixtures by k-means", "recipe.stages.mono.mixtures=kmeans"),
    trained("tri", "Tied triphones, for comparison", "{AN4} recipe=tri"),
    trained("untied", "Untied triphones before tying", "{AN4} recipe=untied"),
    trained("full", "Full covariances", "{AN4} recipe=full"),
    trained("discrete", "Discrete outputs", "{AN4} recipe=discrete"),
    trained(
        "codebooks",
        "Discrete, with three large codebooks",
        "{FIT} recipe=retrain model={tri} " + _CODEBOOKS,
        "{HELD} search.lm_weight=7",
    ),
    trained("sat", "The default recipe, for comparison", "{AN4}"),
    Row("labels", "Its phone times on the training set", ("align model={sat} {FIT}",), result=None),
    mono("brief", "Three passes from equal shares", _BRIEF),
    mono("labelled", "Three passes from labels", f"{_BRIEF} labels={{labels}}/phones.ctm"),
    trained("few", "The default recipe on 9 speakers", "data=few.fileids lexicon=an4.dic"),
    trained("retrain", "That model, retrained on all", "{FIT} recipe=retrain model={few}"),
    Row("times", "The default recipe's phone times", ("align model={sat} data=held.fileids",), result=None),
    Row("mono_times", "Alignment by monophones", ("align model={mono} data=held.fileids",), result=agreement),
    Row(
        "durations",
        "The same with explicit durations",
        ("train {AN4} recipe=mono recipe.stages.mono.max_duration=20", "align model={durations} data=held.fileids"),
        result=agreement,
    ),
    trained("men", "Triphones of men, tested on women", "{MEN} recipe=tri", "{WOMEN}"),
    adapted("mllr", "That model after MLLR", "{SOME} method=mllr"),
    adapted("cmllr", "After constrained MLLR", "{SOME} method=cmllr"),
    adapted("map", "After MAP", "{SOME} method=map"),
    adapted("unsupervised", "After MLLR on the test speech, with no transcripts", "{WOMEN} method=mllr"),
    trained("men_vtln", "Triphones of men with VTLN, tested on women", "{MEN} recipe=vtln", "{WOMEN}"),
    trained("vtln", "Triphones with VTLN", "{AN4} recipe=vtln"),
    trained("mmi", "Boosted MMI after `sat`", "{FIT} recipe=retrain model={sat} " + _MMI),
    trained("hybrid", "A network on the pdfs of `sat`", "{FIT} recipe=network model={sat}"),
]
