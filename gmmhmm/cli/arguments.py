"""A command line as people type it, rewritten into what Hydra's grammar reads as they meant it."""

import os
import re
from collections.abc import Collection
from typing import NamedTuple

from hydra.core.override_parser.overrides_parser import OverridesParser

SWEEP_FLAGS = frozenset({"-m", "--multirun"})

_FLAGS_WITH_VALUES = frozenset(
    {"--cfg", "-c", "--package", "-p", "--config-dir", "-cd", "--config-name", "-cn", "--config-path", "-cp"}
)
_LIST_ITEM = re.compile(r"""\s*(?:'[^']*'|"[^"]*")\s*(?=,|$)|[^,]+""")  # a comma in quotes is part of the name


class Arguments(NamedTuple):
    """Hydra's parser wants the overrides in one run, so they are kept apart from the flags and their values."""

    overrides: list[str]
    flags: list[str]

    @property
    def is_sweep(self) -> bool:
        return not SWEEP_FLAGS.isdisjoint(self.flags)


def parse(arguments: list[str], path_keys: Collection[str], path_list_keys: Collection[str] = ()) -> Arguments:
    """Sort the arguments, and quote each value that Hydra would reject or misread, as it does many file names."""
    is_sweep = not SWEEP_FLAGS.isdisjoint(arguments)
    parsed = Arguments(overrides=[], flags=[])
    for previous, argument in zip(["", *arguments], arguments):
        is_flag_value = previous in _FLAGS_WITH_VALUES or (previous == "--info" and "=" not in argument)
        if argument.startswith("-") or is_flag_value:
            parsed.flags.append(argument)
        elif _names_list(argument, path_keys, path_list_keys):
            parsed.overrides.append(_quoted_lists(argument))
        else:
            parsed.overrides.append(_quoted_override(argument, path_keys, is_sweep))
    return parsed


def without_interpolation(text: str) -> str:
    """`text` escaped so that OmegaConf takes any `${` in it as it stands."""
    return re.sub(r"(\\*)(\$\{)", r"\1\1\\\2", text)


def _names_list(argument: str, path_keys: Collection[str], path_list_keys: Collection[str]) -> bool:
    """A key of both kinds takes a list, unless its value has no brackets or is the name of a file that has them."""
    key, _, value = argument.partition("=")
    name = key.lstrip("+")
    is_list = value.startswith("[") and value.endswith("]") and not os.path.exists(value)
    return name in path_list_keys and (is_list or name not in path_keys)


def _quoted_override(argument: str, path_keys: Collection[str], is_sweep: bool) -> str:
    key, _, value = argument.partition("=")
    if value in ("", "null") or _was_quoted(value):
        return argument
    name = key.lstrip("+").rpartition(".")[2]
    if name in path_keys:
        sweeps_over_paths = is_sweep and name != "out" and not os.path.exists(value)
        paths = value.split(",") if sweeps_over_paths else [value]
        return f"{key}=" + ",".join(_quoted(os.path.expanduser(path)) for path in paths)
    if _is_valid(argument):
        return argument
    if value.startswith("[") and value.endswith("]"):
        return f"{key}=[" + ",".join(_quoted(item.strip()) for item in value[1:-1].split(",")) + "]"
    return f"{key}={_quoted(value)}"


def _quoted_lists(argument: str) -> str:
    """A list of file names, or several for a sweep, as in `models=[a,b],[a,c]`."""
    key, _, value = argument.partition("=")
    if not (value.startswith("[") and value.endswith("]")):
        return _quoted_override(argument, path_keys=(), is_sweep=False)
    lists = []
    for items in value[1:-1].split("],["):
        names = _rejoined([item for item in _LIST_ITEM.findall(items) if item.strip()])
        quoted = (without_interpolation(name) if _was_quoted(name) else _quoted(name) for name in names)
        lists.append(f"[{','.join(quoted)}]")
    return f"{key}={','.join(lists)}"


def _rejoined(items: list[str]) -> list[str]:
    """The names in a list, where a comma may be part of the name of a file that exists."""
    names = []
    first = 0
    while first < len(items):
        ends = range(first + 1, len(items) + 1)
        existing = (end for end in ends if os.path.exists(os.path.expanduser(",".join(items[first:end]).strip())))
        end = next(existing, first + 1)
        names.append(",".join(items[first:end]).strip())
        first = end
    return names


def _was_quoted(value: str) -> bool:
    """Whether the user quoted it for Hydra, and the quotes are not part of a file's name."""
    has_quotes = len(value) > 1 and value[0] in "'\"" and value[-1] == value[0]
    return has_quotes and not os.path.exists(value)


def _is_valid(override: str) -> bool:
    try:
        OverridesParser.create().parse_override(override)
    except Exception:  # the parser raises ANTLR's errors as well as Hydra's
        return False
    return True


def _quoted(value: str) -> str:
    """In Hydra's quotes, backslashes are doubled only where they come before a quote."""

    def escape(match: re.Match[str]) -> str:
        backslashes, quote = match.groups()
        return backslashes * 2 + ("\\'" if quote else "")

    return "'" + re.sub(r"(\\*)('|\Z)", escape, without_interpolation(value)) + "'"
