"""Which column of a manifest holds what, from its name or from `columns=`."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from gmmhmm.corpus.notes import Note
from gmmhmm.errors import UserError

# For each role, a column's name, its number from 1, or None for no column.
GivenColumns: TypeAlias = Mapping[str, str | int | None]

TIME_ROLES = ("start", "end", "duration")
FOLDER = "folder"  # stands for a column of speakers

# The names of each role's column, best first, in lower case and without separators.
_NAMES = {
    "audio": (
        *("audio", "audiofilepath", "audiopath", "audiofile", "path", "wav", "wavfilename", "filename", "file"),
        *("filepath", "wavpath", "wavfile", "soundfile", "media", "video"),
    ),
    "text": ("text", "sentence", "transcript", "transcription", "normalizedtext", "annotation"),
    "id": ("id", "utteranceid", "uttid"),
    "speaker": ("speaker", "speakerid", "clientid", "spkid", "speakername", "participant", "talker"),
    "start": ("start", "starttime", "onset", "onsettime", "begin", "begintime", "beg", "tmin", "xmin"),
    "end": ("end", "endtime", "stop", "stoptime", "tmax", "xmax"),
    "duration": ("duration", "dur"),
    "channel": ("channel", "chan"),
}
# NeMo's `offset` is where a segment starts. A phonetician's is where it ends, and then there is an onset too.
_OFFSET_NAMES = ("offset", "offsettime")
_NO_COLUMN = ("none", "null", "")

_SEPARATORS = re.compile(r"[\W_]")
# What may follow the name of a time, with how many of it make a second. ELAN writes `ss.msec` and `hh:mm:ss.ms`.
_UNITS = dict.fromkeys(("", "s", "sec", "secs", "second", "seconds", "ssmsec", "hhmmssms", "hhmmss", "mmss"), 1)
_UNITS |= dict.fromkeys(("ms", "msec", "msecs", "millis", "milliseconds"), 1000)
_ENDS_IN_MILLISECONDS = re.compile(r"(?<!ss\.)(?:(?<![a-z])ms(?:ecs?)?|(?<=[a-z])Ms|(?i:milli(?:second)?s))\W*$")


class Column(NamedTuple):
    position: int  # from 0
    per_second: int = 1  # of its units, if it holds times


@dataclass(frozen=True)
class Columns:
    """The columns of a table, or the keys of a JSON object."""

    names: tuple[str, ...]  # as written; empty where a column has none
    roles: Mapping[str, Column]

    def used(self) -> Iterator[str]:
        """Such as `onset as start`."""
        for role, (position, per_second) in sorted(self.roles.items(), key=lambda item: item[1]):
            name = self._name(position)
            yield (name if name == role else f"{name} as {role}") + (" in milliseconds" if per_second > 1 else "")

    def unused(self) -> list[int]:
        """The positions of the columns that have no role."""
        taken = {column.position for column in self.roles.values()}
        return [position for position in range(len(self.names)) if position not in taken]

    def notes(self, source: str, also_read: Collection[int] = ()) -> Iterator[Note]:
        """Of each column's use. Those at the positions `also_read` have no role, but are not ignored."""
        for use in self.used():
            yield Note("Columns used (columns= chooses)", use, source)
        for position in self.unused():
            if position not in also_read:
                yield Note("Columns ignored", self._name(position), source)

    def _name(self, position: int) -> str:
        return self.names[position] or f"column {position + 1}"


def find_columns(header: Sequence[str], given: GivenColumns) -> Columns:
    """A column that is `given` one role is not guessed to have another.

    >>> list(find_columns(["Client ID", "votes", "path", "t0"], {"start": "t0"}).used())
    ['Client ID as speaker', 'path as audio', 't0 as start']
    """
    names = tuple(name.strip(' \t"') for name in header)
    roles = {role: column for role, name in given.items() if (column := _given_column(role, name, names))}
    taken = {column.position for column in roles.values()}
    keys = ["" if position in taken else key_of(name) for position, name in enumerate(names)]
    for role, known_names in _NAMES.items():
        if role not in given and (column := _named_column(known_names, keys, is_time=role in TIME_ROLES)):
            roles[role] = column
    offset = _named_column(_OFFSET_NAMES, keys, is_time=True)
    offset_role = _role_of_offset(roles, names)
    if offset and offset_role and offset_role not in given:
        roles.setdefault(offset_role, offset)
    return Columns(names, roles)


def by_name(given: GivenColumns) -> GivenColumns:
    """Without the columns that are given by number, which would make any row look like a header."""
    return {role: name for role, name in given.items() if not str(name).isdecimal()}


def key_of(name: str) -> str:
    """What the spellings of a name have in common: `Start (s)` and `start_s` both give `starts`."""
    return _SEPARATORS.sub("", name.lower())


def require_roles(given: GivenColumns) -> None:
    """Raise `UserError` if `columns=` has a role that does not exist."""
    for role in given:
        if role not in _NAMES:
            raise UserError(f"columns= has {role!r} before a colon, where it needs one of: {', '.join(_NAMES)}.")


def require_given(given: GivenColumns, found: Sequence[Columns], source: object) -> None:
    """Raise `UserError` if `columns=` names a column that is nowhere among those `found`."""
    names = list(dict.fromkeys(name for columns in found for name in columns.names if name))
    for role, name in given.items():
        needs_column = str(name).lower() not in _NO_COLUMN and (role, name) != ("speaker", FOLDER)
        if needs_column and not any(role in columns.roles for columns in found):
            listed = f" It has: {', '.join(names)}." if names else ""
            raise UserError(f"{source} has no column {name!r}, which columns= names.{listed}")


def _given_column(role: str, name: str | int | None, names: Sequence[str]) -> Column | None:
    written = str(name)
    if name is None or (written.lower() in _NO_COLUMN and written not in filter(None, names)):
        return None
    positions = [position for position, other in enumerate(names) if other == name]
    if written.isdecimal():
        positions += [position for position in range(len(names)) if position + 1 == int(written)]
    positions += [position for position, other in enumerate(names) if other and key_of(other) == key_of(written)]
    if not positions:
        return None
    is_in_milliseconds = role in TIME_ROLES and _ENDS_IN_MILLISECONDS.search(names[positions[0]])
    return Column(positions[0], 1000 if is_in_milliseconds else 1)


def _named_column(known_names: Sequence[str], keys: Sequence[str], *, is_time: bool) -> Column | None:
    for name in known_names:
        for unit, per_second in _UNITS.items() if is_time else [("", 1)]:
            for key in (name + unit, f"{name}in{unit}") if unit else (name,):
                if key in keys:
                    return Column(keys.index(key), per_second)
    return None


def _role_of_offset(roles: Mapping[str, Column], names: Sequence[str]) -> str | None:
    if "start" not in roles:
        return "start"
    follows_onset = key_of(names[roles["start"].position]).startswith("onset")
    return "end" if follows_onset or "duration" not in roles else None
