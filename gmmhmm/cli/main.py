"""The `gmmhmm` command: picks a Hydra application, and turns a user's mistake into one message."""

import os
import sys

from gmmhmm.cli.commands import COMMANDS
from gmmhmm.cli.process import prepare_process
from gmmhmm.errors import RESUMES, UserError, explain
from gmmhmm.schema import suggestion

_ASKS_FOR_USAGE = ("", "-h", "--help", "lm", "lm -h", "lm --help", "g2p", "g2p -h", "g2p --help")
_INTERRUPTED = 130  # the shell's code for Ctrl-C


def main() -> None:
    """Run the command in `sys.argv`, and exit with a message if it fails for a reason that the user can mend."""
    prepare_process()
    try:
        dispatch(sys.argv[1:])
    except (UserError, OSError) as error:
        if os.environ.get("GMMHMM_DEBUG"):
            raise
        sys.exit(f"gmmhmm: {explain(error)}")
    except KeyboardInterrupt:
        print(f"gmmhmm: interrupted. {RESUMES}", file=sys.stderr)
        sys.exit(_INTERRUPTED)
    # Only after success, since leaving can hang if another rank is gone.
    if ranks := sys.modules.get("gmmhmm.runtime.ranks"):
        ranks.leave()


def dispatch(arguments: list[str]) -> None:
    """Run one command line in this process."""
    if arguments[:1] == ["--version"]:
        from importlib.metadata import version

        print("gmmhmm", version("gmmhmm"))
        return
    name_length = 2 if arguments[:1] in (["lm"], ["g2p"]) else 1
    name = " ".join(arguments[:name_length])
    if name in _ASKS_FOR_USAGE:
        print(_usage())
        return
    if name not in COMMANDS:
        raise UserError(f"There is no command '{name}'.{suggestion(name, COMMANDS)} See `gmmhmm --help`.")
    from gmmhmm.cli.application import launch

    launch(name, arguments[name_length:])


def _usage() -> str:
    rows = "\n".join(f"  {name:<14} {command.summary}" for name, command in COMMANDS.items())
    return f"usage: gmmhmm COMMAND [key=value ...]\n\n{rows}\n\n`gmmhmm COMMAND --help` lists its settings."
