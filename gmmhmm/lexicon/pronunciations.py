"""Pronunciations, and a table that keeps them as text until a word is asked for."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from gmmhmm.errors import UserError

SILENCE = "sil"
SPOKEN_NOISE = "spn"
NON_SPEECH_PHONES = {"sil": SILENCE, "spn": SPOKEN_NOISE, "nsn": SPOKEN_NOISE}  # by the names that users give them

_STRESSED_VOWEL = re.compile(r"(A[AEHOWXY]|AXR|E[HRY]|I[HXY]|O[WY]|U[HWX])[012]", re.IGNORECASE)
_BEFORE_NUMBERS = "  "
_PACKED_NUMBERS = re.compile(rf"{_BEFORE_NUMBERS}[^\t]*")
_PACKED_CORRECTIONS = re.compile(rf"({_BEFORE_NUMBERS}\S+ \S+) \S+ \S+")
MAX_CORRECTION = 1e6
_PACKED_VARIANT = rf"\S+(?: \S+)*(?:{_BEFORE_NUMBERS}\S+(?: \S+(?: \S+ \S+)?)?)?"
_PACKED_VARIANTS = re.compile(rf"{_PACKED_VARIANT}(?:\t{_PACKED_VARIANT})*")


@dataclass(frozen=True)
class Pronunciation:
    """One way to say a word."""

    phones: tuple[str, ...]
    probability: float = 1.0
    silence_after: float | None = None  # the probability that silence follows, if the lexicon gives it
    # Factors by which the word is likelier than usual after a silence, and after another word
    silence_before_correction: float = 1.0
    speech_before_correction: float = 1.0


class PackedEntries(Mapping[str, tuple[Pronunciation, ...]]):
    """Each word's pronunciations, kept as one string, since a run uses few of a large lexicon's entries.

    Tabs separate a word's variants and single spaces their phones. Any numbers follow after two spaces:

        packed["read"] == "R IY D<tab>R EH D  0.5"
    """

    def __init__(self, packed: dict[str, str]) -> None:
        self.packed = packed
        self._unpacked: dict[str, tuple[Pronunciation, ...]] = {}

    @classmethod
    def of(cls, entries: Mapping[str, tuple[Pronunciation, ...]]) -> "PackedEntries":
        """Check and pack any mapping of words to pronunciations. One that is packed already is returned as it is."""
        if isinstance(entries, cls):
            return entries
        for word, variants in entries.items():
            _check_entry(word, variants)
        return cls({word: "\t".join(map(_pack, variants)) for word, variants in entries.items()})

    @classmethod
    def gather(cls, words: Iterable[str], variants: Iterable[str]) -> "PackedEntries":
        """Group packed pronunciations by word. Of those with the same phones, the likeliest is kept."""
        packed: dict[str, str] = {}
        for word, variant in zip(words, variants):
            if word in packed:
                packed[word] = _add_variant(packed[word], variant)
            else:
                packed[word] = variant
        return cls(packed)

    def phones(self) -> set[str]:
        """Every phone that a pronunciation uses."""
        all_variants = "\t".join(self.packed.values())
        return set(_PACKED_NUMBERS.sub("", all_variants).split())

    def phone_strings(self) -> list[str]:
        """Every pronunciation, without its numbers."""
        return _PACKED_NUMBERS.sub("", "\t".join(self.packed.values())).split("\t")

    def first_damaged_word(self) -> str | None:
        """A word whose packed text lacks phones or has a number that is no probability, if there is one."""
        # Few entries differ in their numbers, so each distinct run of numbers is read only once.
        numbers = set(_PACKED_NUMBERS.findall("\t".join(self.packed.values())))
        damaged_numbers = {text for text in numbers if not _are_in_range(text)}
        for word, variants in self.packed.items():
            if not _PACKED_VARIANTS.fullmatch(variants):
                return word
            if damaged_numbers and not damaged_numbers.isdisjoint(_PACKED_NUMBERS.findall(variants)):
                return word
        return None

    def without_phones(self, phones: set[str]) -> "PackedEntries":
        """Without the pronunciations that use any of `phones`, and so without the words that have no other."""
        packed = {}
        for word, variants in self.packed.items():
            kept = [
                variant
                for variant in variants.split("\t")
                if phones.isdisjoint(variant.partition(_BEFORE_NUMBERS)[0].split(" "))
            ]
            if kept:
                packed[word] = "\t".join(kept)
        return PackedEntries(packed)

    def renamed(self, names: Mapping[str, str]) -> "PackedEntries":
        """The table with its phones renamed. Variants that thereby become equal are merged."""
        words = []
        phone_strings = []
        packed_numbers = []
        for word, variants in self.packed.items():
            for variant in variants.split("\t"):
                phones, separator, numbers = variant.partition(_BEFORE_NUMBERS)
                words.append(word)
                phone_strings.append(phones)
                packed_numbers.append(separator + numbers)
        phone_strings = rename_phones(phone_strings, names)
        return self.gather(words, (phones + numbers for phones, numbers in zip(phone_strings, packed_numbers)))

    def __getitem__(self, word: str) -> tuple[Pronunciation, ...]:
        if word not in self._unpacked:
            self._unpacked[word] = tuple(map(_unpack, self.packed[word].split("\t")))
        return self._unpacked[word]

    def __contains__(self, word: object) -> bool:
        return word in self.packed

    def __iter__(self) -> Iterator[str]:
        return iter(self.packed)

    def __len__(self) -> int:
        return len(self.packed)


def pack_numbers(probability: float, silence_after: float | None, *corrections: float) -> str:
    """What follows the phones of a packed pronunciation. Last numbers that have their defaults are left out."""
    if silence_after is not None:
        numbers = [probability, silence_after]
        if any(correction != 1 for correction in corrections):
            numbers += corrections
        return _BEFORE_NUMBERS + " ".join(repr(float(number)) for number in numbers)
    if probability != 1.0:
        return f"{_BEFORE_NUMBERS}{float(probability)!r}"
    return ""


def without_corrections(packed: str) -> str:
    """Any number of packed pronunciations, each with its first two numbers at most."""
    return _PACKED_CORRECTIONS.sub(r"\1", packed)


def rename_phones(phone_strings: list[str], names: Mapping[str, str]) -> list[str]:
    """Rename the phones of many space-separated strings. A phone that `names` lacks stays as it is."""
    if all(old == new for old, new in names.items()):
        return phone_strings
    # One pass serves all the strings, with a newline standing between them as if it were a phone.
    symbols = " \n ".join(phone_strings).split(" ")
    renamed = map(names.get, symbols, symbols)  # each symbol is its own default
    return " ".join(renamed).split(" \n ")


def without_stress(phone: str) -> str:
    """An ARPAbet vowel without its stress digit, and any other phone as it is."""
    return phone[:-1] if _STRESSED_VOWEL.fullmatch(phone) else phone


def _check_entry(word: str, variants: tuple[Pronunciation, ...]) -> None:
    if not variants or not all(variant.phones for variant in variants):
        raise UserError(f"The word {word!r} has no phones. Give it a pronunciation or remove it.")
    symbols = [word] + [phone for variant in variants for phone in variant.phones]
    survives_packing = " ".join(symbols).split() == symbols
    if not survives_packing:
        raise UserError(f"The entry {word!r} has an empty word or phone, or a space in one. Use _.")


def _are_in_range(packed_numbers: str) -> bool:
    limits = (1, 1, MAX_CORRECTION, MAX_CORRECTION)
    try:
        return all(0 <= float(number) <= limit for number, limit in zip(packed_numbers.split(), limits))
    except ValueError:
        return False


def _add_variant(variants: str, new: str) -> str:
    """A word's packed variants with one more, which replaces a less likely one of the same phones."""
    by_phones = {variant.partition(_BEFORE_NUMBERS)[0]: variant for variant in variants.split("\t")}
    phones, _, _ = new.partition(_BEFORE_NUMBERS)
    existing = by_phones.setdefault(phones, new)
    if existing != new and _unpack(new).probability > _unpack(existing).probability:
        by_phones[phones] = new
    return "\t".join(by_phones.values())


def _pack(variant: Pronunciation) -> str:
    corrections = (variant.silence_before_correction, variant.speech_before_correction)
    return " ".join(variant.phones) + pack_numbers(variant.probability, variant.silence_after, *corrections)


def _unpack(text: str) -> Pronunciation:
    phones, _, numbers = text.partition(_BEFORE_NUMBERS)
    try:
        return Pronunciation(tuple(phones.split(" ")), *map(float, numbers.split()))
    except (TypeError, ValueError):
        raise UserError(f"The stored lexicon is damaged at {text!r}. Copy the model again.") from None
