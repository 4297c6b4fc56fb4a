"""`gmmhmm validate`"""

import sys
from pathlib import Path

from omegaconf import DictConfig

from gmmhmm.cli import inputs
from gmmhmm.corpus.validation import validate
from gmmhmm.errors import UserError
from gmmhmm.jobs.run_report import REPORT
from gmmhmm.jobs.serialising import write_json


def run(cfg: DictConfig) -> None:
    corpus = inputs.corpus(cfg)
    texts = (utterance.text or "" for utterance in corpus.utterances)
    lexicon = inputs.lexicon(cfg, texts, keep_stress=cfg.keep_stress)
    validation = validate(corpus, lexicon, decode_audio=cfg.decode_audio)
    _show(validation.summary())
    if cfg.out is None:
        _show("\nAdd out=FOLDER to get the full lists in a report.json.")
    else:
        report = Path(str(cfg.out)) / REPORT
        write_json(report, validation, indent=2)
        _show(f"\nThe full lists are in {report}")
    if not validation.usable:
        raise UserError(f"No utterance of {cfg.data} is usable. The reasons are listed above.")


def _show(text: str) -> None:
    """Words and file names may hold characters that the terminal's encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))
