"""Running text cut into words, with or without a lexicon to consult."""

import re
import unicodedata
from collections.abc import Iterator

from gmmhmm.text.folding import APOSTROPHES, HYPHENS, lower
from gmmhmm.text.punctuation import split_at_punctuation, trim
from gmmhmm.text.tokens import Lookup, ParsedText, Token
from gmmhmm.text.writing_systems import SYLLABIC, UNSPACED

VARIANT_NUMBER = re.compile(r"(?<=.)\(\d+\)$")  # the (2) of `read(2)`

_SENTENCE_MARKERS = frozenset({"<s>", "</s>"})
_PAUSE_MARKERS = frozenset({"<sil>", "<eps>"})  # unless the lexicon makes words of them
_ANNOTATION = "|".join(
    [
        r"\[[^\[\]\n]{1,40}\]",  # [laughter]
        r"<[^<>\s][^<>\n]{0,40}>",  # <unk>
        r"\{[^{}\n]{1,40}\}",  # {breath}
        r"\+\+\w{1,40}\+\+",  # ++UM++
    ]
)
# What lies between spaces, though an annotation may hold some.
_CHUNKS = re.compile(rf"(?:{_ANNOTATION}|[^\s\u200b])+")

# Each of these is one group, so that `split` gives the matches too, at the odd positions.
_ANNOTATIONS = re.compile(f"({_ANNOTATION})")
_UNSPACED_RUNS = re.compile(f"([{UNSPACED}]+)")
_SYLLABLES = re.compile(f"([{SYLLABIC}][\u3099\u309a\uff9e\uff9fゃゅょャュョー]*)")

_COMPOUND_JOINERS = f"{APOSTROPHES}{HYPHENS}._"
_LONGEST_UNSPACED_WORD = 24


def parse(text: str, lookup: Lookup, *, language: str | None = None) -> ParsedText:
    """Each chunk between spaces is looked up whole, and is taken apart only as far as needed."""
    return ParsedText([token for chunk in _CHUNKS.findall(text) for token in _chunk_tokens(chunk, lookup)], [])


def tokenize(text: str, lookup: Lookup, *, language: str | None = None) -> list[Token]:
    """The tokens of `parse`."""
    return parse(text, lookup, language=language).tokens


def written_words(text: str) -> list[str]:
    """Words without punctuation or annotations such as `[laughter]`. Han and kana count one by one."""
    words = []
    for chunk in _ANNOTATIONS.sub(" ", text).split():
        if chunk.isascii() and chunk.isalnum():
            words.append(chunk)
            continue
        for piece in split_at_punctuation(VARIANT_NUMBER.sub("", chunk), joiners=APOSTROPHES):
            trimmed = [trim(part).word for part in _SYLLABLES.split(piece) if part]
            words += [word for word in trimmed if word]
    return words


def normalise_words(text: str) -> list[str]:
    """The words that error rates compare: in lower case, without punctuation or annotations."""
    return [lower(word).replace("ß", "ss") for word in written_words(text)]


def has_words(text: str) -> bool:
    """Whether anything is spoken in `text`. `[laughter]` counts, but punctuation and markers such as `<s>` do not."""
    spoken = _ANNOTATIONS.sub(lambda match: "" if is_marker(match[0]) else match[0], text)
    return any(map(str.isalnum, spoken))


def spell(word: str) -> tuple[str, ...]:
    """The letters of a word, or none if it holds digits, whose reading its spelling does not give."""
    if any(character.isnumeric() and not character.isalpha() for character in word):
        return ()
    letters = ""
    for character in lower(word).replace("ς", "σ"):
        if "가" <= character <= "힣":  # a Hangul block is two or three letters
            letters += unicodedata.normalize("NFD", character)
        elif unicodedata.category(character)[0] in "LM":  # a letter or a combining mark
            letters += character
    return tuple(letters)


def is_marker(text: str) -> bool:
    """Whether `text` is what toolkits write for a pause, or for the start or end of a sentence."""
    return text.lower() in _SENTENCE_MARKERS or text.lower() in _PAUSE_MARKERS


def _is_unspoken(text: str, lookup: Lookup) -> bool:
    if text.lower() in _PAUSE_MARKERS:
        return lookup(text) is None
    return text.lower() in _SENTENCE_MARKERS


