"""The lexicon formats of CMU Sphinx, Kaldi and the Montreal Forced Aligner (MFA).

A line is a word and then its body, which is 0, 1 or 4 numbers and the phones:

    READ(2)  R EH1 D
    often    0.7  AO F AH N
    the      0.99 0.04 1.2 0.9  DH AH

The first number is the pronunciation's probability, and the second that of silence after it. The third corrects
the word's probability after a silence, and the fourth after another word.
"""

import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from gmmhmm.errors import UserError
from gmmhmm.lexicon.pronunciations import (
    MAX_CORRECTION,
    NON_SPEECH_PHONES,
    PackedEntries,
    pack_numbers,
    rename_phones,
    without_stress,
)
from gmmhmm.text.bare_words import VARIANT_NUMBER

GUESSES_HEADER = ";;; Guessed pronunciations, each with its weight."

_NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_NUMBER_STARTS = frozenset("0123456789.,-+")
_MFA_COLUMNS = 4
# A probability that was rounded to zero must still have a logarithm.
_MIN_PROBABILITY = 1e-5

_MAX_LISTED_LINES = 10
_MAX_QUOTED_CHARACTERS = 60


class _Entries(NamedTuple):
    """The entries of a file as parallel lists, since a record for each would slow a large lexicon down."""

    line_numbers: list[int]
    words: list[str]
    bodies: list[str]  # the fields after the word, joined by single spaces


def parse_lexicon(
    text: str, path: str | Path, columns: str | int, keep_stress: bool, phone_names: Mapping[str, str] | None = None
) -> PackedEntries:
    """The entries in the text of `path`.

    `columns` is how many numbers stand between a word and its phones: 0, 1, 4 or "auto". `phone_names` has new names
    for phones, which come before our own guesses at those of silence and noise.
    """
    if str(columns) not in ("auto", "0", "1", "4"):
        raise UserError(
            f"lexicon_columns={columns} is not one of auto, 0 (phones only), 1 (a probability first) "
            "and 4 (MFA's four numbers first)."
        )
    if text.startswith(GUESSES_HEADER):  # the setting is meant for the lexicon that it is listed with
        columns = "auto"
    entries = _split_entries(text)
    if not entries.words:
        raise UserError(f"{path} has no entries. A lexicon has a word and its phones on each line.")
    column_counts = _detect_columns(entries.bodies) if columns == "auto" else [int(columns)] * len(entries.words)
    phone_strings, packed_numbers = _split_bodies(entries, column_counts, path)
    _require_phones(entries, phone_strings, path)
    new_names = _new_phone_names(set(" ".join(phone_strings).split()), keep_stress)
    phone_strings = rename_phones(phone_strings, {**new_names, **(phone_names or {})})
    variants = [phones + numbers for phones, numbers in zip(phone_strings, packed_numbers)]
    return PackedEntries.gather(entries.words, variants)


def find_line_number(text: str, word: str, phones: set[str]) -> int | None:
    """The line of a lexicon's text that gives `word` one of `phones`, or else the word's first line."""
    entries = _split_entries(text)
    first_line = None
    for line_number, entry_word, body in zip(entries.line_numbers, entries.words, entries.bodies):
        if entry_word != word:
            continue
        if any(field in phones or without_stress(field) in phones for field in body.split()):
            return line_number
        if first_line is None:
            first_line = line_number
    return first_line


def _split_entries(text: str) -> _Entries:
    """Take each line apart, leaving out comments and the `(2)` that numbers a variant."""
    line_numbers: list[int] = []
    words: list[str] = []
    bodies: list[str] = []
    ambiguous_lines: dict[int, str] = {}  # by the index of their entry
    for line_number, line in enumerate(unicodedata.normalize("NFC", text).split("\n"), start=1):
        fields = line.split()
        if not fields or fields[0].startswith(";;"):
            continue
        has_space_before_tab = "\t" in line and " " in line.partition("\t")[0].strip()
        if has_space_before_tab or "#" in line:
            ambiguous_lines[len(words)] = line
        word = fields[0]
        if word[-1] == ")":
            word = VARIANT_NUMBER.sub("", word)
        line_numbers.append(line_number)
        words.append(word)
        bodies.append(" ".join(fields[1:]))
    entries = _Entries(line_numbers, words, bodies)
    return _resolve_ambiguous_lines(entries, ambiguous_lines) if ambiguous_lines else entries


