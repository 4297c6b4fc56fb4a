"""The words that `g2p apply` reads, and the lexicon that it writes."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from gmmhmm.errors import UserError
from gmmhmm.lexicon.pronunciations import Pronunciation
from gmmhmm.text.bare_words import VARIANT_NUMBER
from gmmhmm.text.files import numbered_lines
from gmmhmm.text.folding import composed
from gmmhmm.text.punctuation import trim

_MIN_WRITTEN_PROBABILITY = 1e-4


def read_words(path: str | Path, encoding: str | None) -> list[str]:
    """The distinct words of a file, in order. A word alone on its line stays as it is written, as `'em` or `etc.`

    Other lines are running text, whose words lose the punctuation around them.
    """
    words = []
    for _, line in numbered_lines(path, encoding):
        tokens = [VARIANT_NUMBER.sub("", token) for token in composed(line).split()]
        words += tokens if len(tokens) == 1 else [trim(token).word for token in tokens]
    words = [word for word in dict.fromkeys(words) if word]
    if not words:
        raise UserError(f"{path} has no words. Give a text file with a word on each line.")
    return words


def lexicon_text(guesses: Mapping[str, Sequence[Pronunciation]], *, probabilities: bool) -> str:
    """A line for each pronunciation, with tabs between its word, any probability, and its phones."""
    # 1 is a phone in X-SAMPA, but a reader takes it for a probability if every line begins so.
    is_ambiguous = all(variant.phones[0] == "1" for variants in guesses.values() for variant in variants)
    lines = []
    for word, variants in guesses.items():
        for variant in variants:
            number = f"{max(variant.probability, _MIN_WRITTEN_PROBABILITY):.4f}\t"
            lines.append(f"{word}\t{number if probabilities or is_ambiguous else ''}{' '.join(variant.phones)}\n")
    return "".join(lines)
