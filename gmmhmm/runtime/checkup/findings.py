"""What a check finds, and how that is printed for others to read."""

import getpass
import os
import re
import socket
from contextlib import suppress
from typing import Literal, NamedTuple

_NAME_WIDTH = 19
_PATH = re.compile(r"""'[^']*[/\\][^']*'|\S*[/\\]\S*""")  # in quotes, as errors give them, it may hold spaces


class Finding(NamedTuple):
    """A plain fact has no status. A check may also fail by raising, or by ending its process."""

    detail: str
    status: Literal["", "ok", "FAIL"] = ""


def verdict(passed: bool, detail: str) -> Finding:
    return Finding(detail, "ok" if passed else "FAIL")


def row(name: str, finding: Finding) -> str:
    """One line of the report."""
    return f"  {finding.status:<4}  {name:<{_NAME_WIDTH}} {anonymous(finding.detail)}"


def anonymous(text: str) -> str:
    """`text` without the home folder, the user's or the host's name in a path, or the login in a URL."""
    home = os.path.expanduser("~").rstrip("/\\")
    if os.path.isabs(home):  # a user with no home has "/" or "~"
        for folder in sorted({home, os.path.realpath(home)}, key=len, reverse=True):
            text = re.sub(rf"(?<![\w.-]){re.escape(folder)}(?![\w-]|\.\w)", "~", text)
    text = re.sub(r"(?<=://)[^/\s]+@", "<login>@", text)
    text = re.sub(r"([/\\](?:home|Users)[/\\]+)[^/\\\s'\"]+", r"\1<user>", text)
    return _PATH.sub(lambda path: _without_names(path[0]), text)


def _without_names(path: str) -> str:
    users = [os.path.basename(os.path.expanduser("~").rstrip("/\\")).lstrip("~")]
    with suppress(KeyError, OSError):  # a container's user may have no name
        users.append(getpass.getuser())
    host = socket.gethostname()
    placeholders = dict.fromkeys([host, host.partition(".")[0]], "<host>") | dict.fromkeys(users, "<user>")
    for name in sorted(filter(None, placeholders), key=len, reverse=True):
        path = re.sub(rf"(?<![a-z<]){re.escape(name)}(?![a-z>])", placeholders[name], path, flags=re.IGNORECASE)
    return path
