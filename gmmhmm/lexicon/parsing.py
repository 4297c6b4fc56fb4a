"""The lexicon formats of CMU Sphinx, Kaldi and the Montreal Forced Aligner."""

import re
import unicodedata
from pathlib import Path

from gmmhmm.errors import UserError
from gmmhmm.lexicon.pronunciations import (
    SILENCE,
    SPOKEN_NOISE,
    PackedEntries,
    pack_numbers,
    rename_phones,
    without_stress,
)
from gmmhmm.text.tokeniser import VARIANT_NUMBER

_NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_NUMBER_STARTS = frozenset("0123456789.,-+")
_MODEL_PHONES = {"sil": SILENCE, "spn": SPOKEN_NOISE, "nsn": SPOKEN_NOISE}
# A probability that was rounded to zero must still have a logarithm.
_LEAST_PROBABILITY = 1e-5


def parse_lexicon(text: str, path: str | Path, columns: str | int, keep_stress: bool) -> PackedEntries:
    """`columns` is how many numbers stand between a word and its phones: 0, 1, 4 or "auto"."""
    if str(columns) not in ("auto", "0", "1", "4"):
        raise UserError(
            f"lexicon_columns={columns} is not one of auto, 0 (phones only), 1 (a probability first) "
            "and 4 (MFA's four numbers first)."
        )
    lines, words, bodies = _rows(text)
    if not words:
        raise UserError(f"{path} has no entries. A lexicon has a word and its phones on each line.")
    widths = _detect_widths(bodies) if columns == "auto" else [int(columns)] * len(bodies)
    numbers = [""] * len(bodies)
    for index, width in enumerate(widths):
        if width:
            fields = bodies[index].split(" ")
            numbers[index] = _read_numbers(fields[:width], width, f"{path}, line {lines[index]}")
            bodies[index] = " ".join(fields[width:])
    if not all(bodies):
        bare = [f"line {line}: {word[:60]}" for line, word, body in zip(lines, words, bodies) if not body]
        raise UserError(
            f"{path}, {'; '.join(bare[:10])}: a word with no phones ({len(bare)} in all). "
            "Write its phones after it, separated by spaces, or remove the line."
        )
    bodies = rename_phones(bodies, _phone_names(set(" ".join(bodies).split()), keep_stress))
    return PackedEntries.gather(words, map(str.__add__, bodies, numbers))


def line_of(text: str, word: str, phones: set[str]) -> int | None:
    """The line that gives `word` one of `phones`, or else its first line."""
    found = [(line, body) for line, entry, body in zip(*_rows(text)) if entry == word]
    guilty = (line for line, body in found if phones & {*body.split(), *map(without_stress, body.split())})
    return next(guilty, found[0][0] if found else None)


def _rows(text: str) -> tuple[list[int], list[str], list[str]]:
    """Each entry's line number, word, and other fields joined by single spaces."""
    lines: list[int] = []
    words: list[str] = []
    bodies: list[str] = []
    doubtful: dict[int, str] = {}
    for number, line in enumerate(unicodedata.normalize("NFC", text).split("\n"), 1):
        fields = line.split()
        if not fields or fields[0].startswith(";;"):
            continue
        word = fields[0]
        if "#" in line or ("\t" in line and " " in line.partition("\t")[0].strip()):
            doubtful[len(words)] = line
        lines.append(number)
        words.append(VARIANT_NUMBER.sub("", word) if word[-1] == ")" else word)
        bodies.append(" ".join(fields[1:]))
    if not doubtful:
        return lines, words, bodies
    phones = set(" ".join(body for index, body in enumerate(bodies) if index not in doubtful).split())
    for index, line in doubtful.items():
        words[index], bodies[index] = _doubtful_row(line, phones)
    kept = [index for index, word in enumerate(words) if word]
    return [lines[i] for i in kept], [words[i] for i in kept], [bodies[i] for i in kept]


def _doubtful_row(line: str, phones: set[str]) -> tuple[str, str]:
    """Tell a comment from a `#` phone, and `new york<tab>` from a stray tab, by the other lines' phones."""
    fields = line.split()
    if not fields[0].strip("#") and not (fields[1:] and phones.issuperset(fields[1:])):
        return "", ""
    if "#" in fields[1:] and not phones.issuperset(fields[(mark := fields.index("#", 1)) + 1 :] or "#"):
        fields = fields[:mark]
    head = line.strip().partition("\t")[0].split()
    is_phrase = len(head) < len(fields) and phones and not any(f in phones or _NUMBER.fullmatch(f) for f in head[1:])
    cut = len(head) if is_phrase else 1
    return VARIANT_NUMBER.sub("", "_".join(fields[:cut])), " ".join(fields[cut:])


def _leading_numbers(body: str) -> list[str]:
    if body[:1] not in _NUMBER_STARTS:
        return []
    fields = body.split(" ", 4)[:4]
    return fields[: next((i for i, field in enumerate(fields) if not _NUMBER.fullmatch(field)), 4)]


def _detect_widths(bodies: list[str]) -> list[int]:
    """How many numbers each line has. A fraction is never a phone, but a digit may be one, as in X-SAMPA."""
    leading = {index: numbers for index, body in enumerate(bodies) if (numbers := _leading_numbers(body))}
    widths = [0] * len(bodies)
    on_every_line = len(leading) == len(bodies)
    has_fractions = any(not number.isdigit() for numbers in leading.values() for number in numbers)
    if not has_fractions and not (on_every_line and all(numbers[0] == "1" for numbers in leading.values())):
        return widths
    has_four = any(len(numbers) == 4 and not "".join(numbers[1:]).isdigit() for numbers in leading.values())
    # Where only some lines have numbers, a first `1` is a phone if it is one elsewhere.
    one_is_phone = not on_every_line and any(
        "1" in body.split(" ")[len(leading.get(index, ())) :] for index, body in enumerate(bodies)
    )
    for index, numbers in leading.items():
        if has_four and len(numbers) == 4:
            widths[index] = 4
        elif not all(number.isdigit() for number in numbers[1:]):
            widths[index] = 4  # too few numbers, which reading them will report
        elif on_every_line or not numbers[0].isdigit() or (numbers[0] == "1" and not one_is_phone):
            widths[index] = 1
    return widths


def _read_numbers(fields: list[str], width: int, where: str) -> str:
    if len(fields) < width or not all(map(_NUMBER.fullmatch, fields)):
        raise UserError(
            f"{where}: expected {width} number(s) after the word, found {' '.join(fields)!r}. "
            "Mend the line, or set lexicon_columns= to 0, 1 or 4."
        )
    values = [float(field.replace(",", ".")) for field in fields[:2]]
    if not all(0 <= value <= 1 for value in values):
        raise UserError(
            f"{where}: {' '.join(fields[:2])} is not a probability between 0 and 1. "
            "Mend the line, or set lexicon_columns=0 if it is a phone."
        )
    return pack_numbers(max(values[0], _LEAST_PROBABILITY), values[1] if width == 4 else None)


def _phone_names(phones: set[str], keep_stress: bool) -> dict[str, str]:
    """New names for phones. Digits mark stress only if most of them sit on ARPAbet vowels."""
    stressed = {phone: without_stress(phone) for phone in phones if without_stress(phone) != phone}
    is_arpabet = 2 * len(stressed) > sum(phone[-1].isdigit() for phone in phones)
    special = {phone: name for phone in phones if (name := _MODEL_PHONES.get(phone.lower().strip("+")))}
    return {**stressed, **special} if is_arpabet and not keep_stress else special
