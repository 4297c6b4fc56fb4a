"""Runs one command as a Hydra application."""

import dataclasses
import importlib
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from gmmhmm.errors import UserError, explain
from gmmhmm.schema import convert, suggestion

_PATH_KEYS = frozenset(
    {"audio", "cache", "classes", "data", "grammar", "heldout", "hyp", "labels", "lattice", "lattices"}
    | {"lexicon", "lm", "model", "out", "questions", "ref", "text", "textgrid", "valid", "vocabulary"}
)

_FLAGS_WITH_VALUES = frozenset(
    {"--cfg", "-c", "--package", "-p", "--config-dir", "-cd", "--config-name", "-cn", "--config-path", "-cp"}
)

_HELP = """gmmhmm {name}: {summary}

Change a setting with key=value. ??? marks one that is required.
--cfg job shows the settings of a run, --multirun sweeps over key=a,b,c, and
--config-dir adds a folder of your own config groups.
{groups}"""

# The defaults of these groups stand once, in the records that the Python API uses too.
_SCHEMAS = {
    "features": "features.settings:FeatureSettings",
    "topology": "acoustic.settings:TopologySettings",
    "stage": "training.settings:Stage",
    "trainer": "runtime.settings:TrainerSettings",
    "graph": "graph.settings:GraphSettings",
    "search": "search.settings:SearchSettings",
    "alignment": "search.settings:AlignmentSettings",
}


def config_folder() -> Path:
    package = Path(__file__).resolve().parent.parent
    return package / "conf" if (package / "conf").is_dir() else package.parent / "conf"


def resolve(target: str) -> Any:
    module, name = target.split(":")
    return getattr(importlib.import_module(f"gmmhmm.{module}"), name)


def launch(name: str, target: str, summary: str, arguments: list[str]) -> None:
    for schema, record in _SCHEMAS.items():
        ConfigStore.instance().store(schema, dataclasses.asdict(resolve(record)()), group="schema")
    config_name = name.replace(" ", "_")
    sweep = bool({"-m", "--multirun"} & set(arguments))
    overrides, flags = _parted(arguments)
    overrides = [_quoted(override, sweep) for override in overrides]
    if {"-h", "--help"} & set(flags):
        # Hydra's own help takes twice as long, to list groups that no user picks from.
        print(_HELP.format(name=name, summary=summary, groups=_group_lines(config_name)))
        flags = [flag for flag in flags if flag not in ("-h", "--help", "-m", "--multirun")] + ["--cfg", "job"]
    extra = [f"hydra.sweep.dir={a[4:]}" for a in overrides if sweep and a.startswith("out=") and a != "out=null"][-1:]
    sys.argv = [f"gmmhmm {name}", *extra, *overrides, *flags]
    os.environ["HYDRA_FULL_ERROR"] = "1"  # errors reach us instead of being printed with a traceback

    failures: dict[int, Exception] = {}

    @hydra.main(str(config_folder()), config_name, version_base="1.3")
    def application(cfg: DictConfig) -> None:
        if failures and "WORLD_SIZE" in os.environ:
            return  # the other ranks are still in the job that failed here
        try:
            missing = " ".join(f"{key}=..." for key in sorted(OmegaConf.missing_keys(cfg)))
            if missing:
                raise UserError(f"`gmmhmm {name}` needs {missing} (see `gmmhmm {name} --help`).")
            _check_types(cfg, config_name)
            resolve(f"cli.{target}")(cfg)
        except (UserError, OSError, OmegaConfBaseException) as error:
            if isinstance(error, OmegaConfBaseException):
                error = UserError(_shorten(error, name, config_name))
            # Raised later: Hydra would print a line of its own, and a sweep goes on.
            failures[HydraConfig.get().job.num if sweep else 0] = error

    try:
        application()
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        raise UserError(_shorten(error, name, config_name)) from error
    if failures and sweep:
        reasons = {explain(error): number for number, error in reversed(failures.items())}
        lines = [f"job {number}: {reason}" for reason, number in reversed(reasons.items())]
        raise UserError("\n".join([f"Jobs of the sweep failed ({', '.join(map(str, failures))}).", *lines]))
    if failures:
        raise failures[0]


