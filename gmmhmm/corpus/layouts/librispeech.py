"""LibriSpeech trees: each chapter's audio beside one `*.trans.txt`."""

import os
from collections.abc import Iterator
from pathlib import Path

from gmmhmm.audio.file_names import AUDIO_SUFFIXES
from gmmhmm.corpus.records import Item, Unheard, Utterance
from gmmhmm.formats.tables import as_table, keyed_lines
from gmmhmm.paths import split_suffix


def is_chapter_transcript(name: str) -> bool:
    return name.lower().endswith((".trans.txt", ".trans.txt.gz"))


def read_librispeech(root: Path, files: list[str], encoding: str | None) -> Iterator[Item]:
    texts: dict[str, str] = {}
    for name in filter(is_chapter_transcript, files):
        texts.update(as_table(keyed_lines(root / name, encoding), root / name))
    heard = set()
    for name in files:
        key, suffix = split_suffix(os.path.basename(name))
        if suffix in AUDIO_SUFFIXES:
            heard.add(key)
            text = " ".join(texts[key].split()) if key in texts else None
            yield Utterance(key, root / name, text, key.partition("-")[0])
    for key in texts.keys() - heard:
        yield Unheard(key, f"no audio file for its line in a .trans.txt under {root}", texts[key])
