"""SphinxTrain corpora: `etc/X.fileids`, `etc/X.transcription` and audio under `wav/`."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from gmmhmm.audio.file_names import audio_stem, find_audio
from gmmhmm.corpus.records import Item, Unheard, Utterance
from gmmhmm.errors import UserError
from gmmhmm.formats.tables import as_table, sphinx_lines
from gmmhmm.paths import split_suffix
from gmmhmm.text.files import numbered_lines


def read_sphinx(path: Path, encoding: str | None) -> Iterator[Item]:
    names = [line.replace("\\", "/") for _, line in numbered_lines(path, encoding)]
    stems = [audio_stem(name.rpartition("/")[2]) for name in names]
    uses = Counter(stem for stem, _ in set(zip(stems, names)))
    ids = [stem if uses[stem] == 1 else audio_stem(name) for stem, name in zip(stems, names)]
    texts = _texts(path, ids, stems, encoding)
    folders = (path.parent.parent / "wav", path.parent / "wav", path.parent)
    for key, name in zip(ids, names):
        if audio := find_audio(name, folders):
            yield Utterance(key, audio, texts.get(key), PurePosixPath(name).parent.name or audio.parent.name)
        else:
            yield Unheard(key, f"no audio file: {path} names {name!r}, which is not under {folders[0]}", texts.get(key))
    for key in texts.keys() - set(ids):
        yield Unheard(key, f"no audio: it has a transcript but is not in {path}", texts[key])


def _texts(fileids: Path, ids: list[str], stems: list[str], encoding: str | None) -> dict[str, str]:
    name = f"{split_suffix(fileids.name)[0]}.transcription"
    path = next((p for p in (fileids.with_name(name), fileids.with_name(f"{name}.gz")) if p.is_file()), None)
    if path is None:
        return {}
    rows = sphinx_lines(path, encoding)
    # SphinxTrain pairs the two files by line, which also tells apart files of one name.
    if len(rows) == len(ids) and all(
        key.rpartition("/")[2].lower() in ("", stem.lower()) for (_, key, _), stem in zip(rows, stems)
    ):
        return {key: words for key, (_, _, words) in zip(ids, rows)}
    if bare := [number for number, key, _ in rows if not key]:
        raise UserError(f"{path}, line {bare[0]}: no utterance ID. End the line with the ID in parentheses.")
    known = set(ids)
    return as_table(((n, key if key in known else key.rpartition("/")[2], words) for n, key, words in rows), path)