def _parted(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Overrides, and flags with their values. Hydra's parser wants the overrides in one run."""
    overrides: list[str] = []
    flags: list[str] = []
    for before, argument in zip(["", *arguments], arguments):
        is_flag = (
            argument.startswith("-") or before in _FLAGS_WITH_VALUES or (before == "--info" and "=" not in argument)
        )
        (flags if is_flag else overrides).append(argument)
    return overrides, flags


def _quote(value: str) -> str:
    escaped = re.sub(r"(\\*)(\$\{)", r"\1\1\\\2", value)
    return "'" + re.sub(r"(\\*)('|\Z)", lambda m: m[1] * 2 + ("\\'" if m[2] else ""), escaped) + "'"


def _quoted(argument: str, sweep: bool) -> str:
    """Quote a value that Hydra's grammar would reject or misread, as it does many file names."""
    key, equals, value = argument.partition("=")
    if not equals or value in ("", "null") or argument in ("lattices=true", "lattices=false"):  # decode's switch
        return argument
    if len(value) > 1 and value[0] in "'\"" and value[-1] == value[0] and not os.path.exists(value):
        return argument
    leaf = key.lstrip("+").rpartition(".")[2]
    if leaf in _PATH_KEYS:
        several = sweep and leaf != "out" and not os.path.exists(value)
        paths = value.split(",") if several else [value]
        return f"{key}=" + ",".join(_quote(os.path.expanduser(path)) for path in paths)
    try:
        OverridesParser.create().parse_override(argument)
    except Exception:  # the parser raises ANTLR's errors as well as Hydra's
        if value[0] == "[" and value[-1] == "]":
            return f"{key}=[" + ",".join(_quote(item.strip()) for item in value[1:-1].split(",")) + "]"
        return f"{key}={_quote(value)}"
    return argument


def _plain_defaults(config_name: str) -> dict[str, Any]:
    defaults: Any = OmegaConf.to_container(OmegaConf.load(config_folder() / f"{config_name}.yaml"))
    return defaults


def _group_lines(config_name: str) -> str:
    groups = [group for entry in _plain_defaults(config_name)["defaults"] if isinstance(entry, dict) for group in entry]
    options = {group: sorted(path.stem for path in (config_folder() / group).glob("*.yaml")) for group in groups}
    return "".join(f"\n{group}={'|'.join(names)}" for group, names in options.items() if names) + "\n"


def _check_types(cfg: DictConfig, config_name: str) -> None:
    """Hold each number or switch outside the groups to the type of its default."""
    for key, default in _plain_defaults(config_name).items():
        if isinstance(default, bool | int | float) and key in cfg:
            convert(cfg[key], type(default), key)


def _keys(values: Any, prefix: str = "") -> Iterator[str]:
    for key, value in values.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from _keys(value, f"{prefix}{key}.")


def _shorten(error: Exception, name: str, config_name: str) -> str:
    if isinstance(error, MissingConfigException) and error.options:
        group, _, choice = str(error.missing_cfg_file).rpartition("/")
        return f"{group}={choice} is not valid: it must be one of {', '.join(error.options)}."
    unknown = re.match(r"Could not override '([^']+)'", str(error))
    if unknown:
        with hydra.initialize_config_dir(str(config_folder()), version_base="1.3"):
            known = _keys(OmegaConf.to_container(hydra.compose(config_name)))
        return f"There is no setting '{unknown[1]}'.{suggestion(unknown[1], known)} See `gmmhmm {name} --help`."
    first_lines = " ".join(str(error).strip().splitlines()[:2]).partition("See https")[0].strip()
    return f"{first_lines} Settings are written key=value: see `gmmhmm {name} --help`."
