"""The corpus, lexicon and model that a command's settings name."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from omegaconf import DictConfig, OmegaConf

from gmmhmm.acoustic.importers.settings import ImportSettings
from gmmhmm.audio.reading import audio_info
from gmmhmm.cli import values
from gmmhmm.corpus.channels import ChannelChoice
from gmmhmm.corpus.reader import read_corpus
from gmmhmm.corpus.records import Corpus
from gmmhmm.errors import UserError, UtteranceError
from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.labels import read_labels
from gmmhmm.formats.timit import TIMIT_RATE
from gmmhmm.jobs.input_files import InputFiles, transcripts_beside
from gmmhmm.lexicon.combining import lexicon_for_model, training_lexicon
from gmmhmm.lexicon.foreign import fitted_lexicon
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.lexicon.settings import WordSettings
from gmmhmm.progress import say
from gmmhmm.runtime.devices import is_first_rank

if TYPE_CHECKING:
    from gmmhmm.acoustic.importers.conversion import Converted
    from gmmhmm.acoustic.model import Model


def corpus(cfg: DictConfig, key: str = "data") -> Corpus:
    """The corpus under `key`."""
    return read_corpus(
        str(cfg[key]),
        encoding=values.text(cfg, "encoding"),
        allow_commands=cfg.allow_commands,
        tiers=values.names(cfg, "tiers"),
        columns=values.columns(cfg),
        channels=_channels(cfg),
    )


def _channels(cfg: DictConfig) -> ChannelChoice:
    is_for_all = isinstance(cfg.channels, str | int) and ":" not in str(cfg.channels)
    return str(cfg.channels) if is_for_all else values.pairs(cfg, "channels", example="[Ann:left,Bob:right]")


def lexicon(cfg: DictConfig, texts: Iterable[str], *, keep_stress: bool) -> Lexicon:
    """`lexicon=`. If that is `graphemes`, it spells the words of `texts`."""
    return training_lexicon(
        _lexicon_names(cfg),
        texts,
        encoding=values.text(cfg, "encoding"),
        columns=cfg.lexicon_columns,
        keep_stress=keep_stress,
    )


def labels(cfg: DictConfig, corpus: Corpus, *, tier: str) -> dict[str, list[Interval]]:
    """`labels=`, which are times in the audio of `corpus`."""
    return read_labels(str(cfg.labels), values.text(cfg, "encoding"), tier=tier, rate=_first_rate(corpus))


def _first_rate(corpus: Corpus) -> int:
    """TIMIT's label files count the samples of their audio."""
    for utterance in corpus.utterances:
        with suppress(UtteranceError):
            return audio_info(utterance).rate
    return TIMIT_RATE


def word_settings(cfg: DictConfig) -> WordSettings:
    """`g2p=`, `language=` and `cache=`, of those that the command has."""
    return WordSettings.checked(g2p=cfg.get("g2p", True), language=cfg.get("language"), cache=cfg.get("cache"))


def model(cfg: DictConfig, *, may_label_stress: bool = True) -> "Model":
    """`model=`, with `lexicon=` in place of its own, and with the command's settings for words."""
    from gmmhmm.acoustic.model import with_words

    settings = word_settings(cfg)
    loaded = _imported_model(cfg) if _is_foreign(str(cfg.model)) else _stored_model(cfg)
    keep_stress = may_label_stress and cfg.get("keep_stress", False)
    return with_words(
        loaded, g2p=settings.g2p, language=settings.language, keep_stress=keep_stress, cache=settings.cache
    )


def _stored_model(cfg: DictConfig) -> "Model":
    from gmmhmm.acoustic.storage import load_model

    loaded = load_model(str(cfg.model))
    if cfg.lexicon is None:
        return loaded
    chosen = lexicon_for_model(
        _lexicon_names(cfg),
        loaded.lexicon,
        loaded.topology.phones,
        encoding=values.text(cfg, "encoding"),
        columns=cfg.lexicon_columns,
    )
    return replace(loaded, lexicon=chosen)


def _is_foreign(name: str) -> bool:
    from gmmhmm.acoustic.importers.files import is_foreign_model
    from gmmhmm.acoustic.storage import model_folder

    with suppress(UserError):
        model_folder(name)
        return False
    return is_foreign_model(Path(name))


def _imported_model(cfg: DictConfig) -> "Model":
    """For this run alone."""
    if cfg.lexicon is None:
        raise UserError(
            f"{cfg.model} is a model of Kaldi's or MFA's, which has no words. Add its dictionary as lexicon=."
        )
    converted = _converted(cfg, ImportSettings())
    if is_first_rank():
        for line in (*converted.notes, *(f"Warning: {warning}" for warning in converted.warnings)):
            say(line)
    return converted.model


def foreign_model(cfg: DictConfig) -> "Converted":
    """`model=` of Kaldi's or MFA's, with `lexicon=`, under the settings of `gmmhmm import`."""
    mfcc_config, phones = (values.text(cfg, key) for key in ("mfcc_config", "phones"))
    settings = ImportSettings(
        mfcc_config=Path(mfcc_config) if mfcc_config else None,
        phones=Path(phones) if phones else None,
        silence_phone=values.text(cfg, "silence_phone"),
        noise_phone=values.text(cfg, "noise_phone"),
    )
    return _converted(cfg, settings)


def _converted(cfg: DictConfig, settings: ImportSettings) -> "Converted":
    from gmmhmm.acoustic.importers.conversion import convert_model

    converted = convert_model(Path(str(cfg.model)), settings)
    fitted = fitted_lexicon(
        _lexicon_names(cfg),
        converted.model.topology.phones,
        converted.phone_names,
        encoding=values.text(cfg, "encoding"),
        columns=cfg.lexicon_columns,
    )
    model = replace(converted.model, lexicon=fitted.lexicon)
    return converted._replace(model=model, warnings=converted.warnings + fitted.warnings)


def _lexicon_names(cfg: DictConfig) -> list[str]:
    names = cfg.lexicon if OmegaConf.is_list(cfg.lexicon) else [cfg.lexicon]
    return [os.path.expanduser(str(name)) for name in names]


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

    if _is_foreign(name):
        yield Path(name)
    with suppress(UserError):  # which loading it will raise
        folder = model_folder(name)
        yield from (folder, *folder.iterdir())


def _corpus_files(path: Path, listed: Corpus) -> Iterator[Path]:
    recordings = {utterance.audio for utterance in listed.utterances}
    yield from (path, *recordings)
    if listed.kind == "folder":
        yield from transcripts_beside(recordings)
