"""The user's questions for the tying tree: a set of phones on each line."""

from collections.abc import Sequence
from pathlib import Path

from gmmhmm.errors import UserError
from gmmhmm.lexicon.pronunciations import SILENCE, SPOKEN_NOISE
from gmmhmm.text.files import read_text


def read_questions(path: str | Path, phones: Sequence[str], encoding: str | None = None) -> tuple[tuple[str, ...], ...]:
    """A line may start with a name that ends in a colon. Lines that start with # are comments."""
    own = {SILENCE: SILENCE, SPOKEN_NOISE: SPOKEN_NOISE} | {phone: phone for phone in phones}
    names = {phone.casefold(): phone for phone in own} | own
    questions = []
    for number, line in enumerate(read_text(path, encoding).split("\n"), 1):
        fields = line.split()
        if not fields or (fields[0].startswith("#") and fields[0] not in names):
            continue
        fields = fields[1:] if fields[0].endswith(":") and fields[0] not in names else fields
        if strangers := [field for field in fields if field not in names and field.casefold() not in names]:
            raise UserError(
                f"{path}, line {number}: the lexicon has no phone {', '.join(strangers)}. Remove or correct it."
            )
        questions.append(tuple(names.get(field) or names[field.casefold()] for field in fields))
    if not any(questions):
        raise UserError(f"{path} has no questions. Write a set of phones on each line, such as `nasal: M N NG`.")
    return tuple(filter(None, questions))
