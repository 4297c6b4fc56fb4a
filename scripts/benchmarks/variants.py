"""Train and test every variant on real speech, and print the table of docs/variants-compared.md.

python scripts/benchmarks/variants.py CORPORA [ROW ...] [--work FOLDER]

CORPORA holds an4/ and digits/. Every third speaker of AN4's training set is held out for testing. To add a
variant, add a line to ROWS in variant_rows.py. A row that is chosen brings with it the rows whose folders it names.
"""

import argparse
import contextlib
import re
import sys
import tempfile
from pathlib import Path

from variant_rows import PHRASES, ROWS, Row, agreement

from gmmhmm.cli.main import dispatch

SUBSETS = ("held", "fit", "few", "men", "some", "women")
FOLDER_MARK = "@"  # before a row's name, where a command means that row's folder


def _speaker_subsets(speakers: list[str]) -> dict[str, set[str]]:
    """The speakers in each of `SUBSETS`, out of all of them in order. `some` are the women to adapt to."""
    women = [speaker for speaker in speakers if speaker.startswith("f")]
    held_out = set(speakers[::3])
    adaptation = set(women[::3])
    return {
        "held": held_out,
        "fit": set(speakers) - held_out,
        "few": set(speakers[1::9]),
        "men": set(speakers) - set(women),
        "some": adaptation,
        "women": set(women) - adaptation,
    }


def _write_subsets(an4: Path, work: Path) -> None:
    """SphinxTrain's layout again in `work`, with the training set divided by speaker."""
    (work / "etc").mkdir(parents=True, exist_ok=True)
    if not (work / "wav").exists():
        (work / "wav").symlink_to(an4 / "wav")
    files = {kind: (an4 / f"etc/an4_train.{kind}").read_text().splitlines() for kind in ("fileids", "transcription")}
    speakers = [Path(name).parent.name for name in files["fileids"]]
    for subset, members in _speaker_subsets(sorted(set(speakers))).items():
        for kind, lines in files.items():
            kept = [line for line, speaker in zip(lines, speakers) if speaker in members]
            (work / f"etc/{subset}.{kind}").write_text("\n".join(kept) + "\n")


def _with_prerequisites(names: list[str]) -> list[Row]:
    """The named rows and the earlier ones that they need; or all rows, if none is named."""
    wanted = set(names or (row.name for row in ROWS))
    for row in reversed(ROWS):
        if row.name not in wanted:
            continue
        wanted.update(re.findall(r"\{(\w+)\}", " ".join(row.commands)))
        if row.result is agreement:
            wanted.add("times")
    return [row for row in ROWS if row.name in wanted]


def _resolved(value: str, corpora: Path, work: Path) -> str | Path:
    """The full path for an argument's value that names a row's folder or a corpus's file. Others stay as they are."""
    if value.startswith(FOLDER_MARK):
        return work / value.removeprefix(FOLDER_MARK)
    if any(value.startswith(f"{subset}.") for subset in SUBSETS):
        return work / "etc" / value
    if value.startswith("an4."):
        return corpora / "an4/etc" / value
    if value.startswith("digits/"):
        return corpora / value
    return value


def _arguments(command: str, corpora: Path, work: Path) -> list[str]:
    folders = {row.name: FOLDER_MARK + row.name for row in ROWS}
    arguments = []
    for word in command.format(**PHRASES, **folders).split():
        key, equals, value = word.partition("=")
        arguments.append(f"{key}{equals}{_resolved(value, corpora, work)}")
    return arguments


def _run(row: Row, corpora: Path, work: Path) -> str:
    for number, command in enumerate(row.commands):
        arguments = _arguments(command, corpora, work)
        out = work / (f"{row.name}.{number}" if number else row.name)
        with contextlib.redirect_stdout(sys.stderr):
            dispatch([*arguments, f"out={out}"])
    return row.result(out) if row.result else ""


def _shown(row: Row) -> str:
    """The row's commands as the table gives them, without the usual decode."""
    names = {other.name: other.name for other in ROWS} | {name: f"${name}" for name in PHRASES}
    commands = [" ".join(command.format(**names).split()) for command in row.commands]
    usual = f"decode model={row.name} $HELD"
    return ", then ".join(f"`{command}`" for command in commands if command != usual)


def measure(corpora: Path, work: Path, names: list[str] | None = None) -> list[tuple[Row, str]]:
    """Run the named rows, or all, in `work`. Returns each with its result."""
    _write_subsets(corpora / "an4", work)
    return [(row, _run(row, corpora, work)) for row in _with_prerequisites(names or [])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpora", type=Path)
    parser.add_argument("rows", nargs="*", help=" ".join(row.name for row in ROWS))
    parser.add_argument("--work", type=Path, help="keep the runs here; by default they are deleted")
    options = parser.parse_args()
    unknown = set(options.rows) - {row.name for row in ROWS}
    if unknown:
        parser.error(f"there is no row {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as scratch:
        results = measure(options.corpora.resolve(), (options.work or Path(scratch)).resolve(), options.rows)
    print("| Row | Variant | Command | Result |\n|---|---|---|---|")
    for row, result in results:
        print(f"| `{row.name}` | {row.variant} | {_shown(row)} | {result} |")


if __name__ == "__main__":
    main()
