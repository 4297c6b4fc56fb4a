"""What would go wrong with a corpus and a lexicon, found without training or aligning."""

import os
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

from gmmhmm.audio.reading import AudioInfo, check_audio
from gmmhmm.corpus.records import Corpus, Skipped, Utterance
from gmmhmm.errors import UtteranceError
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.text.tokeniser import Token

RARE_PHONE_COUNT = 20
# Three states, each of at least one 10 ms frame.
_SHORTEST_PHONE_SECONDS = 0.03
_LISTED = 10


@dataclass(frozen=True)
class Validation:
    """Every figure but `skipped` is over the usable utterances."""

    kind: str
    usable: int
    hours: float
    words: int
    skipped: tuple[Skipped, ...]
    unknown_words: dict[str, int]  # most frequent first
    rare_phones: dict[str, int]  # rarest first
    sample_rates: dict[int, int]
    speaker_hours: dict[str, float]  # least first

    def summary(self) -> str:
        unknown = sum(self.unknown_words.values()) / max(self.words, 1)
        total = self.usable + len(self.skipped)
        rates = [f"{rate} Hz: {count} utterances" for rate, count in self.sample_rates.items()]
        speakers = [f"{speaker}: {hours:.3f}" for speaker, hours in self.speaker_hours.items()]
        sections = [
            f"{self.usable} of {total} utterances are usable: {self.hours:.2f} hours, "
            f"{self.words} words, {len(speakers)} speakers ({self.kind} corpus)",
            _section("Would be skipped", [f"{item.id}: {item.reason}" for item in self.skipped]),
            _section(
                f"Unknown words, modelled as spoken noise ({unknown:.1%} of running words)",
                [f"{word}: {count}" for word, count in self.unknown_words.items()],
            ),
            _section(
                f"Phones with fewer than {RARE_PHONE_COUNT} examples to train on",
                [f"{phone}: {count}" for phone, count in self.rare_phones.items()],
            ),
            _section("Sample rates", rates),
            _section("Hours per speaker, least first", speakers),
        ]
        return "\n\n".join(sections)


def validate(corpus: Corpus, lexicon: Lexicon, *, decode_audio: bool = False) -> Validation:
    """`decode_audio` reads every sample, where otherwise a file's header and end are checked."""
    corpus = corpus.transcribed()
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
        checked = list(pool.map(partial(_check, decode_audio=decode_audio), corpus.utterances))
    skipped = list(corpus.skipped)
    tokens: Counter[Token] = Counter()
    rates: Counter[int] = Counter()
    hours: dict[str, float] = defaultdict(float)
    for utterance, info in zip(corpus.utterances, checked):
        if isinstance(info, Skipped):
            skipped.append(info)
            continue
        words = lexicon.tokenize(utterance.text or "")
        needed = _SHORTEST_PHONE_SECONDS * sum(_fewest_phones(token, lexicon) for token in words)
        if info.duration < needed:
            reason = f"too short for its words: {info.duration:.2f} s, where they need at least {needed:.2f} s"
            skipped.append(Skipped(utterance.id, reason))
            continue
        tokens.update(words)
        rates[info.rate] += 1
        hours[utterance.speaker] += info.duration / 3600
    return Validation(
        kind=corpus.kind,
        usable=rates.total(),
        hours=sum(hours.values()),
        words=tokens.total(),
        skipped=tuple(sorted(skipped, key=lambda item: item.id)),
        unknown_words=_unknown_words(tokens),
        rare_phones=_rare_phones(tokens, lexicon),
        sample_rates=dict(sorted(rates.items())),
        speaker_hours=dict(sorted(hours.items(), key=lambda item: item[1])),
    )


def _check(utterance: Utterance, decode_audio: bool) -> AudioInfo | Skipped:
    try:
        return check_audio(utterance, decode_all=decode_audio)
    except UtteranceError as error:
        return Skipped(utterance.id, str(error))


def _fewest_phones(token: Token, lexicon: Lexicon) -> int:
    return 1 if token.word is None else min(len(variant.phones) for variant in lexicon.entries[token.word])


def _unknown_words(tokens: Counter[Token]) -> dict[str, int]:
    """Counted whatever the case, under the first spelling seen."""
    spellings: dict[str, str] = {}
    counts: Counter[str] = Counter()
    for token, count in tokens.items():
        if token.word is None:
            counts[spellings.setdefault(token.written.casefold(), token.written)] += count
    return dict(counts.most_common())


def _rare_phones(tokens: Counter[Token], lexicon: Lexicon) -> dict[str, int]:
    """A word counts for a phone as often as its pronunciation with the most of that phone has it."""
    counts: Counter[str] = Counter()
    for token, count in tokens.items():
        most: Counter[str] = Counter()
        for variant in lexicon.entries[token.word] if token.word is not None else ():
            most |= Counter(variant.phones)
        counts.update({phone: count * uses for phone, uses in most.items()})
    rare = [phone for phone in lexicon.phones if counts[phone] < RARE_PHONE_COUNT]
    return {phone: counts[phone] for phone in sorted(rare, key=counts.__getitem__)}


def _section(title: str, rows: list[str]) -> str:
    more = [f"... and {len(rows) - _LISTED} more"] if len(rows) > _LISTED else []
    return "\n  ".join([f"{title}: {len(rows) or 'none'}", *rows[:_LISTED], *more])
