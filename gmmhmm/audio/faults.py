"""The errors that every decoder may have to give."""

from gmmhmm.errors import UtteranceError


def cut_short_error(name: str) -> UtteranceError:
    """For a recording that ends, or cannot be decoded, before its stated length."""
    return UtteranceError(f"{name} is cut short or damaged; copy or export it again")


def not_audio_error(name: str) -> UtteranceError:
    return UtteranceError(f"{name} is not audio in a known format, or its header is damaged; convert it to WAV or FLAC")
