"""Fields of files that white space separates."""

import re

_WHITESPACE = re.compile(r"\s")


def field_id(utterance_id: str) -> str:
    """An ID as it stands in files whose fields are separated by whitespace."""
    return _WHITESPACE.sub("_", utterance_id)
