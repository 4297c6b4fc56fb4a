"""Errors that a user can mend. The command line prints them without a traceback."""

RESUMES = "The same command with the same out= resumes."


class UserError(ValueError):
    """Bad input or settings. The message names the file, line or utterance, and the remedy."""


class UtteranceError(UserError):
    """A fault confined to one utterance: a run lists it in `skipped` and goes on."""


def ended_by_signal(number: int) -> str:
    """What a message says of a rank or a worker that was killed."""
    return f"was ended by signal {number}, perhaps for lack of memory"


def explain(error: Exception) -> str:
    """The line that the command line prints for an error."""
    if isinstance(error, OSError) and error.strerror:
        place = f"{error.filename}: " if error.filename else ""
        return f"{place}{error.strerror}. Mend that, then run the same command again."
    return str(error)
