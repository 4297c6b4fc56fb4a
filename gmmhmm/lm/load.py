"""Reading whatever a user gives as a language model, and writing one."""

import re
from collections.abc import Callable
from pathlib import Path

from gmmhmm.errors import UserError
from gmmhmm.lm.grammar.grammar import looks_like_grammar
from gmmhmm.lm.ngram.arpa import format_arpa, looks_like_arpa, parse_arpa, write_pieces
from gmmhmm.lm.ngram.class_files import format_class_model, looks_like_class_model, parse_class_model
from gmmhmm.lm.ngram.classes import ClassModel, LanguageModel, as_ngrams
from gmmhmm.lm.ngram.estimation import estimate
from gmmhmm.lm.ngram.sentences import parse_sentences
from gmmhmm.text.files import read_text

_ARPA_NAME = re.compile(r"\.(arpa|lm)(\.gz)?$", re.IGNORECASE)
_SNIFFED_BYTES = 32
# How each binary format starts, and what to say of it.
_BINARY_FORMATS = {
    b"mmap lm http": "a KenLM binary model. Give the ARPA file that it was built from",
    b"Trie Language Model": "a Sphinx binary model. Convert it with pocketsphinx_lm_convert -ofmt arpa",
    b"Darpa Trigram LM": "a Sphinx binary model. Convert it with pocketsphinx_lm_convert -ofmt arpa",
}


def load_language_model(
    path: str | Path, *, encoding: str | None = None, order: int = 3, known: Callable[[str], bool] | None = None
) -> LanguageModel:
    """Read an ARPA file or a class-based model, or estimate a model of `order` from plain text.

    Plain text has one sentence a line. Its letter cases are merged and its punctuation is stripped.

    Args:
        path: The file, which may be gzipped. Its kind is told from its contents.
        encoding: The code page of a file that is not Unicode.
        order: The order of the Kneser-Ney model that plain text gives.
        known: Whether the lexicon has a word. In plain text such a word keeps its punctuation, as `a.m.` might.

    Returns:
        A `ClassModel` if the file holds one, and otherwise an `NgramModel`.

    Raises:
        UserError: If the file cannot be read, is damaged, has no words, or is a grammar or a binary model.
    """
    path = Path(path)
    _refuse_binary(path)
    content = read_text(path, encoding)
    if looks_like_class_model(content):
        return parse_class_model(content, path)
    # The name counts too, so that a model that has lost its start is not taken for text.
    if looks_like_arpa(content) or _ARPA_NAME.search(path.name):
        return parse_arpa(content, path)
    if looks_like_grammar(content):
        raise UserError(f"{path} is a grammar, not a language model. Give it as grammar=.")
    text = parse_sentences(content, path, normalize=True, known=known)
    return estimate(text, order)


def save_language_model(model: LanguageModel, path: str | Path) -> None:
    """Write ARPA, gzipped if the name ends in .gz.

    Args:
        model: A class-based model keeps its classes, unless the name ends in .arpa or .lm.
        path: The file, which is replaced only once the new one is whole.

    Raises:
        UserError: If `path` is a folder, or a class-based model is too large to spell out in words.
    """
    path = Path(path)
    if isinstance(model, ClassModel) and not _ARPA_NAME.search(path.name):
        write_pieces(path, format_class_model(model))
    else:
        write_pieces(path, format_arpa(as_ngrams(model)))


def _refuse_binary(path: Path) -> None:
    try:
        if not path.is_file():  # a pipe can be read only once
            return
        with path.open("rb") as file:
            head = file.read(_SNIFFED_BYTES)
    except OSError:
        return  # read_text says why
    for mark, advice in _BINARY_FORMATS.items():
        if mark in head:
            raise UserError(f"{path} is {advice}.")
