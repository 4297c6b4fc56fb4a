"""Any kind of corpus, told from its path."""

import os
from collections.abc import Iterable
from pathlib import Path

from gmmhmm.audio.file_names import AUDIO_SUFFIXES
from gmmhmm.corpus.layouts.folder import read_folder, read_recording
from gmmhmm.corpus.layouts.kaldi import kaldi_file, read_kaldi
from gmmhmm.corpus.layouts.librispeech import is_chapter_transcript, read_librispeech
from gmmhmm.corpus.layouts.manifest import MANIFEST_SUFFIXES, read_manifest
from gmmhmm.corpus.layouts.sphinx import read_sphinx
from gmmhmm.corpus.records import Corpus, Item
from gmmhmm.errors import UserError
from gmmhmm.paths import list_files, split_suffix

_KINDS = (
    "Give a folder of audio with transcripts, one audio file, a Kaldi or LibriSpeech folder, "
    "a .csv, .tsv or .jsonl manifest, or a SphinxTrain .fileids file."
)


def read_corpus(path: str | Path, *, encoding: str | None = None, allow_commands: bool = False) -> Corpus:
    """List a corpus without opening its audio. It is an error if no utterance has any."""
    corpus = list_corpus(path, encoding=encoding, allow_commands=allow_commands)
    if corpus.utterances:
        return corpus
    if not corpus.skipped:
        raise UserError(f"{path} holds no utterances. {_KINDS}")
    first = corpus.skipped[0]
    raise UserError(f"None of the {len(corpus.skipped)} utterance(s) in {path} is usable. {first.id}: {first.reason}")


def list_corpus(path: str | Path, *, encoding: str | None = None, allow_commands: bool = False) -> Corpus:
    """Like `read_corpus`, but the corpus may have no usable utterance."""
    if not os.path.exists(os.path.expanduser(path)):
        raise UserError(f"{path} does not exist. {_KINDS}")
    kind, items = _read(Path(os.path.abspath(os.path.expanduser(path))), encoding, allow_commands)
    return Corpus.collect(items, kind)


def _read(path: Path, encoding: str | None, allow_commands: bool) -> tuple[str, Iterable[Item]]:
    if path.is_dir():
        if kaldi_file(path, "wav.scp"):
            return "kaldi", read_kaldi(path, encoding, allow_commands)
        files = list_files(path)
        if any(map(is_chapter_transcript, files)):
            return "librispeech", read_librispeech(path, files, encoding)
        return "folder", read_folder(path, files, encoding)
    suffix = split_suffix(path.name)[1]
    if path.name in ("wav.scp", "wav.scp.gz"):
        return "kaldi", read_kaldi(path.parent, encoding, allow_commands)
    if suffix == ".fileids":
        return "sphinx", read_sphinx(path, encoding)
    if suffix in MANIFEST_SUFFIXES:
        return "manifest", read_manifest(path, encoding)
    if suffix in AUDIO_SUFFIXES:
        return "folder", read_recording(path, encoding)
    raise UserError(f"{path} is not a known kind of corpus. {_KINDS}")
