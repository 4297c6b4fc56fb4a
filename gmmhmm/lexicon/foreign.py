"""The lexicon of another tool's model, which has its own names for silence and may lack some of the phones."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from gmmhmm.errors import UserError
from gmmhmm.lexicon.combining import MODELS_OWN, LexiconChoice, combined, lexicon_names
from gmmhmm.lexicon.lexicon import Lexicon, english_lexicon
from gmmhmm.lexicon.parsing import parse_lexicon
from gmmhmm.lexicon.pronunciations import PackedEntries
from gmmhmm.text.files import read_text

_MOST_LOST = 0.5  # as a share of a lexicon's words; one that loses more is for another model
_MAX_LISTED = 10


class FittedLexicon(NamedTuple):
    lexicon: Lexicon
    warnings: list[str]


def fitted_lexicon(
    choice: LexiconChoice, phones: Sequence[str], names: Mapping[str, str], *, encoding: str | None, columns: str | int
) -> FittedLexicon:
    """In a model's `phones`, which `names` gives by the other tool's names for them.

    As in MFA, a pronunciation with a phone that the model lacks is left out.
    """
    parts = []
    warnings = []
    for name in lexicon_names(choice):
        if name in ("graphemes", MODELS_OWN):
            raise UserError(f"This model has no words of its own, so lexicon={name} is empty. Name its dictionary.")
        if isinstance(name, Lexicon):
            part = name
        elif name == "english":
            part = english_lexicon(keep_stress=True)
        else:
            text = read_text(name, encoding)
            entries = parse_lexicon(text, name, columns, keep_stress=True, phone_names=names)
            part = Lexicon(entries, source=(str(name), text))
        fitted = _without_missing_phones(part, set(phones))
        parts.append(fitted.lexicon.for_phones(phones))
        warnings += fitted.warnings
    return FittedLexicon(combined(parts), warnings)


def _without_missing_phones(lexicon: Lexicon, available: set[str]) -> FittedLexicon:
    renaming = lexicon.closest_renaming(available)
    missing = {phone for phone, new_name in renaming.items() if available.isdisjoint((phone, new_name))}
    if not missing:
        return FittedLexicon(lexicon, [])
    kept = PackedEntries.of(lexicon.entries).without_phones(missing)
    lost = [word for word in lexicon.entries if word not in kept]
    if len(lost) > _MOST_LOST * len(lexicon.entries):
        return FittedLexicon(lexicon, [])  # which `for_phones` refuses, naming the phones
    warning = (
        f"The model lacks the phones {' '.join(sorted(missing))}, so the pronunciations of {lexicon.source[0]} that "
        "have them were left out."
    )
    if lost:
        warning += f" {len(lost)} word(s) had no other, such as {', '.join(lost[:_MAX_LISTED])}."
    return FittedLexicon(replace(lexicon, entries=kept), [warning])
