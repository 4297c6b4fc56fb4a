"""A folder that mixes the forms that audio, transcripts and paths take in users' hands."""

import gzip
import io
import unicodedata
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from gmmhmm.audio.reading import convert_audio
from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.textgrid import textgrid_text

RATE = 16000


class AudioForm(NamedTuple):
    """How a file is encoded, in soundfile's terms."""

    format: str
    subtype: str
    rate: int = RATE
    channels: int = 1


AUDIO_FORMS = {
    "pcm8.wav": AudioForm("WAV", "PCM_U8"),
    "pcm16.wav": AudioForm("WAV", "PCM_16"),
    "pcm24.wav": AudioForm("WAVEX", "PCM_24"),
    "pcm32.wav": AudioForm("WAV", "PCM_32"),
    "float.wav": AudioForm("WAV", "FLOAT"),
    "flac.flac": AudioForm("FLAC", "PCM_16"),
    "mp3.mp3": AudioForm("MP3", "MPEG_LAYER_III"),
    "vorbis.ogg": AudioForm("OGG", "VORBIS"),
    "opus.opus": AudioForm("OGG", "OPUS"),
    "sphere.sph": AudioForm("NIST", "PCM_16"),
    "timit.WAV": AudioForm("NIST", "PCM_16"),
    "stereo.wav": AudioForm("WAV", "PCM_16", channels=2),
    "8k.wav": AudioForm("WAV", "PCM_16", rate=8000),
    "44k.wav": AudioForm("WAV", "PCM_16", rate=44100, channels=2),
    "96k.flac": AudioForm("FLAC", "PCM_24", rate=96000),
}

SIGNAL_FORMS = {
    "zeros": lambda samples: np.pad(samples, RATE // 2),
    "clipped": lambda samples: np.clip(2 * samples / np.abs(samples).max(), -1, 1),
    "quiet": lambda samples: samples / 1000,
}

TRANSCRIPT_FORMS = {
    "bom.lab": lambda text: text.encode("utf-8-sig"),
    "utf16le.txt": lambda text: f"\ufeff{text}\r\n".encode("utf-16-le"),
    "utf16be.txt": lambda text: f"\ufeff{text}\r".encode("utf-16-be"),
    "lines.lab": lambda text: "\r\n\r\n".join(text.split()).encode(),
    "tabs.LAB": lambda text: " \t  ".join(text.split()).encode(),
    "gzip.lab.gz": lambda text: gzip.compress(text.encode(), mtime=0),
    "case.lab": lambda text: text.swapcase().encode(),
    "punctuation.lab": lambda text: f"“{', '.join(text.split())}!”".replace("'", "’").encode(),
    "commas.lab": lambda text: ",".join(text.split()).encode(),
    "hyphens.lab": lambda text: "-".join(text.split()).encode(),
    "nfd.lab": lambda text: unicodedata.normalize("NFD", text).encode(),
    "markers.lab": lambda text: f"<s> {text} </s>".encode(),
}

UNKNOWN_WORDS = {"word": "zxqvuh", "digits": "1984", "noise": "[laughter]"}

PATHS = ("with space/a b", "café/été", "中文/录音", "a=b,c [1] (2)", "=1+1", "..dots", "one/same", "two/same")


class Mixed(NamedTuple):
    """The IDs that a run must align, and those that it must skip."""

    aligned: set[str]
    skipped: set[str]


def encode(samples, form=AUDIO_FORMS["pcm16.wav"]):
    """The bytes of an audio file, from samples at 16 kHz."""
    if form.rate != RATE:
        samples = convert_audio(samples, RATE, form.rate).samples
    file = io.BytesIO()
    soundfile.write(file, np.tile(samples[:, None], form.channels), form.rate, form.subtype, format=form.format)
    return file.getvalue()


def write_mixed_folder(folder, recordings):
    """Write (samples at 16 kHz, text) pairs in every form, and say what must become of each ID."""
    source = cycle([(convert_audio(samples, RATE, RATE).samples, text) for samples, text in recordings])
    mixed = Mixed(aligned=set(), skipped=set())

    def write(name, data):
        path = Path(folder) / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data.encode() if isinstance(data, str) else data)

    def pair(key, audio, transcript, outcome=mixed.aligned, audio_suffix="wav", text_suffix="lab"):
        for suffix, data in ((audio_suffix, audio), (text_suffix, transcript)):
            if data is not None:
                write(f"{key}.{suffix}", data)
        outcome.add(key)

    for (name, form), (samples, text) in zip(AUDIO_FORMS.items(), source):
        stem, suffix = name.split(".")
        pair(f"audio/{stem}", encode(samples, form), text, audio_suffix=suffix)
    for (name, change), (samples, text) in zip(SIGNAL_FORMS.items(), source):
        pair(f"{name}/take", encode(change(samples), AUDIO_FORMS["float.wav"]), text)
    for (name, form), (samples, text) in zip(TRANSCRIPT_FORMS.items(), source):
        stem, suffix = name.split(".", 1)
        pair(f"text/{stem}", encode(samples), form(text), text_suffix=suffix)
    for (name, word), (samples, text) in zip(UNKNOWN_WORDS.items(), source):
        pair(f"unknown/{name}", encode(samples), " ".join([*text.split()[:-1], word]))
    for key, (samples, text) in zip(PATHS, source):
        pair(key, encode(samples), text)
    write("one/._same.wav", b"\0\5\x16\7")
    write(".DS_Store", b"\0\0\0\1Bud1")

    first, first_text = next(source)
    second, second_text = next(source)
    turn = len(first) / RATE
    end = (len(first) + len(second)) / RATE
    tiers = {"Ann": [Interval(first_text, 0, turn)], "Bo": [Interval(second_text, turn, end)], "Idle": []}
    write("grid/dialogue.wav", encode(np.concatenate([first, second])))
    write("grid/dialogue.TextGrid", textgrid_text(tiers, end).encode("utf-16"))
    mixed.aligned.update({"grid/dialogue_Ann_0001", "grid/dialogue_Bo_0001"})
    alignment = {"words": tiers["Ann"], "phones": [Interval("x", 0, turn)]}
    pair("grid/alignment", encode(first), textgrid_text(alignment, turn), text_suffix="TextGrid")

    whole = encode(first)
    faults = {
        "empty_audio": (b"", first_text),
        "cut_short": (whole[: len(whole) // 2], first_text),
        "not_audio": (b"<html>404</html>", first_text),
        "nan": (encode(np.insert(first, 100, np.nan), AUDIO_FORMS["float.wav"]), first_text),
        "too_short": (encode(first[:800]), f"{first_text} " * 10),
        "empty_text": (whole, " \n"),
        "no_text": (whole, None),
        "no_audio": (None, first_text),
        "code_page": (whole, "café".encode("cp1252")),
    }
    for name, (audio, text) in faults.items():
        pair(f"faulty/{name}", audio, text, outcome=mixed.skipped)
    return mixed
