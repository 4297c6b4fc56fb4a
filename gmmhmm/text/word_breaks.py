"""Speech cut into words. Each chunk between spaces is looked up whole, and is taken apart only as far as needed."""

import re
from collections.abc import Iterator
from functools import lru_cache

from gmmhmm.text.folding import APOSTROPHES, HYPHENS
from gmmhmm.text.punctuation import split_at_punctuation, trim
from gmmhmm.text.readings.rules import Reader
from gmmhmm.text.tokens import Lookup, Token
from gmmhmm.text.writing_systems import UNSPACED

# A word with letters in parentheses, which may or may not be said: `friend(s)`, `(be)cause`.
ABRIDGED = re.compile(r"([^\W\d]{0,40})\(([^\W\d]{1,4})\)((?:[^\W\d]|['’](?=\w)){0,40})")

_CHUNKS = re.compile(r"[^\s\u200b]+")
# Many languages write 250 000 with a space.
_CHUNKS_WITH_SPACED_NUMBERS = re.compile(r"(?:(?<![\w.,:])[1-9]\d{0,2}(?:[^\S\n]\d{3})+(?!\d)|[^\s\u200b])+")

# Each of these is one group, so that `split` gives the matches too, at the odd positions.
_UNSPACED_RUNS = re.compile(f"([{UNSPACED}]+)")
_SPOKEN_SYMBOLS = re.compile("([&+%=$@#£€¥₹°§×÷±])")

_COMPOUND_JOINERS = f"{APOSTROPHES}{HYPHENS}._"
_LONGEST_UNSPACED_WORD = 24


def split_words(text: str, lookup: Lookup, reader: Reader | None) -> list[Token]:
    """The words and spoken symbols of a text that has no markup. Each token's `written` is a part of it."""
    chunks = _CHUNKS_WITH_SPACED_NUMBERS if reader and reader.spaces_thousands else _CHUNKS
    tokens = []
    for chunk in chunks.findall(text):
        word = lookup(chunk)
        if word is not None:
            tokens.append(_known_token(chunk, word))
        else:
            tokens += _chunk_tokens(chunk, lookup, reader)
    return tokens


@lru_cache(maxsize=1 << 14)
def _known_token(written: str, word: str) -> Token:
    """Most words come again and again, and finding a token is far quicker than making one."""
    return Token(written, word)


def _chunk_tokens(chunk: str, lookup: Lookup, reader: Reader | None) -> Iterator[Token]:
    """One known word inside punctuation; or else the expressions that are read whole, and what lies between them."""
    whole = _trimmed_token(chunk, lookup)
    if whole is not None and whole.word is not None and not _loses_meaning(chunk, whole.written):
        yield whole
        return
    abridged = ABRIDGED.search(chunk) if "(" in chunk else None
    if abridged and (abridged[1] or abridged[3]):
        matches = [abridged]
    else:
        matches = [match for match in reader.expression.finditer(chunk) if reader.is_whole(match[0])] if reader else []
    position = 0
    for match in matches:
        yield from _tokens_among_symbols(chunk[position : match.start()], lookup)
        yield Token(match[0], lookup(match[0]))
        position = match.end()
    yield from _tokens_among_symbols(chunk[position:], lookup)


def _loses_meaning(chunk: str, word: str) -> bool:
    """Whether `word` lacks more of `chunk` than punctuation, as `5` does of `$5`, `-5` and `.5`."""
    before, _, after = chunk.partition(word)
    has_sign = word[0].isdigit() and before.endswith(("-", "−", "."))
    return has_sign or _SPOKEN_SYMBOLS.search(before + after) is not None


def _tokens_among_symbols(text: str, lookup: Lookup) -> Iterator[Token]:
    """A symbol that no rule has read is a token of its own."""
    for index, part in enumerate(_SPOKEN_SYMBOLS.split(text)):
        is_symbol = index % 2 == 1
        if is_symbol:
            yield Token(part, lookup(part))
        elif part:
            yield from _punctuated_tokens(part, lookup)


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
