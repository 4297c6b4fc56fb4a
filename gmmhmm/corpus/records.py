"""What every kind of corpus is read into."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from gmmhmm import cache
from gmmhmm.audio.reading import audio_identity
from gmmhmm.formats.fields import field_id
from gmmhmm.text.tokeniser import has_words


@dataclass(frozen=True)
class Utterance:
    id: str
    audio: Path
    text: str | None
    speaker: str
    start: float = 0.0
    end: float | None = None
    # Set for an interval of a TextGrid: the ID that the whole file would have, and the tier's name.
    recording: str | None = None
    tier: str | None = None
    # Counted from 0. None mixes all channels.
    channel: int | None = None
    # A shell command that writes the audio; `audio` is then the file that lists it.
    command: str | None = None
    # Why `text` is None although there is a transcript file.
    text_error: str | None = None
    # How many times faster than it was recorded the audio is to be played.
    speed: float = 1.0


@dataclass(frozen=True)
class Skipped:
    id: str
    reason: str


@dataclass(frozen=True)
class Unheard:
    """A transcript whose audio cannot be found. It is skipped, but still serves as a reference."""

    id: str
    reason: str
    text: str | None


Item = Utterance | Skipped | Unheard


@dataclass(frozen=True)
class Corpus:
    utterances: tuple[Utterance, ...]
    skipped: tuple[Skipped, ...]
    kind: str
    # The texts of skipped utterances that have no audio.
    unheard: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def collect(cls, items: Iterable[Item], kind: str) -> "Corpus":
        """Sort by ID. Of utterances that share an ID, the first is kept and the others are skipped."""
        kept: dict[str, Utterance] = {}
        skipped, unheard = [], {}
        for item in items:
            if isinstance(item, Skipped):
                skipped.append(item)
            elif isinstance(item, Unheard):
                skipped.append(Skipped(item.id, item.reason))
                if item.text is not None:
                    unheard[item.id] = item.text
            elif (first := kept.get(field_id(item.id))) is not None:
                reason = f"duplicate ID: {item.audio} and {first.audio} are both {field_id(item.id)}; rename one"
                skipped.append(Skipped(item.id, reason))
            else:
                kept[field_id(item.id)] = item
        return cls(tuple(sorted(kept.values(), key=_id)), tuple(sorted(skipped, key=_id)), kind, unheard)

    def transcribed(self) -> "Corpus":
        """The corpus with utterances that have no words moved to `skipped`."""
        corpus = Corpus.collect([*self.skipped, *map(_require_text, self.utterances)], self.kind)
        return replace(corpus, unheard=self.unheard)


def _id(item: Utterance | Skipped) -> str:
    return item.id


def _require_text(utterance: Utterance) -> Utterance | Skipped:
    if utterance.text is None:
        return Skipped(utterance.id, utterance.text_error or f"no transcript for {utterance.audio}")
    if not has_words(utterance.text):
        return Skipped(utterance.id, f"empty transcript for {utterance.audio}")
    return utterance


def corpus_digest(corpus: Corpus) -> str:
    return cache.digest([(u.id, u.text, u.speaker, audio_identity(u)) for u in corpus.utterances])
