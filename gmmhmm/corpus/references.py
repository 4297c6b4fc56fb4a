"""The words of each utterance, for scoring."""

from collections.abc import Mapping
from pathlib import Path

from gmmhmm.audio.file_names import AUDIO_SUFFIXES
from gmmhmm.corpus.layouts.manifest import MANIFEST_SUFFIXES
from gmmhmm.corpus.options import ReadingOptions
from gmmhmm.corpus.reader import list_corpus
from gmmhmm.corpus.records import single_spaced
from gmmhmm.errors import UserError
from gmmhmm.formats.fields import field_id
from gmmhmm.formats.tables import KeyedLine, as_table, read_kaldi_table, require_sphinx_ids, sphinx_lines
from gmmhmm.paths import split_suffix

_CORPUS_SUFFIXES = {".fileids", *MANIFEST_SUFFIXES, *AUDIO_SUFFIXES} - {".txt", ".tab"}  # which hold `ID words` here
_SPHINX_SUFFIXES = (".transcription", ".trn")


def read_transcripts(
    path: str | Path,
    encoding: str | None = None,
    *,
    tiers: tuple[str, ...] | None = None,
    columns: Mapping[str, str | int | None] | None = None,
) -> dict[str, str]:
    """Texts by ID, from `ID words` lines, `words (ID)` lines or a corpus. Whitespace in an ID becomes `_`."""
    path = Path(path)
    _, suffix = split_suffix(path.name)
    if path.is_dir() or suffix in _CORPUS_SUFFIXES:
        texts = _corpus_texts(path, ReadingOptions(encoding=encoding, tiers=tiers, columns=columns or {}))
    else:
        texts = _table_texts(path, suffix, encoding)
    if not texts:
        raise UserError(f"{path} holds no transcripts. Write an ID and then its words on each line.")
    return {field_id(utterance_id): single_spaced(text) for utterance_id, text in texts.items()}


def _corpus_texts(path: Path, options: ReadingOptions) -> dict[str, str]:
    """Every transcript of a corpus, whether or not its audio is there."""
    corpus = list_corpus(path, options)
    texts = dict(corpus.unheard)
    for utterance in corpus.utterances:
        if utterance.text_error:
            raise UserError(utterance.text_error)
        if utterance.text is not None:
            texts[utterance.id] = utterance.text
    return texts


def _table_texts(path: Path, suffix: str, encoding: str | None) -> dict[str, str]:
    """A table is in Sphinx's form if its suffix says so or every line ends with an ID. Otherwise it is in Kaldi's."""
    lines = sphinx_lines(path, encoding)
    if suffix in _SPHINX_SUFFIXES:
        require_sphinx_ids(lines, path)
        return as_table(lines, path)
    if all(_ends_with_id(line) for line in lines):
        return as_table(lines, path)
    return read_kaldi_table(path, encoding)


def _ends_with_id(line: KeyedLine) -> bool:
    is_variant_number = len(line.key) == 1 and line.key.isdigit()  # `READ(2)` is a word
    return bool(line.key) and not is_variant_number
