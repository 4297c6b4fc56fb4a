"""Sentences as one array of word IDs."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import numpy as np

from gmmhmm.errors import UserError
from gmmhmm.kernels.ragged import expand, offsets_of
from gmmhmm.lm.vocabulary import END, END_ID, NO_WORD, START_ID, UNKNOWN, Vocabulary, canonical
from gmmhmm.text.files import read_text
from gmmhmm.text.folding import caseless, composed
from gmmhmm.text.punctuation import without_punctuation

_CHARACTERS_AT_ONCE = 1 << 21

# Sphinx transcriptions read `<s> words </s> (id)`. `[^\S\n]` is a space that does not end the line.
_UTTERANCE_ID = re.compile(r"\([^()\s]+\)[^\S\n]*$", re.MULTILINE)
_ID_AFTER_END = re.compile(r"</[sS]>[^\S\n]*\([^()\n]+\)[^\S\n]*$", re.MULTILINE)
_LINE_WITHOUT_ID = re.compile(r"^(?!(.*[^\S\n])?\([^()\s]+\)[^\S\n]*$)[^\S\n]*\S", re.MULTILINE)
_VARIANT_OR_FILLER = re.compile(r"(?<=\S)\(\d+\)(?!\S)|(?<!\S)(<sil>|\+\+\S+\+\+)(?!\S)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Text:
    """Sentences laid end to end, as IDs in a vocabulary."""

    vocabulary: Vocabulary
    ids: np.ndarray  # int32; each sentence is <s>, one word or more, </s>

    def word_counts(self) -> np.ndarray:
        """How often each ID occurs, `<s>` and `</s>` included."""
        return np.bincount(self.ids, minlength=len(self.vocabulary))

    def ids_in(self, vocabulary: Vocabulary) -> np.ndarray:
        """The text in another vocabulary's IDs, with NO_WORD for the words that it lacks."""
        new_id = np.array([vocabulary.find(token) for token in self.vocabulary.tokens], np.int32)
        return new_id[self.ids]

    def limited_to(self, vocabulary: Vocabulary) -> "Text":
        """The text in another vocabulary. Words that it lacks become `<unk>`, or NO_WORD if it lacks that too."""
        ids = self.ids_in(vocabulary)
        return Text(vocabulary, np.where(ids == NO_WORD, np.int32(vocabulary.unknown), ids))

    def rewritten(self, rewrite: Callable[[str], Sequence[str]]) -> "Text":
        """Replace each word by any number of words. `rewrite` is called once for each word of the vocabulary."""
        replacements: list[Sequence[str]] = [[END], [END]]  # for <s> and </s>, as either parts sentences
        replacements += map(rewrite, self.vocabulary.words)
        tokens = [token for replacement in replacements for token in replacement]
        lengths = np.array([len(replacement) for replacement in replacements])
        first_token = offsets_of(lengths)
        origin, stream = expand(lengths[self.ids])
        stream += first_token[self.ids[origin]]
        return _text_of(tokens, stream)


def read_sentences(
    path: str | Path, encoding: str | None = None, *, tokens: str = "words", normalize: bool = False
) -> Text:
    """Read a file of one sentence a line, as `parse_sentences` does."""
    return parse_sentences(read_text(path, encoding), path, tokens=tokens, normalize=normalize)


def parse_sentences(
    content: str,
    path: str | Path,
    *,
    tokens: str = "words",
    normalize: bool = False,
    known: Callable[[str], bool] | None = None,
) -> Text:
    """One sentence a line, cut into "words" or "characters". `path` names the text in messages.

    `normalize` strips punctuation from the words that are not `known`, and merges the spellings of each word.
    """
    if tokens not in ("words", "characters"):
        raise UserError(f"tokens={tokens} is not known. Choose words or characters.")
    text = _split_at_spaces(_without_sphinx_markup(content))
    if normalize:
        text = text.rewritten(lambda word: [word] if known and known(word) else without_punctuation(word))
        text = _in_commonest_spelling(text)
    if tokens == "characters":
        text = text.rewritten(lambda word: [word] if word == UNKNOWN else list(word))
    if not len(text.ids):
        raise UserError(f"{path} has no words. Give a text file with one sentence a line.")
    return text


def windows(ids: np.ndarray, order: int) -> np.ndarray:
    """Every word and sentence end, with the words before it in its sentence: [N, order].

    At order 3, `<s> a </s>` with the IDs [0, 2, 1] gives [[NO_WORD, 0, 2], [0, 2, 1]].
    """
    rows = np.full((len(ids), order), NO_WORD, np.int32)
    rows[:, -1] = ids
    is_start = ids == START_ID
    for column in reversed(range(order - 1)):
        rows[1:, column] = np.where(is_start[1:], NO_WORD, rows[:-1, column + 1])
    return rows[~is_start]


def _without_sphinx_markup(content: str) -> str:
    """A closing `(id)` is taken for one after `</s>`, or where every line has one. Other text is left as it is."""
    every_line_has_id = not _LINE_WITHOUT_ID.search(content)
    if every_line_has_id:
        content = _UTTERANCE_ID.sub("", content)
    else:
        content, ids_removed = _ID_AFTER_END.subn("", content)
        if not ids_removed:
            return content
    return _VARIANT_OR_FILLER.sub("", content)


def _split_at_spaces(content: str) -> Text:
    number_of: defaultdict[str, int] = defaultdict(count().__next__)  # numbers each token when it is first seen
    streams = []
    for piece in _pieces_of_whole_lines(content + "\n"):
        tokens = piece.replace("\n", f" {END} ").split()
        streams.append(np.fromiter(map(number_of.__getitem__, tokens), np.int32))
    return _text_of(list(number_of), np.concatenate(streams))


def _pieces_of_whole_lines(content: str) -> Iterator[str]:
    """`content` a piece at a time, so that its words are never all Python objects at once."""
    start = 0
    while start < len(content):
        line_end = content.find("\n", start + _CHARACTERS_AT_ONCE)
        stop = len(content) if line_end < 0 else line_end + 1
        yield content[start:stop]
        start = stop


def _text_of(tokens: Sequence[str], stream: np.ndarray) -> Text:
    """The text of `stream`, which indexes `tokens`. Any run of <s> and </s> parts two sentences.

    In `a b </s> </s> c`, sentences open at the words [0, 2] and close before [2, 3]. Putting the marks in at
    0, 2, 2 and 3 gives `<s> a b </s> <s> c </s>`.
    """
    tokens = [canonical(composed(token)) for token in tokens]
    vocabulary = Vocabulary(sorted(set(tokens)))
    ids = np.array([vocabulary.ids[token] for token in tokens], np.int32)[stream]
    is_word = ids > END_ID
    words = ids[is_word]
    if not len(words):
        return Text(vocabulary, words)
    follows_mark = np.concatenate([[True], ~is_word[:-1]])
    opens = np.flatnonzero(follows_mark[is_word])
    closes = np.append(opens[1:], len(words))
    places = np.column_stack([opens, closes]).ravel()
    marks = np.tile([START_ID, END_ID], len(opens))
    return Text(vocabulary, np.insert(words, places, marks))


def _in_commonest_spelling(text: Text) -> Text:
    rarest_first = np.argsort(text.word_counts(), kind="stable")
    tokens = [text.vocabulary.tokens[index] for index in rarest_first.tolist()]
    commonest = {caseless(token): token for token in tokens}  # the last of each stays
    return text.rewritten(lambda word: [commonest[caseless(word)]])
