"""SphinxTrain corpora: `etc/X.fileids`, `etc/X.transcription` and audio under `wav/`."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from posixpath import basename

from gmmhmm.audio.file_names import audio_stem, find_audio
from gmmhmm.corpus.records import Item, MissingAudio, Utterance
from gmmhmm.formats.tables import KeyedLine, as_table, require_sphinx_ids, sphinx_lines
from gmmhmm.paths import plain_or_gzipped, split_suffix
from gmmhmm.text.files import numbered_lines


def read_sphinx(path: Path, encoding: str | None) -> Iterator[Item]:
    """An item for each recording that a `.fileids` file names, and for each transcript that it leaves out."""
    names = [line.replace("\\", "/") for _, line in numbered_lines(path, encoding)]
    stems = [audio_stem(basename(name)) for name in names]
    ids = _utterance_ids(names, stems)
    texts = _read_transcription(path, ids, stems, encoding)

    usual_folder = path.parent.parent / "wav"
    folders = (usual_folder, path.parent / "wav", path.parent)
    for utterance_id, name in zip(ids, names):
        text = texts.get(utterance_id)
        audio = find_audio(name, folders)
        if audio is None:
            reason = f"no audio file: {path} names {name!r}, which is not under {usual_folder}"
            yield MissingAudio(utterance_id, reason, text)
        else:
            speaker = PurePosixPath(name).parent.name or audio.parent.name
            yield Utterance(id=utterance_id, audio=audio, text=text, speaker=speaker)

    for utterance_id in texts.keys() - set(ids):
        yield MissingAudio(utterance_id, f"no audio: it has a transcript but is not in {path}", texts[utterance_id])


def _utterance_ids(names: list[str], stems: list[str]) -> list[str]:
    """Each file's stem, with its folders if another file has that stem.

    `ann/a`, `bo/a` and `bo/b` give `ann/a`, `bo/a` and `b`.
    """
    stem_by_name = dict(zip(names, stems))  # a line that is repeated counts once
    files_with_stem = Counter(stem_by_name.values())
    return [stem if files_with_stem[stem] == 1 else audio_stem(name) for name, stem in zip(names, stems)]


def _read_transcription(fileids: Path, ids: list[str], stems: list[str], encoding: str | None) -> dict[str, str]:
    """The texts of the `.transcription` file beside `fileids`, by ID. There are none if it does not exist."""
    corpus_name, _ = split_suffix(fileids.name)
    path = plain_or_gzipped(fileids.with_name(f"{corpus_name}.transcription"))
    if path is None:
        return {}
    lines = sphinx_lines(path, encoding)
    # SphinxTrain pairs the two files by line, which also tells apart files of one name.
    if _pairs_by_line(lines, stems):
        return {utterance_id: line.value for utterance_id, line in zip(ids, lines)}

    require_sphinx_ids(lines, path)
    known_ids = set(ids)
    lines = [line if line.key in known_ids else line._replace(key=basename(line.key)) for line in lines]
    return as_table(lines, path)


def _pairs_by_line(lines: list[KeyedLine], stems: list[str]) -> bool:
    """Whether there is a line for each recording, and each names that recording or none."""
    if len(lines) != len(stems):
        return False
    return all(basename(line.key).lower() in ("", stem.lower()) for line, stem in zip(lines, stems))
