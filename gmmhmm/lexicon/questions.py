"""The user's questions for the tying tree: a set of phones on each line."""

from collections.abc import Sequence
from pathlib import Path

from gmmhmm.errors import UserError
from gmmhmm.lexicon.pronunciations import SILENCE, SPOKEN_NOISE
from gmmhmm.text.files import read_text


def read_questions(path: str | Path, phones: Sequence[str], encoding: str | None = None) -> tuple[tuple[str, ...], ...]:
    """The phones of each question, spelt as in `phones`. The file may write them in another case.

    A line may start with a name that ends in a colon. Lines that start with # are comments.
    """
    phone_by_spelling = _phone_by_spelling(phones)
    questions = []
    for number, line in enumerate(read_text(path, encoding).split("\n"), start=1):
        fields = line.split()
        if fields and fields[0] not in phone_by_spelling:  # `#` and `a:` may be phones
            if fields[0].startswith("#"):
                continue
            if fields[0].endswith(":"):
                fields = fields[1:]
        if fields:
            questions.append(_look_up_phones(fields, phone_by_spelling, where=f"{path}, line {number}"))
    if not questions:
        raise UserError(f"{path} has no questions. Write a set of phones on each line, such as `nasal: M N NG`.")
    return tuple(questions)


def _phone_by_spelling(phones: Sequence[str]) -> dict[str, str]:
    """Each phone under its own name and, unless that is another phone, under its case-folded name."""
    exact = {phone: phone for phone in (SILENCE, SPOKEN_NOISE, *phones)}
    folded = {phone.casefold(): phone for phone in exact}
    return folded | exact


def _look_up_phones(fields: list[str], phone_by_spelling: dict[str, str], where: str) -> tuple[str, ...]:
    phones = []
    unknown = []
    for field in fields:
        phone = phone_by_spelling.get(field) or phone_by_spelling.get(field.casefold())
        if phone:
            phones.append(phone)
        else:
            unknown.append(field)
    if unknown:
        raise UserError(f"{where}: the lexicon has no phone {', '.join(unknown)}. Remove or correct it.")
    return tuple(phones)
