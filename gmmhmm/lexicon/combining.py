"""What `lexicon=` names: one lexicon, or several of which a later one's entry wins."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from gmmhmm.errors import UserError
from gmmhmm.lexicon.lexicon import ENGLISH_PHONES, Lexicon, choose_lexicon, english_lexicon
from gmmhmm.lexicon.pronunciations import PackedEntries, without_stress
from gmmhmm.lexicon.stress import has_stress
from gmmhmm.text.folding import caseless

LexiconName = str | Path | Lexicon
LexiconChoice = LexiconName | Sequence[LexiconName]

MODELS_OWN = "model"  # the name of the lexicon that a model has

_BULK = 0.9  # the share of the words that makes one lexicon the base of the others


def training_lexicon(
    choice: LexiconChoice, texts: Iterable[str], *, encoding: str | None, columns: str | int, keep_stress: bool
) -> Lexicon:
    """The lexicon of a model that is yet to be trained. `graphemes` spells the words of `texts`."""
    texts = list(texts)
    parts = []
    for name in lexicon_names(choice):
        if name == MODELS_OWN and not os.path.isfile(MODELS_OWN):
            raise UserError("lexicon= names the model's own lexicon, but there is no model. Name a file, or english.")
        if not isinstance(name, Lexicon):
            name = choose_lexicon(name, texts, encoding=encoding, columns=columns, keep_stress=keep_stress)
        parts.append(name)
    largest = max(parts, key=lambda part: len(part.entries))
    return combined([part if part is largest else _in_phones_of(largest, part) for part in parts])


def lexicon_for_model(
    choice: LexiconChoice,
    own: Lexicon,
    phones: Sequence[str],
    *,
    encoding: str | None = None,
    columns: str | int = "auto",
) -> Lexicon:
    """A lexicon in the `phones` of a trained model, whose `own` lexicon is named `model`."""
    parts = []
    for name in lexicon_names(choice):
        if isinstance(name, Lexicon):
            part = name.for_phones(phones)
        elif name == MODELS_OWN and not os.path.isfile(MODELS_OWN):
            part = own
        elif name == "english" and set(phones).issuperset(ENGLISH_PHONES) and not has_stress(phones):
            part = english_lexicon()  # which is quicker than dropping its stress
        else:
            part = choose_lexicon(name, own.entries, encoding=encoding, columns=columns, keep_stress=True)
            part = part.for_phones(phones)
        parts.append(part)
    return combined(parts)


def combined(parts: Sequence[Lexicon]) -> Lexicon:
    """All their words. A later lexicon's pronunciations replace those of the same word in any case."""
    if len(parts) == 1:
        return parts[0]
    packed = dict(PackedEntries.of(parts[0].entries).packed)
    for part in parts[1:]:
        _override(packed, part)
    largest = max(parts, key=lambda part: len(part.entries))
    return Lexicon(
        PackedEntries(packed),
        graphemes=any(part.graphemes for part in parts),
        base=(largest.base or largest) if len(largest.entries) >= _BULK * len(packed) else None,
        stressed=tuple(source for part in reversed(parts) for source in part.stressed),
    )


def _override(packed: dict[str, str], later: Lexicon) -> None:
    """A word keeps its earlier spelling and place, so that recognised words stay in one case."""
    later_packed = PackedEntries.of(later.entries).packed
    later_keys: dict[str, list[str]] = {}
    for key in later_packed:
        later_keys.setdefault(caseless(key), []).append(key)
    replaced = set()
    for key in packed:
        if rivals := later_keys.get(caseless(key)):
            winner = later.lookup(key)
            packed[key] = later_packed[winner if winner in rivals else rivals[0]]
            if len(rivals) == 1:  # otherwise the later one tells words apart by their case
                replaced.add(rivals[0])
    packed.update((key, variants) for key, variants in later_packed.items() if key not in replaced)


def lexicon_names(choice: LexiconChoice) -> list[LexiconName]:
    names = list(choice) if isinstance(choice, list | tuple) else [choice]
    if not names or not all(isinstance(name, str | os.PathLike | Lexicon) for name in names):
        raise UserError(f"lexicon={choice!r} is not a file, english or graphemes, nor a list of one or more of those.")
    return names  # type: ignore[return-value]


def _in_phones_of(main: Lexicon, part: Lexicon) -> Lexicon:
    """`part` with the case and stress of the phones of `main`. It may also bring phones of its own."""
    if main.graphemes or part.graphemes:
        return part
    available = set(main.phones)
    renaming = part.closest_renaming(available)
    lacking_stress = (set(renaming.values()) - available) & set(map(without_stress, available))
    if lacking_stress:
        raise UserError(
            f"{part.source[0]} has {' '.join(sorted(lacking_stress))} without the stress digits that "
            f"{main.source[0]} has. Add them, or leave out keep_stress=true."
        )
    main_letters = "".join(main.phones)
    case_has_meaning = not (main_letters.isupper() or main_letters.islower())
    if case_has_meaning and any(new.swapcase() == old != new for old, new in renaming.items()):
        return part
    return replace(part, entries=PackedEntries.of(part.entries).renamed(renaming))
