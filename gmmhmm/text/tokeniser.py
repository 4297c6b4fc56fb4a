"""Running text cut into words, with or without a lexicon to consult."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby

Lookup = Callable[[str], str | None]

_MARKERS = frozenset({"<s>", "</s>", "<sil>", "<eps>"})
_APOSTROPHES = "'’‘ʼ`´′＇"
_HYPHENS = "-‐‑"
# Soft hyphens, joiners and direction marks change how a word is drawn, not which word it is.
_INVISIBLE = "\u00ad\u200c\u200d\u200e\u200f\u2060"
_PLAIN_FORMS = {
    **dict.fromkeys(map(ord, _APOSTROPHES), "'"),
    **dict.fromkeys(map(ord, _HYPHENS), "-"),
    **dict.fromkeys(map(ord, _INVISIBLE), ""),
}
_ANNOTATION = r"\[[^\[\]\n]{1,40}\]|<[^<>\s][^<>\n]{0,40}>|\{[^{}\n]{1,40}\}|\+\+\w{1,40}\+\+"
_ANNOTATIONS = re.compile(f"({_ANNOTATION})")
_CHUNKS = re.compile(rf"(?:{_ANNOTATION}|[^\s\u200b])+")
VARIANT_NUMBER = re.compile(r"(?<=.)\(\d+\)$")

# Han and kana, where one character is about a syllable; then Thai, Lao, Myanmar and Khmer.
_SYLLABIC = "\u3005-\u3007\u3040-\u30ff\u3400-\u9fff\uf900-\ufaff\uff66-\uff9f\U00020000-\U000323af"
_UNSPACED = f"{_SYLLABIC}\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff"
_UNSPACED_RUNS = re.compile(f"([{_UNSPACED}]+)")
_SYLLABLES = re.compile(f"([{_SYLLABIC}][\u3099\u309a\uff9e\uff9fゃゅょャュョー]*)")
_LONGEST_UNSPACED_WORD = 24


@dataclass(frozen=True)
class Token:
    """A word as the user wrote it, and its lexicon entry. None is modelled as spoken noise."""

    written: str
    word: str | None


def plain(text: str) -> str:
    """`text` in one normal form, with one kind of apostrophe and hyphen."""
    return text if text.isascii() and "`" not in text else unicodedata.normalize("NFKC", text.translate(_PLAIN_FORMS))


def lower(text: str) -> str:
    # Lowering the Turkish İ leaves a combining dot behind.
    return plain(text).lower().replace("i\u0307", "i")


def fold(text: str) -> str:
    """Equal for all ways to write a word. Going by upper case also unites ß with ss, and ı with i."""
    return unicodedata.normalize("NFC", lower(text).upper())


def tokenize(text: str, lookup: Lookup) -> list[Token]:
    """Each chunk between spaces is looked up whole, and is taken apart only as far as needed."""
    return [token for chunk in _CHUNKS.findall(text) for token in _chunk_tokens(chunk, lookup)]


def written_words(text: str) -> list[str]:
    """Words without punctuation or annotations such as `[laughter]`. Han and kana count one by one."""
    words = []
    for chunk in _ANNOTATIONS.sub(" ", text).split():
        if chunk.isascii() and chunk.isalnum():
            words.append(chunk)
            continue
        for piece in _split(VARIANT_NUMBER.sub("", chunk), _APOSTROPHES):
            words += filter(None, (_trim(part)[1] for part in _SYLLABLES.split(piece)))
    return words


def normalise_words(text: str) -> list[str]:
    """The words that error rates compare: in lower case, without punctuation or annotations."""
    return [lower(word).replace("ß", "ss") for word in written_words(text)]


def has_words(text: str) -> bool:
    spoken = _ANNOTATIONS.sub(lambda match: "" if match[0].lower() in _MARKERS else match[0], text)
    return any(map(str.isalnum, spoken))


def spell(word: str) -> tuple[str, ...]:
    """The letters of a word, or none if it holds digits, whose reading its spelling does not give."""
    if any(character.isnumeric() and not character.isalpha() for character in word):
        return ()
    letters = ""
    for character in lower(word).replace("ς", "σ"):
        if "가" <= character <= "힣":  # a Hangul block is two or three letters
            letters += unicodedata.normalize("NFD", character)
        elif unicodedata.category(character)[0] in "LM":
            letters += character
    return tuple(letters)


def _chunk_tokens(chunk: str, lookup: Lookup) -> Iterator[Token]:
    if chunk.lower() in _MARKERS:
        return
    if (word := lookup(chunk)) is not None:
        yield Token(chunk, word)
        return
    for index, part in enumerate(_ANNOTATIONS.split(VARIANT_NUMBER.sub("", chunk))):
        if index % 2 == 0:
            yield from _word_tokens(part, lookup)
        elif part.lower() not in _MARKERS:
            yield Token(part, lookup(part))


def _word_tokens(text: str, lookup: Lookup) -> list[Token]:
    if (token := _trimmed_token(text, lookup)) is not None and token.word is not None:
        return [token]
    pieces = _split(text, f"{_APOSTROPHES}{_HYPHENS}._")
    return [token for piece in pieces for token in _compound_tokens(piece, lookup)]


def _compound_tokens(text: str, lookup: Lookup) -> list[Token]:
    """A compound stays one token, unless splitting it finds a known word."""
    whole = _trimmed_token(text, lookup)
    if whole is None:
        return []
    if whole.word is not None:
        return [whole]
    parts = [token for part in _split(text, _APOSTROPHES) for token in _simple_tokens(part, lookup)]
    return parts if any(part.word is not None for part in parts) else [whole]


def _simple_tokens(text: str, lookup: Lookup) -> list[Token]:
    tokens = []
    for index, run in enumerate(_UNSPACED_RUNS.split(text)):
        if index % 2:
            tokens += _segment(run, lookup)
        elif (token := _trimmed_token(run, lookup)) is not None:
            tokens += _elision_tokens(token, lookup)
    return tokens


def _elision_tokens(token: Token, lookup: Lookup) -> list[Token]:
    """`l'homme` as `l'` and `homme`, where the lexicon lists those and not the whole."""
    cut = next((index + 1 for index, mark in enumerate(token.written) if mark in _APOSTROPHES), 0)
    if token.word is not None or not cut:
        return [token]
    parts = [Token(part, lookup(part)) for part in (token.written[:cut], token.written[cut:])]
    return parts if all(part.word is not None for part in parts) else [token]


def _segment(run: str, lookup: Lookup) -> list[Token]:
    """Cut text without spaces so as to leave the fewest unknown characters, then the fewest words."""
    costs = [(0, 0)] * (len(run) + 1)
    steps = [Token("", None)] * len(run)
    for start in reversed(range(len(run))):
        unknown, count = costs[start + 1]
        costs[start], steps[start] = (unknown + 1, count + 1), Token(run[start], None)
        for end in range(start + 1, min(start + _LONGEST_UNSPACED_WORD, len(run)) + 1):
            cost = (costs[end][0], costs[end][1] + 1)
            if cost <= costs[start] and (word := lookup(run[start:end])) is not None:
                costs[start], steps[start] = cost, Token(run[start:end], word)
    tokens: list[Token] = []
    position = 0
    while position < len(run):
        token = steps[position]
        position += len(token.written)
        if token.word is None and tokens and tokens[-1].word is None:
            token = Token(tokens.pop().written + token.written, None)
        tokens.append(token)
    return tokens


def _trimmed_token(text: str, lookup: Lookup) -> Token | None:
    """The word inside punctuation. It keeps the nearest marks if its entry does: `'em`, `Mr.`, `C++`."""
    before, core, after = _trim(text)
    if not core:
        return None
    lead, trail = before[-1:], after[:1]
    forms = [lead + core + after[:2], lead + core + trail, core + after[:2], core + trail, lead + core, core]
    if lead and lead in _APOSTROPHES and any(mark in _APOSTROPHES for mark in after):
        forms.insert(0, core)  # single quotes
    for form in dict.fromkeys(forms):
        if (word := lookup(form)) is not None:
            return Token(form, word)
    return Token(core, None)


def _in_word(character: str) -> bool:
    return character.isalnum() or unicodedata.category(character)[0] == "M"


def _trim(text: str) -> tuple[str, str, str]:
    """Leading punctuation, the word, and trailing punctuation."""
    start, end = 0, len(text)
    while start < end and not text[start].isalnum():
        start += 1
    while start < end and not _in_word(text[end - 1]):
        end -= 1
    return text[:start], text[start:end], text[end:]


def _split(text: str, joiners: str) -> list[str]:
    """Split at punctuation other than `joiners`. A number such as 3,000.5 or 12:30 stays whole."""

    def joins(index: int) -> bool:
        character = text[index]
        if _in_word(character) or character in joiners or character in _INVISIBLE:
            return True
        return character in ".,:" and text[index - 1 : index].isdigit() and text[index + 1 : index + 2].isdigit()

    return ["".join(text[index] for index in run) for joined, run in groupby(range(len(text)), joins) if joined]
