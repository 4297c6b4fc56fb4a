"""Runs one command as a Hydra application."""

import argparse
import dataclasses
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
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

from gmmhmm.cli.arguments import SWEEP_FLAGS, Arguments, parse
from gmmhmm.cli.commands import COMMANDS, resolve
from gmmhmm.errors import UserError, explain
from gmmhmm.runtime.devices import is_first_rank
from gmmhmm.schema import convert, suggestion

_HELP_FLAGS = frozenset({"-h", "--help"})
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
    """conf/, which is inside the package once it is installed, and beside it in a checkout."""
    package = Path(__file__).resolve().parent.parent
    return package / "conf" if (package / "conf").is_dir() else package.parent / "conf"


def launch(name: str, arguments: list[str]) -> None:
    """Run the command, or each job of a sweep. A job that fails does not stop the others."""
    for schema, record in _SCHEMAS.items():
        ConfigStore.instance().store(schema, dataclasses.asdict(resolve(record)()), group="schema")
    parsed = parse(arguments, COMMANDS[name].path_keys, COMMANDS[name].path_list_keys)
    if not _HELP_FLAGS.isdisjoint(parsed.flags):
        # Hydra's own help takes twice as long, to list groups that no user picks from.
        print(_HELP.format(name=name, summary=COMMANDS[name].summary, groups=_group_lines(name)))
        other_flags = [flag for flag in parsed.flags if flag not in _HELP_FLAGS | SWEEP_FLAGS]
        parsed = Arguments(parsed.overrides, [*other_flags, "--cfg", "job"])
    sys.argv = [f"gmmhmm {name}", *_sweep_folder(parsed), *parsed.overrides, *parsed.flags]
    os.environ["HYDRA_FULL_ERROR"] = "1"  # errors reach us instead of being printed with a traceback

    # By job. They are raised afterwards: Hydra would print a line of its own, and a sweep would stop.
    failures: dict[int, Exception] = {}

    @hydra.main(str(config_folder()), _config_name(name), version_base="1.3")
    def application(cfg: DictConfig) -> None:
        from gmmhmm.cache import give_matplotlib_a_folder  # here, which spares --help the import of NumPy
        from gmmhmm.progress import start_explaining_waits

        if failures and "WORLD_SIZE" in os.environ:
            return  # the other ranks are still in the job that failed here
        job = HydraConfig.get().job.num if parsed.is_sweep else 0
        try:
            _check_settings(cfg, name)
            give_matplotlib_a_folder()
            if is_first_rank():
                start_explaining_waits()
            resolve(COMMANDS[name].target)(cfg)
        except OmegaConfBaseException as error:
            failures[job] = UserError(_short_message(error, name))
        except (UserError, OSError) as error:
            failures[job] = error

    try:
        with _unchecked_help():
            application()
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        raise UserError(_short_message(error, name)) from error
    if failures:
        raise _sweep_error(failures) if parsed.is_sweep else failures[0]


@contextmanager
def _unchecked_help() -> Iterator[None]:
    """From Python 3.14, argparse checks each help text as it is added, and one of Hydra 1.3's is no string."""
    check = getattr(argparse.ArgumentParser, "_check_help", None)
    if check is None:
        yield
        return
    argparse.ArgumentParser._check_help = lambda *_: None  # type: ignore[attr-defined]
    try:
        yield
    finally:
        argparse.ArgumentParser._check_help = check  # type: ignore[attr-defined]


def _config_name(command: str) -> str:
    return command.replace(" ", "_")