def _resolve_ambiguous_lines(entries: _Entries, ambiguous_lines: dict[int, str]) -> _Entries:
    """Tell a comment from a `#` phone, and `new york<tab>` from a stray tab, by the other lines' phones."""
    plain_bodies = (body for index, body in enumerate(entries.bodies) if index not in ambiguous_lines)
    known_phones = set(" ".join(plain_bodies).split())
    words = entries.words.copy()
    bodies = entries.bodies.copy()
    for index, line in ambiguous_lines.items():
        fields = _fields_before_comment(line, known_phones)
        word_length = _fields_in_word(line, fields, known_phones)
        words[index] = VARIANT_NUMBER.sub("", "_".join(fields[:word_length]))
        bodies[index] = " ".join(fields[word_length:])
    kept = [index for index, word in enumerate(words) if word]  # a line that is all comment has no word
    return _Entries(
        line_numbers=[entries.line_numbers[index] for index in kept],
        words=[words[index] for index in kept],
        bodies=[bodies[index] for index in kept],
    )


def _fields_before_comment(line: str, known_phones: set[str]) -> list[str]:
    """A `#` starts a comment unless only phones follow it. As the last field, it must be a known phone itself."""
    fields = line.split()
    word, *body = fields
    word_is_hashes = not word.strip("#")
    if word_is_hashes and not (body and known_phones.issuperset(body)):
        return []
    if "#" not in body:
        return fields
    mark = body.index("#")
    after_mark = body[mark + 1 :]
    mark_is_phone = known_phones.issuperset(after_mark) if after_mark else "#" in known_phones
    return fields if mark_is_phone else [word, *body[:mark]]


def _fields_in_word(line: str, fields: list[str], known_phones: set[str]) -> int:
    """How many fields make up the word: 2 in `new york<tab>n u j`, but 1 in `new n<tab>u`."""
    before_tab = line.strip().partition("\t")[0].split()
    has_body_after_tab = len(before_tab) < len(fields)
    if not has_body_after_tab or not known_phones:
        return 1
    body_starts_before_tab = any(field in known_phones or _NUMBER.fullmatch(field) for field in before_tab[1:])
    return 1 if body_starts_before_tab else len(before_tab)


def _detect_columns(bodies: list[str]) -> list[int]:
    """How many numbers each body starts with. A fraction is never a phone, but a digit may be one, as in X-SAMPA.

    `["0.5 2", "1 9 f"]` gives [1, 1], whereas `["2", "1 9 f"]` gives [0, 0].
    """
    leading: dict[int, list[str]] = {}  # by the index of their body
    for index, body in enumerate(bodies):
        if body[:1] in _NUMBER_STARTS:
            numbers = _leading_numbers(body)
            if numbers:
                leading[index] = numbers

    column_counts = [0] * len(bodies)
    on_every_line = len(leading) == len(bodies)
    has_fractions = any(not number.isdigit() for numbers in leading.values() for number in numbers)
    all_start_with_one = on_every_line and all(numbers[0] == "1" for numbers in leading.values())
    if not has_fractions and not all_start_with_one:
        return column_counts

    is_mfa = any(len(numbers) == _MFA_COLUMNS and _has_later_fraction(numbers) for numbers in leading.values())
    # Where only some lines have numbers, a first `1` is a phone if it is one elsewhere.
    one_is_phone = not on_every_line and _has_phone_named_one(bodies, leading)
    for index, numbers in leading.items():
        first = numbers[0]
        if is_mfa and len(numbers) == _MFA_COLUMNS:
            column_counts[index] = _MFA_COLUMNS
        elif _has_later_fraction(numbers):
            column_counts[index] = _MFA_COLUMNS  # too few numbers, which reading them will report
        elif on_every_line or not first.isdigit() or (first == "1" and not one_is_phone):
            column_counts[index] = 1
    return column_counts


