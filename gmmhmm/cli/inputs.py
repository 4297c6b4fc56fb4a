"""The corpus, lexicon and model that a command's settings name."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from omegaconf import DictConfig

from gmmhmm.cli import values
from gmmhmm.corpus.reader import read_corpus
from gmmhmm.corpus.records import Corpus
from gmmhmm.errors import UserError
from gmmhmm.jobs.input_files import InputFiles, transcripts_beside
from gmmhmm.lexicon.lexicon import Lexicon, choose_lexicon

if TYPE_CHECKING:
    from gmmhmm.acoustic.model import Model


def corpus(cfg: DictConfig, key: str = "data") -> Corpus:
    """The corpus under `key`."""
    return read_corpus(str(cfg[key]), encoding=values.text(cfg, "encoding"), allow_commands=cfg.allow_commands)


def lexicon(cfg: DictConfig, texts: Iterable[str], *, keep_stress: bool) -> Lexicon:
    """`lexicon=`. If that is `graphemes`, it spells the words of `texts`."""
    return choose_lexicon(
        str(cfg.lexicon),
        texts,
        encoding=values.text(cfg, "encoding"),
        columns=cfg.lexicon_columns,
        keep_stress=keep_stress,
    )


def model(cfg: DictConfig) -> "Model":
    """`model=`, with `lexicon=` in place of its own."""
    from gmmhmm.acoustic.model import with_lexicon
    from gmmhmm.acoustic.storage import load_model

    loaded = load_model(str(cfg.model))
    if cfg.lexicon is None:
        return loaded
    # Stress is dropped anyway if the model's phones have none.
    return with_lexicon(loaded, lexicon(cfg, loaded.lexicon.entries, keep_stress=True))


def files(cfg: DictConfig, *keys: str, **corpora: Corpus | None) -> InputFiles:
    """The files that the settings `keys` name, and those of each corpus, which is given under its key."""
    by_setting: dict[str, Iterable[Path]] = dict(values.named_files(cfg, *keys))
    if "model" in by_setting:
        by_setting["model"] = _model_files(str(cfg.model))
    for key, listed in corpora.items():
        if listed is not None:
            by_setting[key] = _corpus_files(Path(str(cfg[key])), listed)
    return InputFiles(by_setting)


def _model_files(name: str) -> Iterator[Path]:
    from gmmhmm.acoustic.storage import model_folder

    with suppress(UserError):  # which loading it will raise
        folder = model_folder(name)
        yield from (folder, *folder.iterdir())


def _corpus_files(path: Path, listed: Corpus) -> Iterator[Path]:
    recordings = {utterance.audio for utterance in listed.utterances}
    yield from (path, *recordings)
    if listed.kind == "folder":
        yield from transcripts_beside(recordings)
