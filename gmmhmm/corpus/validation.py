"""What would go wrong with a corpus and a lexicon, found without training or aligning."""

import os
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

from gmmhmm.audio.reading import AudioInfo, check_audio, holds_sound
from gmmhmm.audio.silence import SILENT
from gmmhmm.corpus.records import Corpus, Skipped, Utterance
from gmmhmm.errors import UtteranceError
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.text.folding import caseless
from gmmhmm.text.tokeniser import Token

RARE_PHONE_COUNT = 20
# Three states, each of at least one 10 ms frame.
_SHORTEST_PHONE_SECONDS = 0.03
_SECONDS_PER_HOUR = 3600
_MAX_THREADS = 8
_MAX_LISTED_ROWS = 10


@dataclass(frozen=True)
class Validation:
    """What `validate` found. Every figure but `skipped` is over the usable utterances."""

    kind: str  # of corpus
    usable: int
    hours: float
    words: int  # running words
    skipped: tuple[Skipped, ...]
    unknown_words: dict[str, int]  # with their counts, most frequent first
    rare_phones: dict[str, int]  # with their counts, rarest first
    sample_rates: dict[int, int]  # with their counts of utterances
    speaker_hours: dict[str, float]  # least first

    def summary(self) -> str:
        """The report for a terminal, with the first few rows of each list."""
        total = self.usable + len(self.skipped)
        unknown_share = sum(self.unknown_words.values()) / max(self.words, 1)
        headline = (
            f"{self.usable} of {total} utterances are usable: {self.hours:.2f} hours, "
            f"{self.words} words, {len(self.speaker_hours)} speakers ({self.kind} corpus)"
        )
        skipped = [f"{item.id}: {item.reason}" for item in self.skipped]
        unknown_words = [f"{word}: {count}" for word, count in self.unknown_words.items()]
        rare_phones = [f"{phone}: {count}" for phone, count in self.rare_phones.items()]
        rates = [f"{rate} Hz: {count} utterances" for rate, count in self.sample_rates.items()]
        speakers = [f"{speaker}: {hours:.3f}" for speaker, hours in self.speaker_hours.items()]
        sections = [
            headline,
            _section("Would be skipped", skipped),
            _section(f"Unknown words, modelled as spoken noise ({unknown_share:.1%} of running words)", unknown_words),
            _section(f"Phones with fewer than {RARE_PHONE_COUNT} examples to train on", rare_phones),
            _section("Sample rates", rates),
            _section("Hours per speaker, least first", speakers),
        ]
        return "\n\n".join(sections)


def validate(corpus: Corpus, lexicon: Lexicon, *, decode_audio: bool = False) -> Validation:
    """Find the utterances that training would skip, and count the words, phones and hours of the rest.

    `decode_audio` reads every sample, where otherwise a file's header, its end and its first sound are checked.
    """
    corpus = corpus.transcribed()
    threads = min(os.cpu_count() or 1, _MAX_THREADS)
    with ThreadPoolExecutor(threads) as pool:
        infos = list(pool.map(partial(_info_or_skipped, decode_audio=decode_audio), corpus.utterances))

    skipped = list(corpus.skipped)
    token_counts: Counter[Token] = Counter()
    utterances_by_rate: Counter[int] = Counter()
    hours_by_speaker: dict[str, float] = defaultdict(float)
    for utterance, info in zip(corpus.utterances, infos):
        if isinstance(info, Skipped):
            skipped.append(info)
            continue
        tokens = lexicon.tokenize(utterance.text or "")
        min_seconds = _SHORTEST_PHONE_SECONDS * sum(_fewest_phones(token, lexicon) for token in tokens)
        if info.duration < min_seconds:
            reason = f"too short for its words: {info.duration:.2f} s, where they need at least {min_seconds:.2f} s"
            skipped.append(Skipped(utterance.id, reason))
            continue
        token_counts.update(tokens)
        utterances_by_rate[info.rate] += 1
        hours_by_speaker[utterance.speaker] += info.duration / _SECONDS_PER_HOUR

    speakers = sorted(hours_by_speaker, key=lambda speaker: hours_by_speaker[speaker])
    return Validation(
        kind=corpus.kind,
        usable=utterances_by_rate.total(),
        hours=sum(hours_by_speaker.values()),
        words=token_counts.total(),
        skipped=tuple(sorted(skipped, key=lambda item: item.id)),
        unknown_words=_unknown_words(token_counts),
        rare_phones=_rare_phones(token_counts, lexicon),
        sample_rates=dict(sorted(utterances_by_rate.items())),
        speaker_hours={speaker: hours_by_speaker[speaker] for speaker in speakers},
    )


def _info_or_skipped(utterance: Utterance, decode_audio: bool) -> AudioInfo | Skipped:
    try:
        info = check_audio(utterance, decode_all=decode_audio)
        return info if holds_sound(utterance) else Skipped(utterance.id, SILENT)
    except UtteranceError as error:
        return Skipped(utterance.id, str(error))


def _fewest_phones(token: Token, lexicon: Lexicon) -> int:
    if token.word is None:
        return 1  # spoken noise
    return min(len(variant.phones) for variant in lexicon.entries[token.word])


def _unknown_words(token_counts: Counter[Token]) -> dict[str, int]:
    """Counted whatever the case, under the first spelling seen."""
    first_spellings: dict[str, str] = {}
    counts: Counter[str] = Counter()
    for token, count in token_counts.items():
        if token.word is None:
            spelling = first_spellings.setdefault(caseless(token.written), token.written)
            counts[spelling] += count
    return dict(counts.most_common())


def _rare_phones(token_counts: Counter[Token], lexicon: Lexicon) -> dict[str, int]:
    """A word counts for a phone as often as its pronunciation with the most of that phone has it."""
    phone_counts: Counter[str] = Counter()
    for token, count in token_counts.items():
        if token.word is None:
            continue
        most_uses: Counter[str] = Counter()
        for variant in lexicon.entries[token.word]:
            most_uses |= Counter(variant.phones)  # the greater count of each phone
        for phone, uses in most_uses.items():
            phone_counts[phone] += count * uses
    rare = [phone for phone in lexicon.phones if phone_counts[phone] < RARE_PHONE_COUNT]
    rare.sort(key=lambda phone: phone_counts[phone])
    return {phone: phone_counts[phone] for phone in rare}


def _section(title: str, rows: list[str]) -> str:
    lines = [f"{title}: {len(rows) or 'none'}", *rows[:_MAX_LISTED_ROWS]]
    if len(rows) > _MAX_LISTED_ROWS:
        lines.append(f"... and {len(rows) - _MAX_LISTED_ROWS} more")
    return "\n  ".join(lines)
