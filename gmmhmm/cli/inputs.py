"""Settings that several commands share, turned into the things that they name."""

import itertools
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from gmmhmm import schema
from gmmhmm.corpus.reader import read_corpus
from gmmhmm.corpus.records import Corpus
from gmmhmm.lexicon.lexicon import Lexicon, choose_lexicon

Record = TypeVar("Record")


def settings(cfg: DictConfig, record: type[Record], *keys: str) -> Record:
    """A record from the top-level `keys`."""
    values: Any = OmegaConf.to_container(cfg, resolve=True)
    return schema.build(record, {key: values[key] for key in keys})


def group(cfg: DictConfig, key: str, hint: Any) -> Any:
    values: Any = OmegaConf.to_container(cfg, resolve=True)
    return schema.convert(values[key], hint, key)


def optional(value: Any) -> str | None:
    """Hydra reads `encoding=1252` as a number."""
    return None if value is None else str(value)


def corpus(cfg: DictConfig, key: str = "data") -> Corpus:
    return read_corpus(str(cfg[key]), encoding=optional(cfg.encoding), allow_commands=cfg.allow_commands)


def lexicon(cfg: DictConfig, texts: Iterable[str], keep_stress: bool) -> Lexicon:
    encoding, columns = optional(cfg.encoding), cfg.lexicon_columns
    return choose_lexicon(str(cfg.lexicon), texts, encoding=encoding, columns=columns, keep_stress=keep_stress)


def model(cfg: DictConfig) -> Any:
    """The model, with `lexicon=` in place of its own."""
    from gmmhmm.acoustic.model import with_lexicon
    from gmmhmm.acoustic.storage import load_model

    loaded = load_model(str(cfg.model))
    # Stress is dropped anyway if the model's phones have none.
    return with_lexicon(loaded, None if cfg.lexicon is None else lexicon(cfg, loaded.lexicon.entries, keep_stress=True))


def out_folder(cfg: DictConfig, command: str) -> Path:
    """`out=`; a numbered folder inside it for each job of a sweep; or else a new folder under outputs/."""
    if HydraConfig.initialized() and (hydra := HydraConfig.get()).mode == RunMode.MULTIRUN:
        return Path(hydra.sweep.dir) / str(hydra.job.num)
    if cfg.out is not None:
        return Path(str(cfg.out))
    stem = time.strftime(f"outputs/{command}-%Y%m%d-%H%M%S")
    for number in itertools.count(1):
        folder = Path(stem if number == 1 else f"{stem}-{number}")
        try:
            folder.mkdir(parents=True)
        except FileExistsError:
            continue
        break
    return folder
