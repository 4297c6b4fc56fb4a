"""The words of each utterance, for scoring."""

from pathlib import Path

from gmmhmm.audio.file_names import AUDIO_SUFFIXES
from gmmhmm.corpus.layouts.manifest import MANIFEST_SUFFIXES
from gmmhmm.corpus.reader import list_corpus
from gmmhmm.errors import UserError
from gmmhmm.formats.fields import field_id
from gmmhmm.formats.tables import as_table, keyed_lines, sphinx_lines
from gmmhmm.paths import split_suffix


def read_transcripts(path: str | Path, encoding: str | None = None) -> dict[str, str]:
    """Texts from `ID words` lines, `words (ID)` lines or a corpus. Whitespace in an ID becomes `_`."""
    path = Path(path)
    suffix = split_suffix(path.name)[1]
    if path.is_dir() or suffix in (".fileids", *MANIFEST_SUFFIXES, *AUDIO_SUFFIXES):
        texts = _corpus_texts(path, encoding)
    else:
        texts = _listed_texts(path, suffix, encoding)
    if not texts:
        raise UserError(f"{path} holds no transcripts. Write an ID and then its words on each line.")
    return {field_id(key): " ".join(text.split()) for key, text in texts.items()}


def _corpus_texts(path: Path, encoding: str | None) -> dict[str, str]:
    corpus = list_corpus(path, encoding=encoding)
    for utterance in corpus.utterances:
        if utterance.text_error:
            raise UserError(utterance.text_error)
    heard = {utterance.id: utterance.text for utterance in corpus.utterances if utterance.text is not None}
    return {**corpus.unheard, **heard}


def _listed_texts(path: Path, suffix: str, encoding: str | None) -> dict[str, str]:
    rows = sphinx_lines(path, encoding)
    bare = [number for number, key, _ in rows if not key]
    if suffix in (".transcription", ".trn"):
        if bare:
            raise UserError(f"{path}, line {bare[0]}: no utterance ID. End the line with the ID in parentheses.")
    elif bare or any(key.isdigit() and len(key) == 1 for _, key, _ in rows):  # `READ(2)` is a word
        rows = keyed_lines(path, encoding)
    return as_table(rows, path)
