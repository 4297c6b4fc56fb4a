"""Train and test every variant on real speech, and print the table of docs/variants.md.

python scripts/benchmarks/variants.py CORPORA [ROW ...] [--work FOLDER]

CORPORA holds an4/ and digits/. Every third speaker of AN4's training set is held out for testing. To add a
variant, add a line to ROWS. A row that is chosen brings with it the rows whose folders it names.
"""

import argparse
import contextlib
import json
import re
import runpy
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from gmmhmm.cli.main import dispatch
from gmmhmm.formats.labels import read_labels
from gmmhmm.report.scoring import boundary_errors


def _report(folder: Path) -> dict:
    return json.loads((folder / "report.json").read_text())


def wer(out: Path) -> str:
    return f"{_report(out)['wer']:.1f}% WER"


def accuracy(out: Path) -> str:
    errors = _report(out)["errors"]
    right = errors["utterances"] - errors["wrong_utterances"]
    return f"{100 * right / errors['utterances']:.1f}% right ({right} of {errors['utterances']})"


def agreement(out: Path) -> str:
    errors = boundary_errors(*(read_labels(folder / "phones.ctm") for folder in (out.parent / "times", out)))
    return f"phone boundaries {errors['mean_error_ms']:.1f} ms from those of `times`"


def each_wer(out: Path) -> str:
    return "; ".join(f"{name}: {wer:.1f}% WER" for name, wer in _report(out).items())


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


def trained(name: str, variant: str, training: str, decoding: str = "{HELD}", result: Callable = wer) -> Row:
    return Row(name, variant, (f"train {training}", f"decode model={{{name}}} {decoding}"), result)


def digits(name: str, variant: str, settings: str = "") -> Row:
    return trained(name, variant, f"{{DIGITS}} recipe=words {settings}", "{DIGITS_TEST} isolated=true", accuracy)


def mono(name: str, variant: str, settings: str = "") -> Row:
    return trained(name, variant, f"{{AN4}} recipe=mono {settings}")


def adapted(name: str, variant: str, settings: str) -> Row:
    return Row(name, variant, (f"adapt model={{men}} {settings}", f"decode model={{{name}}} {{WOMEN}}"))


_MMI = ("algorithm=mmi", "realign_every=4", "adaptation_passes=[]")
_SKIPS = "[[.6,.3,.1,0,0],[0,.6,.3,.1,0],[0,0,.6,.3,.1],[0,0,0,.6,.4]]"
_CODEBOOKS = ("output=discrete", "streams=3", "code_words=256")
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
        "{FIT} recipe=retrain model={tri} " + " ".join(f"recipe.stages.retrain.{setting}" for setting in _CODEBOOKS),
        "{HELD} search.lm_weight=7",
    ),
    trained("sat", "The default recipe, for comparison", "{AN4}"),
    Row("labels", "Its phone times on the training set", ("align model={sat} {FIT}",), None),
    mono("brief", "Three passes from equal shares", _BRIEF),
    mono("labelled", "Three passes from labels", f"{_BRIEF} labels={{labels}}/phones.ctm"),
    trained("few", "The default recipe on 9 speakers", "data=few.fileids lexicon=an4.dic"),
    trained("retrain", "That model, retrained on all", "{FIT} recipe=retrain model={few}"),
    Row("times", "The default recipe's phone times", ("align model={sat} data=held.fileids",), None),
    Row("mono_times", "Alignment by monophones", ("align model={mono} data=held.fileids",), agreement),
    Row(
        "durations",
        "The same with explicit durations",
        ("train {AN4} recipe=mono recipe.stages.mono.max_duration=20", "align model={durations} data=held.fileids"),
        agreement,
    ),
    trained("men", "Triphones of men, tested on women", "{MEN} recipe=tri", "{WOMEN}"),
    adapted("mllr", "That model after MLLR", "{SOME} method=mllr"),
    adapted("cmllr", "After constrained MLLR", "{SOME} method=cmllr"),
    adapted("map", "After MAP", "{SOME} method=map"),
    adapted("unsupervised", "After MLLR on the test speech, with no transcripts", "{WOMEN} method=mllr"),
    trained("men_vtln", "Triphones of men with VTLN, tested on women", "{MEN} recipe=vtln", "{WOMEN}"),
    trained("vtln", "Triphones with VTLN", "{AN4} recipe=vtln"),
    trained(
        "mmi",
        "Boosted MMI after `sat`",
        "{FIT} recipe=retrain model={sat} " + " ".join(f"recipe.stages.retrain.{setting}" for setting in _MMI),
    ),
    Row(
        "hybrid",
        "A network on the pdfs of `sat`",
        ("python examples/hybrid.py --run={sat} --train=fit.fileids --test=held.fileids --lm=an4.lm",),
        each_wer,
    ),
]


