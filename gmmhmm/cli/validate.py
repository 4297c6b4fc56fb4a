"""`gmmhmm validate`"""

import json
import sys
from dataclasses import asdict
from pathlib import Path

from omegaconf import DictConfig

from gmmhmm.atomic import write_text
from gmmhmm.corpus.reader import read_corpus
from gmmhmm.corpus.validation import validate
from gmmhmm.errors import UserError
from gmmhmm.lexicon.lexicon import choose_lexicon


def run(cfg: DictConfig) -> None:
    encoding = None if cfg.encoding is None else str(cfg.encoding)
    corpus = read_corpus(str(cfg.data), encoding=encoding, allow_commands=cfg.allow_commands)
    lexicon = choose_lexicon(
        str(cfg.lexicon),
        (utterance.text or "" for utterance in corpus.utterances),
        encoding=encoding,
        columns=cfg.lexicon_columns,
        keep_stress=cfg.keep_stress,
    )
    result = validate(corpus, lexicon, decode_audio=cfg.decode_audio)
    _show(result.summary())
    if cfg.out is None:
        _show("\nAdd out=FOLDER to get the full lists in a report.json.")
    else:
        report = Path(str(cfg.out)) / "report.json"
        write_text(report, json.dumps(asdict(result), indent=2, ensure_ascii=False) + "\n")
        _show(f"\nThe full lists are in {report}")
    if not result.usable:
        raise UserError(f"No utterance of {cfg.data} is usable. The reasons are listed above.")


def _show(text: str) -> None:
    """Words and file names may hold characters that the terminal's encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))
