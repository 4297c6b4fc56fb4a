"""LibriSpeech trees: each chapter's audio beside one `*.trans.txt`."""

import os
from collections.abc import Iterator
from pathlib import Path

from gmmhmm.audio.file_names import AUDIO_SUFFIXES
from gmmhmm.corpus.records import Item, MissingAudio, Utterance, single_spaced
from gmmhmm.formats.tables import read_kaldi_table
from gmmhmm.paths import split_suffix


def is_chapter_transcript(name: str) -> bool:
    """Whether a file is named as LibriSpeech names the `ID words` lines of a chapter."""
    return name.lower().endswith((".trans.txt", ".trans.txt.gz"))


def read_librispeech(root: Path, files: list[str], encoding: str | None) -> Iterator[Item]:
    """The utterances in `files`, which are relative to `root`. An ID is `SPEAKER-CHAPTER-NUMBER`."""
    texts: dict[str, str] = {}
    for name in filter(is_chapter_transcript, files):
        texts.update(read_kaldi_table(root / name, encoding))

    ids_with_audio = set()
    for name in files:
        utterance_id, suffix = split_suffix(os.path.basename(name))
        if suffix not in AUDIO_SUFFIXES:
            continue
        ids_with_audio.add(utterance_id)
        text = single_spaced(texts[utterance_id]) if utterance_id in texts else None
        speaker, _, _ = utterance_id.partition("-")
        yield Utterance(id=utterance_id, audio=root / name, text=text, speaker=speaker)

    for utterance_id in texts.keys() - ids_with_audio:
        reason = f"no audio file for its line in a .trans.txt under {root}"
        yield MissingAudio(utterance_id, reason, texts[utterance_id])