def _hold_out(an4: Path, work: Path) -> None:
    """SphinxTrain's layout again in `work`, with the training set divided by speaker."""
    (work / "etc").mkdir(parents=True, exist_ok=True)
    if not (work / "wav").exists():
        (work / "wav").symlink_to(an4 / "wav")
    files = {kind: (an4 / f"etc/an4_train.{kind}").read_text().splitlines() for kind in ("fileids", "transcription")}
    speakers = [Path(name).parent.name for name in files["fileids"]]
    names = sorted(set(speakers))
    parts = {"held": set(names[::3]), "fit": set(names) - set(names[::3]), "few": set(names[1::9])}
    women = [name for name in names if name.startswith("f")]
    parts |= {"men": set(names) - set(women), "some": set(women[::3]), "women": set(women) - set(women[::3])}
    for kind, lines in files.items():
        for part, members in parts.items():
            own = [line for line, speaker in zip(lines, speakers) if speaker in members]
            (work / f"etc/{part}.{kind}").write_text("\n".join(own) + "\n")


def _wanted(names: list[str]) -> list[Row]:
    wanted = set(names or (row.name for row in ROWS))
    for row in reversed(ROWS):
        if row.name in wanted:
            wanted |= {*re.findall(r"\{(\w+)\}", " ".join(row.commands)), *["times"] * (row.result is agreement)}
    return [row for row in ROWS if row.name in wanted]


def _run_example(script: str, flags: list[str], out: Path) -> None:
    main = runpy.run_path(str(Path(__file__).parents[2] / script))["main"]
    out.mkdir(exist_ok=True)
    (out / "report.json").write_text(json.dumps(main(**dict(flag[2:].split("=", 1) for flag in flags))))


def _run(row: Row, corpora: Path, work: Path) -> str:
    places = dict.fromkeys(("fit.", "held.", "few.", "men.", "some.", "women."), work / "etc")
    places |= {"an4.": corpora / "an4/etc", "digits/": corpora}
    folders = {other.name: f"@{other.name}" for other in ROWS}
    for number, command in enumerate(row.commands):
        arguments = []
        for word in command.format(**PHRASES, **folders).split():
            key, equals, value = word.partition("=")
            home = next((home for start, home in places.items() if value.startswith(start)), None)
            path = work / value[1:] if value.startswith("@") else home / value if home else value
            arguments.append(f"{key}{equals}{path}")
        out = work / (f"{row.name}.{number}" if number else row.name)
        with contextlib.redirect_stdout(sys.stderr):
            if arguments[0] == "python":
                _run_example(arguments[1], arguments[2:], out)
            else:
                dispatch([*arguments, f"out={out}"])
    return row.result(out) if row.result else ""


def _shown(row: Row) -> str:
    names = {other.name: other.name for other in ROWS} | {name: f"${name}" for name in PHRASES}
    commands = [" ".join(command.format(**names).split()) for command in row.commands]
    usual = f"decode model={row.name} $HELD"
    return ", then ".join(f"`{command}`" for command in commands if command != usual)


def measure(corpora: Path, work: Path, names: list[str] | None = None) -> list[tuple[Row, str]]:
    _hold_out(corpora / "an4", work)
    return [(row, _run(row, corpora, work)) for row in _wanted(names or [])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpora", type=Path)
    parser.add_argument("rows", nargs="*", help=" ".join(row.name for row in ROWS))
    parser.add_argument("--work", type=Path, help="keep the runs here; by default they are deleted")
    options = parser.parse_args()
    if unknown := set(options.rows) - {row.name for row in ROWS}:
        parser.error(f"there is no row {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as scratch:
        results = measure(options.corpora.resolve(), (options.work or Path(scratch)).resolve(), options.rows)
    print("| Row | Variant | Command | Result |\n|---|---|---|---|")
    for row, result in results:
        print(f"| `{row.name}` | {row.variant} | {_shown(row)} | {result} |")


if __name__ == "__main__":
    main()
