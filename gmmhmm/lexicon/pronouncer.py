"""The one way from text to words with pronunciations, for training, aligning and validating alike."""

from collections import ChainMap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from gmmhmm.lazy import cached_property
from gmmhmm.lexicon.english import is_english
from gmmhmm.lexicon.g2p.alphabet import Casing, detect_casing
from gmmhmm.lexicon.guessing import Entries, Guesser
from gmmhmm.lexicon.lexicon import ENGLISH_PHONES, Lexicon, english_lexicon
from gmmhmm.lexicon.phrase import Phrase, Term
from gmmhmm.lexicon.pronunciations import NON_SPEECH_PHONES, Pronunciation, without_stress
from gmmhmm.lexicon.settings import NO_LANGUAGE, WordSettings
from gmmhmm.lexicon.stress import Phones, StressLabels, has_stress, with_stress_of
from gmmhmm.text.folding import composed, lower, plain
from gmmhmm.text.tokens import LeftOut, ParsedText, Token

# Phones that are given in place have an entry under a key such as /T|AH0/, which no spelling can be.
_IN_PLACE = "/"
_BETWEEN_PHONES = "|"

_BATCH_TEXTS = 1000


class PronouncedText(NamedTuple):
    """One transcript. A token that was guessed has a `word`, and one that is unknown still is spoken noise."""

    tokens: list[Token]
    terms: list[Term]  # one for each token
    left_out: list[LeftOut]
    error: str | None  # why it cannot be aligned


@dataclass(frozen=True)
class Pronounced:
    """Several transcripts, and the entries that they need beyond the lexicon's."""

    texts: list[PronouncedText]
    lexicon: Lexicon
    added: Entries  # guesses, phones given in place, and spellings in a lexicon of graphemes

    @cached_property
    def entries(self) -> Entries:
        """Of every word of every term."""
        return ChainMap(dict(self.added), self.lexicon.entries)  # type: ignore[arg-type]


