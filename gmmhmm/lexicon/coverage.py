"""How far a lexicon covers a corpus: what had to be guessed, what stays unknown, and what to advise."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from gmmhmm.lexicon.guessing import Entries
from gmmhmm.lexicon.lexicon import ENGLISH_PHONES, Lexicon
from gmmhmm.lexicon.phrase import may_be_noise, readings_of
from gmmhmm.lexicon.pronouncer import Pronouncer
from gmmhmm.lexicon.pronunciations import Pronunciation, without_stress

_LACKING_SHARE = 0.3  # of the running words, above which a file was probably meant as an addition


@dataclass(frozen=True)
class Coverage:
    """Each count is of tokens, and the commonest comes first."""

    added: Entries  # all that the texts need beyond the lexicon, as `Pronouncer.read` takes it
    guessed_words: dict[str, int]  # by their keys in `added`
    optional_guesses: frozenset[str]  # those of them that may not have been spoken at all
    unknown_words: dict[str, int]  # as they were written; these are spoken noise
    warnings: list[str]

    @classmethod
    def of(cls, pronouncer: Pronouncer, texts: Sequence[str], added: Entries | None = None) -> "Coverage":
        """With `added`, nothing is guessed anew."""
        lexicon = pronouncer.lexicon
        entries: dict[str, tuple[Pronunciation, ...]] = {}
        guessed: Counter[str] = Counter()
        unknown: Counter[str] = Counter()
        required: set[str] = set()
        lacking = 0
        total = 0
        for pronounced in pronouncer.read_in_batches(texts, added):
            entries.update(pronounced.added)
            for text in pronounced.texts:
                total += len(text.tokens)
                for token, term in zip(text.tokens, text.terms):
                    if (isinstance(term, str) and term not in entries) or token.is_comment:
                        continue
                    if may_be_noise(term):
                        unknown[token.written] += 1
                    words = dict.fromkeys(word for reading in readings_of(term) for word in reading)
                    guesses = [word for word in words if word and pronouncer.is_guess(word)]
                    guessed.update(guesses)
                    if not token.optional:
                        required.update(guesses)
                    lacking += token.is_unknown or token.word in guessed
        warnings = [*_reasons(pronouncer, list(unknown)), *_lone_file_advice(lexicon, lacking, total)]
        return cls(
            added=entries,
            guessed_words=dict(guessed.most_common()),
            optional_guesses=frozenset(guessed.keys() - required),
            unknown_words=dict(unknown.most_common()),
            warnings=warnings,
        )


def refusal_warning(refusal: str) -> str:
    """What a run reports of a `Guesser.refusal`."""
    return f"No pronunciations were guessed. {refusal}"


def _reasons(pronouncer: Pronouncer, unknown: list[str]) -> list[str]:
    """Why words were not guessed, and why numbers were not read."""
    reasons = []
    if unknown and pronouncer.guesser.refusal:
        reasons.append(refusal_warning(pronouncer.guesser.refusal))
    number = next((word for word in unknown if word.isdecimal()), None)
    if number and pronouncer.settings.language is None and pronouncer.language is None:
        reasons.append(
            f"Numbers such as {number} were not read. Name their language, as in language=en or language=de."
        )
    return reasons


def _lone_file_advice(lexicon: Lexicon, lacking: int, total: int) -> list[str]:
    if not lexicon.is_from_file or lacking <= _LACKING_SHARE * total:
        return []
    name = lexicon.source[0]
    if {without_stress(phone).upper() for phone in lexicon.phones}.issubset(ENGLISH_PHONES):
        setting = f"lexicon=[english,{name}]"
    else:
        setting = f"lexicon=[MAIN.dict,{name}], or lexicon=[model,{name}] for a trained model's own"
    return [
        f"{name} lacks {lacking} of the {total} words. Given alone, it is the whole lexicon. "
        f"To add it to another, list both: {setting}"
    ]
