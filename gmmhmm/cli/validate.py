"""`gmmhmm validate`"""

import sys
from contextlib import nullcontext
from pathlib import Path

from omegaconf import DictConfig

from gmmhmm.cli import inputs, values
from gmmhmm.cli.summary import ADDING_WORDS
from gmmhmm.corpus.records import texts_of
from gmmhmm.corpus.validation import validate
from gmmhmm.errors import UserError
from gmmhmm.jobs.lock import locked
from gmmhmm.jobs.run_report import REPORT
from gmmhmm.jobs.single_file import Kind, SingleFile, json_with
from gmmhmm.paths import run_command
from gmmhmm.serialising import json_text

_VALIDATION = Kind("a report of `gmmhmm validate`", json_with("usable", "rare_phones", "speaker_hours"))


def run(cfg: DictConfig) -> None:
    out = None if cfg.out is None else values.out_folder(cfg, "validate")
    with nullcontext() if out is None else locked(out):
        _validate(cfg, out)


def _validate(cfg: DictConfig, out: Path | None) -> None:
    if out is not None and (command := run_command(out)):
        raise UserError(f"{out} holds a run of `gmmhmm {command}`, whose report would be lost. Choose another out=.")
    corpus = inputs.corpus(cfg)
    read = inputs.files(cfg, "lexicon", data=corpus)
    report = None if out is None else SingleFile(out / REPORT, _VALIDATION, read, overwrite=cfg.overwrite)
    texts = texts_of(corpus.utterances)
    lexicon = inputs.lexicon(cfg, texts, keep_stress=cfg.keep_stress)
    validation = validate(corpus, lexicon, word_settings=inputs.word_settings(cfg), decode_audio=cfg.decode_audio)
    _show(validation.summary())
    if validation.unknown_words or validation.guessed_words:
        _show(f"\n{ADDING_WORDS}")
    if report is None:
        _show("\nAdd out=FOLDER to get the full lists in a report.json.")
    else:
        report.write_text(json_text(validation, indent=2))
        _show(f"\nThe full lists are in {report.path}")
    if not validation.usable:
        raise UserError(f"No utterance of {cfg.data} is usable. The reasons are listed above.")


def _show(text: str) -> None:
    """Words and file names may hold characters that the terminal's encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))