def _chunk_tokens(chunk: str, lookup: Lookup) -> Iterator[Token]:
    """The chunk as one known word, or else its annotations and what lies between them."""
    if _is_unspoken(chunk, lookup):
        return
    word = lookup(chunk)
    if word is not None:
        yield Token(chunk, word)
        return
    for index, part in enumerate(_ANNOTATIONS.split(VARIANT_NUMBER.sub("", chunk))):
        is_annotation = index % 2 == 1
        if not is_annotation:
            yield from _punctuated_tokens(part, lookup)
        elif not _is_unspoken(part, lookup):
            yield Token(part, lookup(part))


def _punctuated_tokens(text: str, lookup: Lookup) -> list[Token]:
    """One known word inside punctuation, or else the pieces between marks such as commas and dashes."""
    whole = _trimmed_token(text, lookup)
    if whole is not None and whole.word is not None:
        return [whole]
    pieces = split_at_punctuation(text, joiners=_COMPOUND_JOINERS)
    return [token for piece in pieces for token in _compound_tokens(piece, lookup)]


def _compound_tokens(text: str, lookup: Lookup) -> list[Token]:
    """A compound stays one token, unless splitting it finds a known word."""
    whole = _trimmed_token(text, lookup)
    if whole is None:
        return []
    if whole.word is not None:
        return [whole]
    pieces = split_at_punctuation(text, joiners=APOSTROPHES)
    parts = [token for piece in pieces for token in _script_tokens(piece, lookup)]
    return parts if any(part.word is not None for part in parts) else [whole]


def _script_tokens(text: str, lookup: Lookup) -> list[Token]:
    """Segment each run of a script without spaces, and take what lies between the runs as words."""
    tokens = []
    for index, run in enumerate(_UNSPACED_RUNS.split(text)):
        is_unspaced = index % 2 == 1
        if is_unspaced:
            tokens += _segment(run, lookup)
            continue
        token = _trimmed_token(run, lookup)
        if token is not None:
            tokens += _elision_tokens(token, lookup)
    return tokens


def _elision_tokens(token: Token, lookup: Lookup) -> list[Token]:
    """`l'homme` as `l'` and `homme`, where the lexicon lists those and not the whole."""
    if token.word is not None:
        return [token]
    apostrophes = [index for index, mark in enumerate(token.written) if mark in APOSTROPHES]
    if not apostrophes:
        return [token]
    cut = apostrophes[0] + 1
    parts = [Token(part, lookup(part)) for part in (token.written[:cut], token.written[cut:])]
    return parts if all(part.word is not None for part in parts) else [token]


def _segment(run: str, lookup: Lookup) -> list[Token]:
    """Cut text without spaces into words. Unknown characters that are neighbours make one token."""
    best_at = _best_first_tokens(run, lookup)
    tokens: list[Token] = []
    position = 0
    while position < len(run):
        token = best_at[position]
        position += len(token.written)
        follows_unknown = bool(tokens) and tokens[-1].word is None
        if token.word is None and follows_unknown:
            token = Token(tokens.pop().written + token.written, word=None)
        tokens.append(token)
    return tokens


def _best_first_tokens(run: str, lookup: Lookup) -> dict[int, Token]:
    """For each position, the token that begins the best segmentation of the rest of `run`.

    The best has the fewest unknown characters, then the fewest tokens, then the longest first word.
    """
    best_at = {}
    costs = {len(run): (0, 0)}  # unknown characters and tokens, from each position on
    for start in reversed(range(len(run))):
        unknown, tokens = costs[start + 1]
        costs[start] = (unknown + 1, tokens + 1)
        best_at[start] = Token(run[start], word=None)
        last_end = min(start + _LONGEST_UNSPACED_WORD, len(run))
        for end in range(start + 1, last_end + 1):
            unknown, tokens = costs[end]
            cost = (unknown, tokens + 1)
            if cost > costs[start]:
                continue
            word = lookup(run[start:end])
            if word is not None:
                costs[start] = cost
                best_at[start] = Token(run[start:end], word)
    return best_at


def _trimmed_token(text: str, lookup: Lookup) -> Token | None:
    """The word inside punctuation, if any. It keeps the nearest marks if its entry does: `'em`, `Mr.`, `C++`."""
    before, bare, after = trim(text)
    if not bare:
        return None
    mark_before = before[-1:]
    forms = [
        mark_before + bare + after[:2],
        mark_before + bare + after[:1],
        bare + after[:2],
        bare + after[:1],
        mark_before + bare,
        bare,
    ]
    opens_quote = mark_before != "" and mark_before in APOSTROPHES
    if opens_quote and any(mark in APOSTROPHES for mark in after):
        forms.insert(0, bare)  # `'em'` is `em` in quotes
    for form in dict.fromkeys(forms):
        word = lookup(form)
        if word is not None:
            return Token(form, word)
    return Token(bare, word=None)
