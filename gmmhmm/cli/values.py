"""Checked values and records, read from a command's settings."""

import itertools
import os
import time
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from gmmhmm import schema
from gmmhmm.errors import UserError

Record = TypeVar("Record")


def typed(cfg: DictConfig, key: str, hint: Any) -> Any:
    """The setting `key` as the type `hint`, which may be a union, a tuple or a literal."""
    value = cfg[key]
    return schema.convert(
        OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value, hint, key
    )


def group(cfg: DictConfig, key: str, record: type[Record]) -> Record:
    """A record from the settings under `key`, such as `search.beam`."""
    built: Record = typed(cfg, key, record)
    return built


def record(cfg: DictConfig, kind: type[Record], *keys: str) -> Record:
    """A record from the top-level `keys`."""
    values: Any = OmegaConf.to_container(cfg, resolve=True)
    return schema.build(kind, {key: values[key] for key in keys})


def text(cfg: DictConfig, key: str) -> str | None:
    """A setting that is text or null. Hydra reads `encoding=1252` as a number."""
    return None if cfg[key] is None else str(cfg[key])


def names(cfg: DictConfig, key: str) -> tuple[str, ...] | None:
    """A setting that is one name, a list of them, or null."""
    if cfg[key] is None:
        return None
    return tuple(map(str, cfg[key] if OmegaConf.is_list(cfg[key]) else [cfg[key]]))


def pairs(cfg: DictConfig, key: str, example: str) -> dict[str, str]:
    """A setting such as `[start:onset,end:offset]`, or a mapping. Null has no pairs.

    A pair alone is refused, since it is what a shell leaves of `{start:onset,end:offset}`.
    """
    given = cfg[key]
    if given is None or OmegaConf.is_dict(given):
        return {str(name): str(value) for name, value in (given or {}).items()}
    if not OmegaConf.is_list(given) or not all(":" in str(item) for item in given):
        raise UserError(f"{key}={given} is not valid: write pairs in square brackets, as in {key}={example}.")
    halves = (str(item).split(":", maxsplit=1) for item in given)
    return {name.strip(): value.strip() for name, value in halves}


def columns(cfg: DictConfig) -> dict[str, str]:
    """`columns=`, for a manifest."""
    return pairs(cfg, "columns", example="[start:onset,end:offset]")


def named_files(cfg: DictConfig, *keys: str) -> dict[str, list[Path]]:
    """The path or paths under each of `keys` that is not null."""
    named = {key: cfg[key] if OmegaConf.is_list(cfg[key]) else [cfg[key]] for key in keys if cfg[key] is not None}
    return {key: [Path(os.path.expanduser(str(name))) for name in names] for key, names in named.items()}


def out_path(cfg: DictConfig, name_in_sweep: str) -> Path | None:
    """For a command that writes one file: `out=`, or a file in this job's folder of a sweep."""
    if folder := sweep_folder():
        return folder / name_in_sweep
    return None if cfg.out is None else Path(str(cfg.out))


def out_file(cfg: DictConfig, command: str, name: str) -> Path:
    """`out_path`, or else a file called `name` in a new folder under outputs/."""
    return out_path(cfg, name) or Path("outputs", f"{command}-{datetime.now():%Y%m%d-%H%M%S-%f}", name)


def sweep_folder() -> Path | None:
    """In a sweep, this job's numbered folder."""
    if not HydraConfig.initialized() or HydraConfig.get().mode != RunMode.MULTIRUN:
        return None
    return Path(HydraConfig.get().sweep.dir) / str(HydraConfig.get().job.num)


def out_folder(cfg: DictConfig, command: str) -> Path:
    """`out=`; a numbered folder inside it for each job of a sweep; or else a new folder under outputs/."""
    if numbered := sweep_folder():
        return numbered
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
