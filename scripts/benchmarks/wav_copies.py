"""WAV copies of the corpora, since the peers' times leave out the decoding of FLAC and Opus."""

import shutil
from pathlib import Path

import soundfile


def as_wav(source: Path, target: Path) -> Path:
    """Copy a corpus to `target`, with its audio as 16-bit WAV files. Files that are there already are kept."""
    for path in source.rglob("*"):
        if not path.is_file():
            continue
        is_compressed = path.suffix in (".flac", ".opus")
        copy = target / path.relative_to(source)
        if is_compressed:
            copy = copy.with_suffix(".wav")
        if copy.exists():
            continue
        copy.parent.mkdir(parents=True, exist_ok=True)
        if is_compressed:
            samples, rate = soundfile.read(path, dtype="float32")
            soundfile.write(copy, samples.clip(-1, 1), rate, subtype="PCM_16")
        else:
            shutil.copyfile(path, copy)
    return target
