"""Which of a folder's files is the transcript of which recording, by their names."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gmmhmm.audio.file_names import AUDIO_SUFFIXES, audio_stem
from gmmhmm.errors import UserError
from gmmhmm.paths import RUN_FILE, run_command, split_suffix
from gmmhmm.serialising import read_json

SUBTITLE_SUFFIXES = (".srt", ".vtt")
TRANSCRIPT_SUFFIXES = (".lab", ".txt", ".textgrid", ".eaf", *SUBTITLE_SUFFIXES)  # in order of preference

_AS_TEXT = "save it as plain text, ending in .txt"
_AS_SUBTITLES = "convert it to .srt or .vtt"
_AS_TIERS = "export it as a TextGrid or an ELAN file"
_AS_MANIFEST = "if it lists audio files with their words, give it as data=; or else put the words in a .txt file"
# The suffixes of each kind of file that may hold a transcript but is not read, and the remedy.
_UNREAD_KINDS = {
    "a word processor's document": (".docx .doc .odt .rtf .pages", _AS_TEXT),
    "a PDF document": (".pdf", _AS_TEXT),
    "a marked-up document": (".html .htm .md", _AS_TEXT),
    "a kind of subtitles": (".ass .ssa .sbv .sub .ttml .dfxp .smi .scc .stl .lrc", _AS_SUBTITLES),
    "a CHAT transcript": (".cha", f"rename it to end in .txt, or {_AS_TIERS}"),
    "a Transcriber file": (".trs", _AS_TIERS),
    "an EXMARaLDA or FOLKER file": (".exb .flk .fln", _AS_TIERS),
    "a BAS Partitur file": (".par", _AS_TIERS),
    "a NIST table": (".stm .ctm", _AS_TIERS),
    "a table": (".csv .tsv .xlsx .xls .ods", _AS_MANIFEST),
    "a file of data": (".json .xml", _AS_TEXT),
}
_UNREAD = {suffix: (kind, remedy) for kind, (suffixes, remedy) in _UNREAD_KINDS.items() for suffix in suffixes.split()}

# What players and downloaders put before a subtitle file's suffix, as in `talk.en-GB.srt`.
_SUBTITLE_TAG = re.compile(r"(?:\.(?:[a-z]{2,3}(?:[-_]\w{2,8})*|transcript|forced)){1,2}$")


class Pairing:
    """The recordings and transcripts among `files`, which are relative to `root`."""

    def __init__(self, root: Path, files: list[str]) -> None:
        self._root = root
        self.recordings = _with_suffixes(files, AUDIO_SUFFIXES)
        self._recording_stems = {stem_of(name) for name in self.recordings}
        self._recording_keys = {_key(name) for name in self.recordings}
        files = _without_results(root, files)
        self._transcripts: dict[str, list[str]] = defaultdict(list)
        self._tagged: dict[str, list[str]] = defaultdict(list)
        for name in _with_suffixes(files, TRANSCRIPT_SUFFIXES):
            key = _key(name)
            untagged = _untagged_key(name)
            if key not in self._recording_keys and untagged in self._recording_keys:
                self._tagged[untagged].append(name)
            else:
                self._transcripts[key].append(name)
        self._unread = {_key(name): name for name in reversed(_with_suffixes(files, tuple(_UNREAD)))}

    def transcript(self, recording: str) -> str | None:
        """The first that is not named exactly for another recording: A.wav may take a.lab, unless there is an a.wav.

        Raises `UserError` if there are only subtitles, in several languages.
        """
        for transcript in self._transcripts.get(_key(recording), []):
            named_for = audio_stem(stem_of(transcript))
            if named_for == stem_of(recording) or named_for not in self._recording_stems:
                return transcript
        tagged = self._tagged.get(_key(recording), [])
        if len(set(map(_key, tagged))) > 1:
            raise UserError(
                f"{self._root / recording} has several subtitle files: {', '.join(map(os.path.basename, tagged))}. "
                "Give the one that is spoken the recording's own name, with nothing added before its suffix."
            )
        return next(iter(tagged), None)

    def why_unread(self, recording: str) -> str | None:
        """If a file of the recording's name is of a kind that is not read, what it is and what to do."""
        name = self._unread.get(_key(recording))
        if name is None:
            return None
        kind, remedy = _UNREAD[split_suffix(name)[1]]
        return f"{self._root / name} is {kind}, which is not read as a transcript; {remedy}"

    def unpaired_transcripts(self) -> Iterator[str]:
        """The preferred one of each name that no recording has."""
        return (names[0] for key, names in self._transcripts.items() if key not in self._recording_keys)


def files_beside(recording: Path) -> list[str]:
    """The names in a recording's folder that may be those of its transcript, and that which marks a run's folder."""
    key = _key(recording.name)
    names = (name for name in sorted(os.listdir(recording.parent)) if split_suffix(name)[1] not in AUDIO_SUFFIXES)
    return [name for name in names if name == RUN_FILE or key in (_key(name), _untagged_key(name))]


def stem_of(name: str) -> str:
    stem, _ = split_suffix(name)
    return stem


def _with_suffixes(files: list[str], suffixes: tuple[str, ...]) -> list[str]:
    """The files that have one of `suffixes`, in the order of those and then by name."""
    by_suffix: dict[str, list[str]] = defaultdict(list)
    for name in files:
        _, suffix = split_suffix(name)
        by_suffix[suffix].append(name)
    return [name for suffix in suffixes for name in sorted(by_suffix[suffix])]


def _key(name: str) -> str:
    """What a recording's name shares with its transcript's: `A.wav`, `a.lab` and `a.wav.txt` all give `a`."""
    return unicodedata.normalize("NFC", audio_stem(stem_of(name))).casefold()


def _untagged_key(name: str) -> str:
    """As `_key`, but `a.en.srt` gives `a` too."""
    _, suffix = split_suffix(name)
    return audio_stem(_SUBTITLE_TAG.sub("", _key(name))) if suffix in SUBTITLE_SUFFIXES else _key(name)


def _without_results(root: Path, files: list[str]) -> list[str]:
    """Less the subtitles and other annotation files that runs were asked to write. `list_files` knows the rest.

    As there, whoever names the folder of an alignment itself wants what it holds.
    """
    for prefix in [name.removesuffix(RUN_FILE) for name in files if os.path.basename(name) == RUN_FILE]:
        command = run_command(root / prefix)
        if command == "decode" or (command == "align" and prefix):
            run = read_json(root / prefix / RUN_FILE, dict[str, Any]) or {}
            written = {f".{name}" for name in run.get("formats", ())}
            files = [name for name in files if not (name.startswith(prefix) and split_suffix(name)[1] in written)]
    return files
