"""Sentences as one array of word IDs."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count, groupby
from pathlib import Path

import numpy as np

from gmmhmm.errors import UserError
from gmmhmm.lm.arrays import ranges
from gmmhmm.lm.vocabulary import END, END_ID, NO_WORD, START_ID, UNKNOWN, Vocabulary, canonical, folded
from gmmhmm.text.files import read_text

_CHARACTERS_AT_ONCE = 1 << 21
_UTTERANCE_ID = re.compile(r"\([^()\s]+\)[^\S\n]*$", re.MULTILINE)
_ID_AFTER_END = re.compile(r"</[sS]>[^\S\n]*\([^()\n]+\)[^\S\n]*$", re.MULTILINE)
_LINE_WITHOUT_ID = re.compile(r"^(?!(.*[^\S\n])?\([^()\s]+\)[^\S\n]*$)[^\S\n]*\S", re.MULTILINE)
_SPHINX_MARKUP = re.compile(r"(?<=\S)\(\d+\)(?!\S)|(?<!\S)(<sil>|\+\+\S+\+\+)(?!\S)", re.IGNORECASE)
_TAG = re.compile(r"<[^<>]+>|\[[^\[\]]+\]")


@dataclass(frozen=True, eq=False)
class Text:
    vocabulary: Vocabulary
    ids: np.ndarray  # int32; each sentence is <s>, one word or more, </s>

    def word_counts(self) -> np.ndarray:
        return np.bincount(self.ids, minlength=len(self.vocabulary))

    def ids_in(self, vocabulary: Vocabulary) -> np.ndarray:
        """The text in another vocabulary's IDs, with NO_WORD for the words that it lacks."""
        return np.array([vocabulary.find(token) for token in self.vocabulary.tokens], np.int32)[self.ids]

    def limited_to(self, vocabulary: Vocabulary) -> "Text":
        ids = self.ids_in(vocabulary)
        return Text(vocabulary, np.where(ids == NO_WORD, np.int32(vocabulary.unknown), ids))

    def rewritten(self, rewrite: Callable[[str], Sequence[str]]) -> "Text":
        """Replace each word by any number of words."""
        pieces = [[END], [END], *map(rewrite, self.vocabulary.words)]
        lengths = np.array([len(piece) for piece in pieces])
        first = np.cumsum(lengths) - lengths
        tokens = [token for piece in pieces for token in piece]
        return _sentences(tokens, ranges(first[self.ids], lengths[self.ids]))


def read_sentences(
    path: str | Path, encoding: str | None = None, *, tokens: str = "words", normalize: bool = False
) -> Text:
    return parse_sentences(read_text(path, encoding), path, tokens=tokens, normalize=normalize)


def parse_sentences(
    content: str,
    path: str | Path,
    *,
    tokens: str = "words",
    normalize: bool = False,
    known: Callable[[str], bool] | None = None,
) -> Text:
    """One sentence a line. `normalize` merges letter cases and strips punctuation from words not `known`."""
    if tokens not in ("words", "characters"):
        raise UserError(f"tokens={tokens} is not known. Choose words or characters.")
    ids: defaultdict[str, int] = defaultdict(count().__next__)
    stream = [
        np.fromiter(map(ids.__getitem__, piece.replace("\n", f" {END} ").split()), np.int32)
        for piece in _whole_lines(_without_sphinx_markup(content) + "\n")
    ]
    text = _sentences(list(ids), np.concatenate(stream))
    if normalize:
        text = text.rewritten(lambda word: [word] if known and known(word) else _without_punctuation(word))
        text = _in_commonest_case(text)
    if tokens == "characters":
        text = text.rewritten(lambda word: [word] if word == UNKNOWN else word)
    if not len(text.ids):
        raise UserError(f"{path} has no words. Give a text file with one sentence a line.")
    return text


def windows(ids: np.ndarray, order: int) -> np.ndarray:
    """Every word and sentence end, with the words before it in its sentence: [N, order]."""
    rows = np.full((len(ids), order), NO_WORD, np.int32)
    rows[:, -1] = ids
    for column in reversed(range(order - 1)):
        rows[1:, column] = np.where(ids[1:] == START_ID, NO_WORD, rows[:-1, column + 1])
    return rows[ids != START_ID]


def _whole_lines(content: str) -> Iterator[str]:
    start = 0
    while start < len(content):
        stop = content.find("\n", start + _CHARACTERS_AT_ONCE) + 1 or len(content)
        yield content[start:stop]
        start = stop


def _without_sphinx_markup(content: str) -> str:
    """A closing `(id)` is taken for one after `</s>`, or where every line has one."""
    if not _LINE_WITHOUT_ID.search(content):
        content = _UTTERANCE_ID.sub("", content)
    else:
        content, transcriptions = _ID_AFTER_END.subn("", content)
        if not transcriptions:
            return content
    return _SPHINX_MARKUP.sub("", content)


def _sentences(tokens: Sequence[str], stream: np.ndarray) -> Text:
    """`stream` indexes `tokens`; any run of <s> and </s> parts two sentences."""
    tokens = [canonical(unicodedata.normalize("NFC", token)) for token in tokens]
    vocabulary = Vocabulary(sorted(set(tokens)))
    ids = np.array([vocabulary.ids[token] for token in tokens], np.int32)[stream]
    spoken = ids > END_ID
    words = ids[spoken]
    if not len(words):
        return Text(vocabulary, words)
    opens = np.flatnonzero(np.concatenate([[True], ~spoken[:-1]])[spoken])
    closes = np.append(opens[1:], len(words))
    marks = np.tile([START_ID, END_ID], len(opens))
    return Text(vocabulary, np.insert(words, np.column_stack([opens, closes]).ravel(), marks))


def _without_punctuation(word: str) -> list[str]:
    if _TAG.fullmatch(word):
        return [word]

    def parts_words(character: str) -> bool:
        return character != "'" and unicodedata.category(character).startswith("P")

    runs = groupby(word.replace("’", "'"), parts_words)
    pieces = ("".join(run).strip("'") for parting, run in runs if not parting)
    return [piece for piece in pieces if piece]


def _in_commonest_case(text: Text) -> Text:
    rarest_first = np.argsort(text.word_counts(), kind="stable")
    spelling = {folded(token): token for token in map(text.vocabulary.tokens.__getitem__, rarest_first)}
    return text.rewritten(lambda word: [spelling[folded(word)]])