def _leading_numbers(body: str) -> list[str]:
    """The fields at the start of a body that look like numbers, up to four."""
    numbers = []
    for field in body.split(" ", maxsplit=_MFA_COLUMNS)[:_MFA_COLUMNS]:
        if not _NUMBER.fullmatch(field):
            break
        numbers.append(field)
    return numbers


def _has_later_fraction(numbers: list[str]) -> bool:
    return not all(map(str.isdigit, numbers[1:]))


def _has_phone_named_one(bodies: list[str], leading: dict[int, list[str]]) -> bool:
    """Whether any body has a `1` after its leading numbers."""
    for index, body in enumerate(bodies):
        number_count = len(leading.get(index, ()))
        if "1" in body.split(" ")[number_count:]:
            return True
    return False


def _split_bodies(entries: _Entries, column_counts: list[int], path: str | Path) -> tuple[list[str], list[str]]:
    """Each entry's phones, and its numbers as `PackedEntries` writes them."""
    phone_strings = entries.bodies.copy()
    packed_numbers = [""] * len(phone_strings)
    for index, count in enumerate(column_counts):
        if count:
            fields = entries.bodies[index].split(" ")
            where = f"{path}, line {entries.line_numbers[index]}"
            packed_numbers[index] = _read_numbers(fields[:count], count, where)
            phone_strings[index] = " ".join(fields[count:])
    return phone_strings, packed_numbers


def _read_numbers(fields: list[str], count: int, where: str) -> str:
    """Check that the fields are `count` numbers, and pack them."""
    if len(fields) < count or not all(map(_NUMBER.fullmatch, fields)):
        raise UserError(
            f"{where}: expected {count} number(s) after the word, found {' '.join(fields)!r}. "
            "Mend the line, or set lexicon_columns= to 0, 1 or 4."
        )
    probability_fields = fields[:2]
    numbers = [float(field.replace(",", ".")) for field in fields]
    probabilities = numbers[:2]
    if not all(0 <= probability <= 1 for probability in probabilities):
        raise UserError(
            f"{where}: {' '.join(probability_fields)} is not a probability between 0 and 1. "
            "Mend the line, or set lexicon_columns=0 if it is a phone."
        )
    probability = max(probabilities[0], _MIN_PROBABILITY)
    if count != _MFA_COLUMNS:
        return pack_numbers(probability, None)
    # MFA takes a correction of zero for none.
    corrections = [min(number, MAX_CORRECTION) if number > 0 else 1.0 for number in numbers[2:]]
    return pack_numbers(probability, probabilities[1], *corrections)


def _require_phones(entries: _Entries, phone_strings: list[str], path: str | Path) -> None:
    if all(phone_strings):
        return
    faults = [
        f"line {line_number}: {word[:_MAX_QUOTED_CHARACTERS]}"
        for line_number, word, phones in zip(entries.line_numbers, entries.words, phone_strings)
        if not phones
    ]
    raise UserError(
        f"{path}, {'; '.join(faults[:_MAX_LISTED_LINES])}: a word with no phones ({len(faults)} in all). "
        "Write its phones after it, separated by spaces, or remove the line."
    )


def _new_phone_names(phones: set[str], keep_stress: bool) -> dict[str, str]:
    """The model's names for silence and noise, such as `spn` for `+NSN+`, and the vowels' names without stress."""
    non_speech = {}
    for phone in phones:
        name = phone.lower().strip("+")
        if name in NON_SPEECH_PHONES:
            non_speech[phone] = NON_SPEECH_PHONES[name]

    unstressed = {phone: without_stress(phone) for phone in phones if without_stress(phone) != phone}
    # Digits mark stress only if most of them sit on ARPAbet vowels. Otherwise they may be tones.
    phones_with_digit = sum(phone[-1].isdigit() for phone in phones)
    is_arpabet = 2 * len(unstressed) > phones_with_digit
    if is_arpabet and not keep_stress:
        return unstressed | non_speech
    return non_speech