class Pronouncer:
    """A lexicon and a model's phones, with the settings for all that the lexicon lacks. Threads may share it."""

    def __init__(self, lexicon: Lexicon, phones: Sequence[str], settings: WordSettings) -> None:
        self.lexicon = lexicon
        self.settings = settings
        self.guesser = Guesser(lexicon, phones, settings.cache)
        self._phones = tuple(phones)

    @cached_property
    def language(self) -> str | None:
        """In which numbers and symbols are read, if any."""
        if self.settings.language is None:
            return "en" if is_english(self.lexicon) else None
        return None if self.settings.language == NO_LANGUAGE else self.settings.language

    def read(self, texts: Sequence[str], added: Entries | None = None) -> Pronounced:
        """With `added` from an earlier reading, those entries serve and nothing is guessed."""
        lexicon = self.lexicon.extended(texts, self._phones)
        parsed = [lexicon.parse(text, self.language) for text in texts]
        if added is None:
            distinct = dict.fromkeys(token for text in parsed for token in text.tokens if not self._is_plain(token))
            added = self._new_entries(distinct)
        return Pronounced([self._pronounced(text, added) for text in parsed], self.lexicon, added)

    def read_in_batches(self, texts: Sequence[str], added: Entries | None = None) -> Iterator[Pronounced]:
        """As `read`, for a corpus whose tokens may not all fit in memory."""
        for first in range(0, len(texts), _BATCH_TEXTS):
            yield self.read(texts[first : first + _BATCH_TEXTS], added)

    def is_guess(self, word: str | None) -> bool:
        """Whether a word of a term has a guessed pronunciation."""
        if word is None or self.lexicon.graphemes:
            return False
        return word not in self.lexicon.entries and not is_given_in_place(word)

    def _is_plain(self, token: Token) -> bool:
        """Whether it is one entry of the lexicon and no more, as nearly all are."""
        return token.word in self.lexicon.entries and not (token.readings or token.phones or token.optional)

    def _new_entries(self, tokens: Iterable[Token]) -> Entries:
        in_place = {}
        missing = []
        for token in tokens:
            if token.phones and (phones := self._in_model_phones(token.phones)):
                in_place[_in_place_key(token.phones)] = (Pronunciation(phones),)
            elif not token.phones:
                words = (word for reading in self._readings(token) for word in reading)
                missing += [word for word in words if word not in self.lexicon.entries]
        if self.lexicon.graphemes:
            spelt = Lexicon({}, graphemes=True).extended(missing, self._phones).entries
            return in_place | {word: spelt[word] for word in missing if word in spelt}
        return in_place | dict(self.guesser.guess(missing) if self.settings.g2p else {})

    def _readings(self, token: Token) -> Iterator[tuple[str, ...]]:
        """The keys of each way to speak a token, though some may turn out to have no entry."""
        if token.phones:
            yield (_in_place_key(token.phones),)
            return
        if token.word is not None:
            yield (token.word,)
        elif token.is_unknown or _may_be_word(token):
            yield (self.new_key(token.written),)
        for reading in token.readings:
            yield tuple(map(self._spoken_key, reading))

    def _spoken_key(self, spelling: str) -> str:
        """Of a word in a reading. Few lexicons tell the letter `a.` from the article."""
        bare = spelling.replace(".", "")
        return self.lexicon.lookup(spelling) or self.lexicon.lookup(bare) or self.new_key(bare)

    def new_key(self, spelling: str) -> str:
        """Of a word that the lexicon lacks. It is in lower case, so that a word has one guess to correct.

        Case stays where it tells letters apart, as in Buckwalter's transliteration.
        """
        if spelling != spelling.lower() and self._casing == "kept":
            return "_".join(plain(spelling).split())
        if "I" in spelling and self._casing == "turkic":
            spelling = spelling.replace("I", "ı")
        return "_".join(lower(spelling).split())

    @cached_property
    def _casing(self) -> Casing:
        return "ignored" if self.lexicon.graphemes else detect_casing(self.lexicon.entries)

    def _pronounced(self, text: ParsedText, added: Entries) -> PronouncedText:
        tokens = []
        terms: list[Term] = []
        error = None
        for token in text.tokens:
            if self._is_plain(token):
                tokens.append(token)
                terms.append(token.word)
                continue
            readings = tuple(
                reading
                for reading in dict.fromkeys(self._readings(token))
                if all(word in added or word in self.lexicon.entries for word in reading)
            )
            if token.phones and not readings:
                error = error or self._stray_phones_error(token)
            own_key = self.new_key(token.written)
            is_guessed = token.word is None and own_key in added and (own_key,) in readings
            tokens.append(_settled(token, own_key if is_guessed else token.word, readings))
            or_noise = ((None,),) if _may_be_word(token) and not is_guessed else ()
            terms.append(_term(token, or_noise + readings))
        return PronouncedText(tokens, terms, text.left_out, error)

    def _in_model_phones(self, phones: Phones) -> Phones | None:
        """Without stress or in another case, if that makes them fit."""
        named = tuple(NON_SPEECH_PHONES.get(phone.lower(), composed(phone)) for phone in phones)
        available = {*self._phones, *NON_SPEECH_PHONES.values()}
        letters = "".join(set(self._phones) - set(NON_SPEECH_PHONES.values()))
        if letters.isupper() or letters.islower():  # otherwise case has a meaning, as in X-SAMPA
            recase = str.upper if letters.isupper() else str.lower
            named = tuple(phone if phone in available else recase(phone) for phone in named)
        fitted = tuple(phone if phone in available else without_stress(phone) for phone in named)
        return fitted if available.issuperset(fitted) else None

    def _stray_phones_error(self, token: Token) -> str:
        stray = [phone for phone in token.phones if self._in_model_phones((phone,)) is None]
        return (
            f"the phones given for {token.written} include {' '.join(stray or token.phones)}, which the model lacks. "
            f"Separate phones by spaces, and choose among: {' '.join(self._phones)}"
        )

    @cached_property
    def stress(self) -> StressLabels | None:
        """Where stress digits come from, if the model's phones lack them and a lexicon has them."""
        if has_stress(self._phones):
            return None
        sources = list(self.lexicon.stressed)
        is_arpabet = {phone.upper() for phone in self._phones}.issuperset(ENGLISH_PHONES)
        if is_arpabet and is_english(self.lexicon):
            sources.append(english_lexicon(keep_stress=True))
        return StressLabels(sources) if sources else None

    def labels(self, word: str | None, phones: Phones) -> Phones:
        """What to call the phones of one pronunciation of an entry."""
        if word is None or not self.settings.keep_stress or has_stress(phones):
            return phones
        if is_given_in_place(word):
            return with_stress_of(tuple(word[1:-1].split(_BETWEEN_PHONES)), phones)
        if self.stress is None:
            return phones
        return self.stress.listed(word, phones) if word in self.lexicon.entries else self.stress.predicted(phones)


def is_given_in_place(word: str) -> bool:
    """Whether a key of `Pronounced.added` stands for phones from a transcript."""
    return word.startswith(_IN_PLACE) and word.endswith(_IN_PLACE)


def _in_place_key(phones: Phones) -> str:
    return _IN_PLACE + _BETWEEN_PHONES.join(phones) + _IN_PLACE


def _may_be_word(token: Token) -> bool:
    """Whether a token that has readings, as `ZOE` has Z O E, may also be a word that the lexicon lacks."""
    is_spelt = any(map(str.isalpha, token.written)) and not any(map(str.isdigit, token.written))
    return token.word is None and bool(token.readings) and is_spelt and "." not in token.written


def _settled(token: Token, word: str | None, readings: tuple[tuple[str, ...], ...]) -> Token:
    """The token with its guess, if any, and with only those readings that can be pronounced."""
    if token.phones:
        return token
    return replace(token, word=word, readings=tuple(reading for reading in readings if reading != (word,)))


def _term(token: Token, readings: tuple[tuple[str | None, ...], ...]) -> Term:
    if token.optional:
        return Phrase(readings or ((None,),), optional=True, tied=token.tied)
    if not readings:
        return None
    is_one_word = len(readings) == 1 and len(readings[0]) == 1
    return readings[0][0] if is_one_word else Phrase(readings)
