"""What every kind of corpus is read into."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from gmmhmm import cache
from gmmhmm.audio.clip import audio_identity
from gmmhmm.corpus.notes import Note
from gmmhmm.formats.fields import field_id
from gmmhmm.formats.tiers import Annotation
from gmmhmm.text.bare_words import has_words


@dataclass(frozen=True)
class Utterance:
    """A stretch of a recording, with its speaker and, if it is known, what is said.

    Attributes:
        id: its name, which no other utterance of its corpus has.
        audio: the recording's file; with a `command`, the file that lists the command.
        text: the transcript, or None if there is none. It has line breaks only where its markup needs them,
            and in subtitles.
        speaker: the name of its speaker. Utterances of one speaker are normalised and adapted together.
        start: where it starts in the recording, in seconds.
        end: where it ends, in seconds. None is the end of the recording.
        recording: for an interval of a timed transcript, such as a TextGrid, the ID that the whole file would have.
        tier: for such an interval, the name of its tier.
        channel: the channel to read, counted from 0. None averages all channels, unless they cancel.
        command: a shell command that writes the recording to its standard output, as in Kaldi's `wav.scp`.
        text_error: why `text` is None although there is a transcript file.
        speed: how many times faster than it was recorded the audio is to be played.
        listed_recording: what the corpus's lists call the recording that it is part of, as Kaldi's `segments` does.
    """

    id: str
    audio: Path
    text: str | None
    speaker: str
    start: float = 0.0
    end: float | None = None
    recording: str | None = None
    tier: str | None = None
    channel: int | None = None
    command: str | None = None
    text_error: str | None = None
    speed: float = 1.0
    listed_recording: str | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class Skipped:
    """An utterance that cannot be used.

    Attributes:
        id: the utterance's ID.
        reason: what is wrong with it, in words for the user.
    """

    id: str
    reason: str


@dataclass(frozen=True)
class MissingAudio:
    """A transcript whose audio cannot be found. It is skipped, but still serves as a reference."""

    id: str
    reason: str
    text: str | None


@dataclass(frozen=True)
class Annotated:
    """The tiers of a recording's transcript, which results give back."""

    recording: str
    annotation: Annotation


@dataclass(frozen=True)
class Unread:
    """A file beside a recording that may be its transcript, but is of a kind that is not read."""

    recording: str
    reason: str


# What the reader of a layout makes of each utterance that it comes across, and what it had to guess.
Item = Utterance | Skipped | MissingAudio | Note | Annotated | Unread


@dataclass(frozen=True)
class Corpus:
    """The utterances that `read_corpus` found, and those that it had to leave out.

    Attributes:
        utterances: those that have audio, sorted by ID. Some may have no transcript; see `transcribed`.
        skipped: the others, sorted by ID, each with its reason.
        kind: the layout of the files: "folder", "kaldi", "librispeech", "manifest" or "sphinx".
        unheard: the transcripts of skipped utterances that have no audio, by ID. Scoring counts their words.
        notes: what was guessed, such as the tiers and columns to use. Each has a `topic`, `subject` and `source`.
        annotations: the tiers of each timed transcript, by the ID of its recording.
        unread: why a recording has no transcript, by its ID, where a file of its name is of a kind that is not read.
    """

    utterances: tuple[Utterance, ...]
    skipped: tuple[Skipped, ...]
    kind: str
    unheard: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)
    notes: tuple[Note, ...] = field(default=(), compare=False, repr=False)
    annotations: Mapping[str, Annotation] = field(default_factory=dict, compare=False, repr=False)
    unread: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)

    def __setstate__(self, state: dict[str, object]) -> None:
        """A corpus that an earlier version pickled lacks the newer fields."""
        self.__dict__.update({"annotations": {}, "unread": {}} | state)

    @classmethod
    def collect(cls, items: Iterable[Item], kind: str) -> "Corpus":
        """Make a corpus from utterances and records of skipped ones.

        Args:
            items: the records, in any order.
            kind: the name of the layout that they came from.

        Returns:
            The corpus, sorted by ID. Of utterances that share an ID once white space is written as `_`, the first
            is kept and the others are skipped.
        """
        kept: dict[str, Utterance] = {}
        skipped: list[Skipped] = []
        texts_without_audio: dict[str, str] = {}
        notes: list[Note] = []
        annotations: dict[str, Annotation] = {}
        unread: dict[str, str] = {}
        for item in items:
            if isinstance(item, Note):
                notes.append(item)
            elif isinstance(item, Annotated):
                annotations.setdefault(item.recording, item.annotation)
            elif isinstance(item, Unread):
                unread[item.recording] = item.reason
            elif isinstance(item, Skipped):
                skipped.append(item)
            elif isinstance(item, MissingAudio):
                skipped.append(Skipped(item.id, item.reason))
                if item.text is not None:
                    texts_without_audio[item.id] = item.text
            else:
                written_id = field_id(item.id)
                if written_id in kept:
                    first = kept[written_id]
                    reason = f"duplicate ID: {item.audio} and {first.audio} are both {written_id}; rename one"
                    skipped.append(Skipped(item.id, reason))
                else:
                    kept[written_id] = item
        return cls(
            utterances=tuple(sorted(kept.values(), key=lambda utterance: utterance.id)),
            skipped=tuple(sorted(skipped, key=lambda item: item.id)),
            kind=kind,
            unheard=texts_without_audio,
            notes=tuple(notes),
            annotations=annotations,
            unread=unread,
        )

    def transcribed(self) -> "Corpus":
        """The part of the corpus that can be trained on or aligned.

        Returns:
            A corpus in which the utterances with no transcript, or no words in it, have moved to `skipped`.
        """
        checked = [_require_text(utterance, self.unread.get(utterance.id)) for utterance in self.utterances]
        corpus = Corpus.collect([*self.skipped, *checked], self.kind)
        return replace(self, utterances=corpus.utterances, skipped=corpus.skipped)


def texts_of(utterances: Iterable[Utterance]) -> list[str]:
    """Each one's transcript, which is empty if it has none."""
    return [utterance.text or "" for utterance in utterances]


def corpus_digest(corpus: Corpus) -> str:
    """A key that changes when any utterance's ID, text, speaker or audio does."""
    identities = [
        (utterance.id, utterance.text, utterance.speaker, audio_identity(utterance)) for utterance in corpus.utterances
    ]
    return cache.digest(identities)


def single_spaced(text: str) -> str:
    """On one line, with one space between words."""
    return " ".join(text.split())


def tidied(text: str) -> str:
    """A transcript as records hold it: single-spaced, unless its lines tell its labels or time stamps from speech."""
    one_line = single_spaced(text)
    if one_line == text.strip():
        return one_line
    from gmmhmm.text.markup import needs_lines  # its patterns are slow to compile, and most corpora need none

    return text.strip() if needs_lines(text) else one_line


def _require_text(utterance: Utterance, why_unread: str | None) -> Utterance | Skipped:
    if utterance.text is None:
        return Skipped(utterance.id, utterance.text_error or why_unread or f"no transcript for {utterance.audio}")
    if not has_words(utterance.text):
        return Skipped(utterance.id, f"empty transcript for {utterance.audio}")
    return utterance
