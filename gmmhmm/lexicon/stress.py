"""Stress digits for the labels of vowels, where the model's phones have none."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from gmmhmm.lazy import cached_property
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.lexicon.pronunciations import PackedEntries, without_stress

Phones = tuple[str, ...]

_FEWEST_ANALOGUES = 3
_MOST_ANALOGUES = 4000  # that are compared with one word
_VOTE_GROWTH = 3.0  # for each phone that an analogue shares with the word, at its start or end


class StressLabels:
    """Gives the digits that lexicons have for a pronunciation, or those of the words that are most like it."""

    def __init__(self, sources: Sequence[Lexicon]) -> None:
        """`sources` have stress, and the first that has a pronunciation counts."""
        self._sources = sources

    def listed(self, word: str, phones: Phones) -> Phones:
        """Of variants that differ only in stress, the likeliest. `phones` as they are if no lexicon has them."""
        for source in self._sources:
            matches = [variant for variant in source.pronunciations(word) if _bare(variant.phones) == _bare(phones)]
            if matches:
                return with_stress_of(max(matches, key=lambda variant: variant.probability).phones, phones)
        return phones

    def predicted(self, phones: Phones) -> Phones:
        """By a vote of the words that have the same vowels, or failing those the same last vowels and as many."""
        bare = _bare(phones)
        vowels = tuple(phone for phone in bare if phone in self._commonest_digits)
        candidates = self._by_vowels.get(len(vowels), {})
        analogues: list[str] = []
        for shared in range(len(vowels), 0, -1):
            analogues = [
                text for key, texts in candidates.items() if key[-shared:] == vowels[-shared:] for text in texts
            ]
            if len(analogues) >= _FEWEST_ANALOGUES:
                break

        votes: dict[Phones, float] = defaultdict(float)
        for text in analogues[:: 1 + len(analogues) // _MOST_ANALOGUES]:
            stressed = text.split()
            other = [self._bare_names[phone] for phone in stressed]
            digits = tuple(phone[-1] for phone, name in zip(stressed, other) if name in self._commonest_digits)
            votes[digits] += _VOTE_GROWTH ** (_shared_start(bare, other) + _shared_start(bare[::-1], other[::-1]))
        best = iter(max(votes, key=votes.__getitem__, default=[self._commonest_digits[vowel] for vowel in vowels]))
        return tuple(
            phone + next(best) if name in self._commonest_digits else phone for phone, name in zip(phones, bare)
        )

    @cached_property
    def _examples(self) -> list[str]:
        """The pronunciations of the largest source."""
        largest = max(self._sources, key=lambda source: len(source.entries))
        return PackedEntries.of(largest.entries).phone_strings()

    @cached_property
    def _phone_counts(self) -> Counter[str]:
        return Counter(" ".join(self._examples).split())

    @cached_property
    def _bare_names(self) -> dict[str, str]:
        return {phone: without_stress(phone).upper() for phone in self._phone_counts}

    @cached_property
    def _commonest_digits(self) -> dict[str, str]:
        """By vowel."""
        rarest_first = [phone for phone, _ in reversed(self._phone_counts.most_common())]
        return {self._bare_names[phone]: phone[-1] for phone in rarest_first if without_stress(phone) != phone}

    @cached_property
    def _by_vowels(self) -> dict[int, dict[Phones, list[str]]]:
        """The examples whose vowels all have digits, by the number of those and then by which they are."""
        vowel_of = {phone: name for phone, name in self._bare_names.items() if name in self._commonest_digits}
        unmarked = {phone for phone in vowel_of if without_stress(phone) == phone}
        table: dict[int, dict[Phones, list[str]]] = defaultdict(lambda: defaultdict(list))
        for text in self._examples:
            phones = text.split()
            if unmarked.isdisjoint(phones):
                vowels = tuple(vowel_of[phone] for phone in phones if phone in vowel_of)
                table[len(vowels)][vowels].append(text)
        return table


def with_stress_of(stressed: Phones, phones: Phones) -> Phones:
    """`phones` with the digits of `stressed`: ("AH0", "B") and ("ah", "b") give ("ah0", "b")."""
    return tuple(
        without_stress(phone) + source[-1] if without_stress(source) != source else phone
        for source, phone in zip(stressed, phones, strict=True)
    )


def has_stress(phones: Sequence[str]) -> bool:
    return any(without_stress(phone) != phone for phone in phones)


def _bare(phones: Sequence[str]) -> Phones:
    return tuple(without_stress(phone).upper() for phone in phones)


def _shared_start(first: Sequence[str], second: Sequence[str]) -> int:
    for count, (one, other) in enumerate(zip(first, second)):
        if one != other:
            return count
    return min(len(first), len(second))
