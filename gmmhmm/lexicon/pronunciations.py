"""Pronunciations, and a table that keeps them as text until a word is asked for."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from gmmhmm.errors import UserError

SILENCE = "sil"
SPOKEN_NOISE = "spn"

_STRESSED_VOWEL = re.compile(r"(A[AEHOWXY]|AXR|E[HRY]|I[HXY]|O[WY]|U[HWX])[012]", re.IGNORECASE)
_NUMBERS = re.compile(r"  [^\t]*")


@dataclass(frozen=True)
class Pronunciation:
    phones: tuple[str, ...]
    probability: float = 1.0
    silence_after: float | None = None


class PackedEntries(Mapping[str, tuple[Pronunciation, ...]]):
    """One string for each word, since a run uses few of a large lexicon's entries.

    Tabs separate pronunciations and single spaces phones. Any numbers follow after two spaces.
    """

    def __init__(self, packed: dict[str, str]) -> None:
        self.packed = packed
        self._unpacked: dict[str, tuple[Pronunciation, ...]] = {}

    @classmethod
    def of(cls, entries: Mapping[str, tuple[Pronunciation, ...]]) -> "PackedEntries":
        if isinstance(entries, cls):
            return entries
        for word, variants in entries.items():
            symbols = [word, *(phone for variant in variants for phone in variant.phones)]
            if not variants or not all(variant.phones for variant in variants):
                raise UserError(f"The word {word!r} has no phones. Give it a pronunciation or remove it.")
            if " ".join(symbols).split() != symbols:
                raise UserError(f"The entry {word!r} has an empty word or phone, or a space in one. Use _.")
        return cls({word: "\t".join(map(_pack, variants)) for word, variants in entries.items()})

    @classmethod
    def gather(cls, words: Iterable[str], variants: Iterable[str]) -> "PackedEntries":
        """Group packed pronunciations by word. Of those with the same phones, the likeliest is kept."""
        packed: dict[str, str] = {}
        for word, variant in zip(words, variants):
            if word not in packed:
                packed[word] = variant
                continue
            by_phones = {known.partition("  ")[0]: known for known in packed[word].split("\t")}
            known = by_phones.setdefault(phones := variant.partition("  ")[0], variant)
            if known != variant and _unpack(variant).probability > _unpack(known).probability:
                by_phones[phones] = variant
            packed[word] = "\t".join(by_phones.values())
        return cls(packed)

    def phones(self) -> set[str]:
        return set(_NUMBERS.sub("", "\t".join(self.packed.values())).split())

    def renamed(self, names: Mapping[str, str]) -> "PackedEntries":
        """The table with its phones renamed."""
        rows = [(word, variant.partition("  ")) for word, text in self.packed.items() for variant in text.split("\t")]
        phones = rename_phones([parts[0] for _, parts in rows], names)
        variants = (new + parts[1] + parts[2] for new, (_, parts) in zip(phones, rows))
        return self.gather((word for word, _ in rows), variants)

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


def pack_numbers(probability: float, silence_after: float | None) -> str:
    if silence_after is not None:
        return f"  {float(probability)!r} {float(silence_after)!r}"
    return "" if probability == 1.0 else f"  {float(probability)!r}"


def rename_phones(sequences: list[str], names: Mapping[str, str]) -> list[str]:
    """Rename the phones of many space-separated sequences in one pass."""
    if all(old == new for old, new in names.items()):
        return sequences
    symbols = " \n ".join(sequences).split(" ")
    return " ".join(map(names.get, symbols, symbols)).split(" \n ")


def without_stress(phone: str) -> str:
    return phone[:-1] if _STRESSED_VOWEL.fullmatch(phone) else phone


def _pack(variant: Pronunciation) -> str:
    return " ".join(variant.phones) + pack_numbers(variant.probability, variant.silence_after)


def _unpack(text: str) -> Pronunciation:
    phones, _, numbers = text.partition("  ")
    try:
        return Pronunciation(tuple(phones.split(" ")), *map(float, numbers.split()))
    except (TypeError, ValueError):
        raise UserError(f"The stored lexicon is damaged at {text!r}. Copy the model again.") from None
