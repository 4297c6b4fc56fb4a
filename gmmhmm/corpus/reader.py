"""Any kind of corpus, told from its path."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from gmmhmm.audio.file_names import AUDIO_SUFFIXES
from gmmhmm.corpus.channels import ChannelChoice, with_channels
from gmmhmm.corpus.layouts.folder import read_folder, read_recording
from gmmhmm.corpus.layouts.kaldi import is_kaldi_folder, read_kaldi
from gmmhmm.corpus.layouts.librispeech import is_chapter_transcript, read_librispeech
from gmmhmm.corpus.layouts.manifest import MANIFEST_SUFFIXES, read_manifest
from gmmhmm.corpus.layouts.passages import within_recordings
from gmmhmm.corpus.layouts.sphinx import read_sphinx
from gmmhmm.corpus.options import ReadingOptions
from gmmhmm.corpus.records import Corpus
from gmmhmm.errors import UserError
from gmmhmm.paths import list_files, split_suffix

_ACCEPTED_KINDS = (
    "Give a folder of audio with transcripts, one audio file, a Kaldi or LibriSpeech folder, "
    "a .csv, .tsv or .jsonl manifest, or a SphinxTrain .fileids file."
)


def read_corpus(
    path: str | Path,
    *,
    encoding: str | None = None,
    allow_commands: bool = False,
    tiers: Sequence[str] | None = None,
    columns: Mapping[str, str | int | None] | None = None,
    channels: ChannelChoice = None,
) -> Corpus:
    """List the utterances of a corpus. Audio is opened only to find a speaker's channel, or where subtitles end.

    Args:
        path: a folder of recordings beside their `.lab`, `.txt`, `.TextGrid`, `.eaf`, `.srt` or `.vtt` transcripts; one
            recording; a Kaldi data folder or its `wav.scp`; a LibriSpeech tree; a CSV, TSV or JSON Lines manifest; or
            a SphinxTrain `.fileids` file. The kind is told from the path and the files under it.
        encoding: the code page, such as "cp1252", of any text files that are not Unicode.
        allow_commands: keep the entries of a `wav.scp` that are shell commands, which run when their audio is
            read. Otherwise they are skipped.
        tiers: the names of the tiers that hold speech. By default they are guessed. With an empty list, timed
            transcripts are not used, and each recording is whole.
        columns: a manifest's columns, where they are not to be guessed, as in `{"start": "onset", "text": 3}`: a name,
            a number from 1, or None for no column.
        channels: the channel to read: "left", "right", a number from 0, or "mix" for the average. A mapping gives
            one for each tier or speaker that it names.

    Returns:
        The utterances that have audio, with or without a transcript. The others are in `skipped`, with the reason,
        and what was guessed is in `notes`.

    Raises:
        UserError: if the path does not exist or is no known kind of corpus, if a file that lists utterances
            cannot be read or parsed, or if no utterance has audio.
    """
    if isinstance(tiers, str):
        tiers = [tiers]
    options = ReadingOptions(
        encoding=encoding,
        allow_commands=allow_commands,
        tiers=None if tiers is None else tuple(tiers),
        columns=columns or {},
    )
    corpus = list_corpus(path, options)
    if corpus.utterances:
        return with_channels(within_recordings(corpus), channels)
    if not corpus.skipped:
        raise UserError(f"{path} holds no utterances. {_ACCEPTED_KINDS}")
    first = corpus.skipped[0]
    raise UserError(f"None of the {len(corpus.skipped)} utterance(s) in {path} is usable. {first.id}: {first.reason}")


def list_corpus(path: str | Path, options: ReadingOptions | None = None) -> Corpus:
    """Like `read_corpus`, but it opens no audio, and the corpus may have no usable utterance."""
    options = options or ReadingOptions()
    expanded = os.path.expanduser(path)
    if not os.path.exists(expanded):
        raise UserError(f"{path} does not exist. {_ACCEPTED_KINDS}")
    absolute = Path(os.path.abspath(expanded))
    if absolute.is_dir():
        return _corpus_in_folder(absolute, options)
    return _corpus_from_file(absolute, options)


def _corpus_in_folder(folder: Path, options: ReadingOptions) -> Corpus:
    if is_kaldi_folder(folder):
        return Corpus.collect(read_kaldi(folder, options.encoding, options.allow_commands), kind="kaldi")
    files = list_files(folder)
    if any(map(is_chapter_transcript, files)):
        return Corpus.collect(read_librispeech(folder, files, options.encoding), kind="librispeech")
    return Corpus.collect(read_folder(folder, files, options), kind="folder")


def _corpus_from_file(path: Path, options: ReadingOptions) -> Corpus:
    if path.name in ("wav.scp", "wav.scp.gz"):
        return Corpus.collect(read_kaldi(path.parent, options.encoding, options.allow_commands), kind="kaldi")
    _, suffix = split_suffix(path.name)
    if suffix == ".fileids":
        return Corpus.collect(read_sphinx(path, options.encoding), kind="sphinx")
    if suffix in MANIFEST_SUFFIXES:
        return Corpus.collect(read_manifest(path, options), kind="manifest")
    if suffix in AUDIO_SUFFIXES:
        return Corpus.collect(read_recording(path, options), kind="folder")
    raise UserError(f"{path} is not a known kind of corpus. {_ACCEPTED_KINDS}")