def _sweep_folder(arguments: Arguments) -> list[str]:
    """The override that puts a sweep's numbered folders inside `out=`, if there is one."""
    outs = [override for override in arguments.overrides if override.lstrip("+").startswith("out=")]
    if not (arguments.is_sweep and outs):
        return []
    sweep_dir = f"hydra.sweep.dir={outs[-1].partition('=')[2]}"
    try:
        given = OverridesParser.create().parse_override(outs[-1]).value()
        folder = OmegaConf.create({"out": given}).out
    except (HydraException, OmegaConfBaseException):  # it refers to other settings, or Hydra will say what is wrong
        return [sweep_dir]
    if folder is None:
        return []
    _check_out(str(folder))
    _check_sweep_record(Path(str(folder)))
    return [sweep_dir]


def _check_out(out: str) -> None:
    """An empty one comes from a variable that was not set, and would mean the current folder."""
    if not out.strip():
        raise UserError("out= is empty. Give a path, or leave it out.")


def _check_sweep_record(folder: Path) -> None:
    """Hydra replaces its record of a sweep unasked."""
    record = folder / "multirun.yaml"
    if folder.is_file():
        raise UserError(f"out={folder} is a file, and a sweep writes a folder. Choose another out=.")
    if record.is_symlink() or (record.exists() and not record.read_bytes().startswith(b"hydra:")):
        raise UserError(f"{folder} already has {record}, which would be lost. Choose another out=.")


def _sweep_error(failures: dict[int, Exception]) -> UserError:
    """Each distinct reason once, with the first job that gave it."""
    first_jobs: dict[str, int] = {}
    for job, error in failures.items():
        first_jobs.setdefault(explain(error), job)
    lines = [f"job {job}: {reason}" for reason, job in first_jobs.items()]
    return UserError("\n".join([f"Jobs of the sweep failed ({', '.join(map(str, failures))}).", *lines]))


def _written_defaults(command: str) -> dict[str, Any]:
    """The command's own file, without the groups that it draws in."""
    defaults: Any = OmegaConf.to_container(OmegaConf.load(config_folder() / f"{_config_name(command)}.yaml"))
    return defaults


def _group_lines(command: str) -> str:
    """A line such as `trainer=auto|cpu` for each config group."""
    groups = [group for entry in _written_defaults(command)["defaults"] if isinstance(entry, dict) for group in entry]
    choices = {group: sorted(path.stem for path in (config_folder() / group).glob("*.yaml")) for group in groups}
    return "".join(f"\n{group}={'|'.join(names)}" for group, names in choices.items() if names) + "\n"


def _check_settings(cfg: DictConfig, command: str) -> None:
    """Name what is missing, and hold each number or switch outside the groups to the type of its default."""
    missing = " ".join(f"{key}=..." for key in sorted(OmegaConf.missing_keys(cfg)))
    if missing:
        raise UserError(f"`gmmhmm {command}` needs {missing} (see `gmmhmm {command} --help`).")
    if cfg.get("out") is not None:
        _check_out(str(cfg.out))
    for key, default in _written_defaults(command).items():
        if isinstance(default, bool | int | float) and key in cfg:
            convert(cfg[key], type(default), key)


def _dotted_keys(values: Any, prefix: str = "") -> Iterator[str]:
    for key, value in values.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from _dotted_keys(value, f"{prefix}{key}.")


def _short_message(error: Exception, command: str) -> str:
    """One line in place of Hydra's page."""
    if isinstance(error, MissingConfigException) and error.options:
        group, _, choice = str(error.missing_cfg_file).rpartition("/")
        return f"{group}={choice} is not valid: it must be one of {', '.join(error.options)}."
    unknown = re.match(r"Could not override '([^']+)'", str(error))
    if unknown:
        with hydra.initialize_config_dir(str(config_folder()), version_base="1.3"):
            known = _dotted_keys(OmegaConf.to_container(hydra.compose(_config_name(command))))
        return f"There is no setting '{unknown[1]}'.{suggestion(unknown[1], known)} See `gmmhmm {command} --help`."
    first_lines = " ".join(str(error).strip().splitlines()[:2])
    without_link = first_lines.partition("See https")[0].strip()
    return f"{without_link} Settings are written key=value: see `gmmhmm {command} --help`."
