"""How the tokens of a corpus will be read, for `validate`."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from gmmhmm.lexicon.guessing import Entries
from gmmhmm.lexicon.phrase import Term, is_noise, may_be_noise, readings_of
from gmmhmm.lexicon.pronouncer import PronouncedText, is_given_in_place
from gmmhmm.text.folding import caseless
from gmmhmm.text.tokens import LeftOut


@dataclass(frozen=True)
class ListedToken:
    """A token that is not simply a word of the lexicon."""

    written: str
    count: int
    spoken_as: list[str]  # sequences of words or of phones, likeliest first


@dataclass(frozen=True)
class ListedLeftOut:
    """A part of the transcripts that is not speech."""

    kind: str
    text: str
    count: int


@dataclass
class TokenSurvey:
    """Counts that grow by `add`. Each list that it gives has the commonest first."""

    terms: Counter[Term] = field(default_factory=Counter)
    _tokens: Counter[tuple[str, Term]] = field(default_factory=Counter)  # as written; comments are in `_left_out`
    _asides: Counter[str] = field(default_factory=Counter)
    _left_out: Counter[LeftOut] = field(default_factory=Counter)

    def add(self, text: PronouncedText) -> None:
        self.terms.update(text.terms)
        self._left_out.update(text.left_out)
        asides: list[str] = []
        for token, term in zip(text.tokens, text.terms):
            if token.is_comment:
                continue
            self._tokens[token.written, term] += 1
            if token.tied and asides:
                asides[-1] += f" {token.written}"
            elif token.optional:
                asides.append(token.written)
        self._asides.update(asides)

    def unknown_words(self) -> dict[str, int]:
        """Counted whatever the case, under the first spelling seen."""
        first_spellings: dict[str, str] = {}
        counts: Counter[str] = Counter()
        for (written, term), count in self._tokens.items():
            if may_be_noise(term):
                counts[first_spellings.setdefault(caseless(written), written)] += count
        return dict(counts.most_common())

    def readings(self, entries: Entries) -> list[ListedToken]:
        """The tokens that are read as other words, or as phones that the transcript gives."""

        def shown(word: str | None) -> str:
            if word is None:
                return "(noise)"
            return f"/{' '.join(entries[word][0].phones)}/" if is_given_in_place(word) else word.lower()

        counts: Counter[tuple[str, tuple[str, ...]]] = Counter()
        for (written, term), count in self._tokens.items():
            ways = tuple(" ".join(map(shown, reading)) for reading in readings_of(term))
            if not is_noise(term) and list(map(caseless, ways)) != [caseless(written)]:
                counts[written, ways] += count
        return [ListedToken(written, count, list(ways)) for (written, ways), count in counts.most_common()]

    def optional_words(self) -> dict[str, int]:
        """Each run of words that the audio may lack."""
        return dict(self._asides.most_common())

    def left_out(self) -> list[ListedLeftOut]:
        return [ListedLeftOut(item.kind, item.text, count) for item, count in self._left_out.most_common()]


def listed_guesses(counts: Mapping[str, int], entries: Entries) -> list[ListedToken]:
    """The words of `counts`, each with its guessed phones."""
    return [
        ListedToken(word, count, [" ".join(variant.phones) for variant in entries[word]])
        for word, count in counts.items()
    ]
