"""GMM-HMM speech toolkit on PyTorch. Each name is imported on first use, which keeps start-up quick."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gmmhmm import forwarding
from gmmhmm.errors import UserError

if TYPE_CHECKING:
    from gmmhmm.acoustic.storage import load_model as load
    from gmmhmm.align.aligner import Aligner
    from gmmhmm.audio.reading import convert_audio
    from gmmhmm.corpus.reader import read_corpus
    from gmmhmm.estimators.gmm import GMM
    from gmmhmm.estimators.hmm import HMM
    from gmmhmm.recognise.recognizer import Recognizer
    from gmmhmm.report.scoring import corpus_errors

__all__ = ["GMM", "HMM", "Aligner", "Recognizer", "UserError", "convert_audio", "corpus_errors", "load", "read_corpus"]

_PUBLIC_MODULES = ("demo", "hybrid", "lm", "ops")
_HOMES = {
    "GMM": "estimators.gmm:GMM",
    "HMM": "estimators.hmm:HMM",
    "Aligner": "align.aligner:Aligner",
    "Recognizer": "recognise.recognizer:Recognizer",
    "convert_audio": "audio.reading:convert_audio",
    "corpus_errors": "report.scoring:corpus_errors",
    "load": "acoustic.storage:load_model",
    "read_corpus": "corpus.reader:read_corpus",
}

forwarding.install()


def __getattr__(name: str) -> Any:
    if name in _PUBLIC_MODULES:
        return import_module(f"gmmhmm.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'gmmhmm' has no attribute '{name}'")
    module, attribute = _HOMES[name].split(":")
    return getattr(import_module(f"gmmhmm.{module}"), attribute)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, *_PUBLIC_MODULES})
