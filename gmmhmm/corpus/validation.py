"""What would go wrong with a corpus and a lexicon, found without training or aligning."""

import os
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

from gmmhmm.audio.reading import SECONDS_PER_HOUR, AudioInfo, check_audio, holds_sound
from gmmhmm.audio.silence import SILENT
from gmmhmm.corpus.notes import GatheredNotes, gathered, note_lines
from gmmhmm.corpus.records import Corpus, Skipped, Utterance, texts_of
from gmmhmm.corpus.token_survey import ListedLeftOut, ListedToken, TokenSurvey, listed_guesses
from gmmhmm.errors import UtteranceError
from gmmhmm.lexicon.coverage import Coverage
from gmmhmm.lexicon.guessing import Entries
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.lexicon.phrase import Phrase, Term, readings_of
from gmmhmm.lexicon.pronouncer import Pronouncer
from gmmhmm.lexicon.settings import WordSettings

RARE_PHONE_COUNT = 20
# Three states, each of at least one 10 ms frame.
_SHORTEST_PHONE_SECONDS = 0.03
_MAX_THREADS = 8
_MAX_LISTED_ROWS = 10


@dataclass(frozen=True)
class Validation:
    """What `validate` found. Every figure but `skipped` and `guessed_words` is over the usable utterances."""

    kind: str  # of corpus
    usable: int
    hours: float
    words: int  # running words
    skipped: tuple[Skipped, ...]
    unknown_words: dict[str, int]  # with their counts, most frequent first
    language: str | None  # in which numbers and symbols are read
    readings: list[ListedToken]  # most frequent first, as are the next three
    guessed_words: list[ListedToken]
    optional_words: dict[str, int]
    left_out: list[ListedLeftOut]
    warnings: list[str]
    rare_phones: dict[str, int]  # with their counts, rarest first
    sample_rates: dict[int, int]  # with their counts of utterances
    speaker_hours: dict[str, float]  # least first
    corpus_notes: GatheredNotes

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
        optional_words = [f"{words}: {count}" for words, count in self.optional_words.items()]
        left_out = [f"{item.text} ({item.kind}): {item.count}" for item in self.left_out]
        rare_phones = [f"{phone}: {count}" for phone, count in self.rare_phones.items()]
        rates = [f"{rate} Hz: {count} utterances" for rate, count in self.sample_rates.items()]
        speakers = [f"{speaker}: {hours:.3f}" for speaker, hours in self.speaker_hours.items()]
        sections = [
            "\n".join([headline, *note_lines(self.corpus_notes)]),
            _section("Would be skipped", skipped),
            _section("Read as, where the audio chooses", list(map(_token_row, self.readings))),
            _section("Guessed, where the audio chooses", list(map(_token_row, self.guessed_words))),
            _section("Aligned only if they were spoken", optional_words),
            _section("Not speech, though a comment may take a noise", left_out),
            _section(f"Unknown words, modelled as spoken noise ({unknown_share:.1%} of running words)", unknown_words),
            _section(f"Phones with fewer than {RARE_PHONE_COUNT} examples to train on", rare_phones),
            _section("Sample rates", rates),
            _section("Hours per speaker, least first", speakers),
            *(f"Warning: {warning}" for warning in self.warnings),
        ]
        return "\n\n".join(sections)


def validate(
    corpus: Corpus, lexicon: Lexicon, *, word_settings: WordSettings | None = None, decode_audio: bool = False
) -> Validation:
    """Find the utterances that training would skip, and count the words, phones and hours of the rest.

    `decode_audio` reads every sample, where otherwise a file's header, its end and its first sound are checked.
    """
    corpus = corpus.transcribed()
    threads = min(os.cpu_count() or 1, _MAX_THREADS)
    with ThreadPoolExecutor(threads) as pool:
        infos = list(pool.map(partial(_info_or_skipped, decode_audio=decode_audio), corpus.utterances))

    skipped = list(corpus.skipped)
    pronouncer = Pronouncer(lexicon, lexicon.phones, word_settings or WordSettings())
    written = texts_of(corpus.utterances)
    coverage = Coverage.of(pronouncer, written)
    entries = lexicon.with_provisional(coverage.added).entries
    texts = (text for batch in pronouncer.read_in_batches(written, coverage.added) for text in batch.texts)

    tokens = TokenSurvey()
    utterances_by_rate: Counter[int] = Counter()
    hours_by_speaker: dict[str, float] = defaultdict(float)
    for utterance, info, text in zip(corpus.utterances, infos, texts):
        if isinstance(info, Skipped):
            skipped.append(info)
            continue
        if text.error:
            skipped.append(Skipped(utterance.id, text.error))
            continue
        min_seconds = _SHORTEST_PHONE_SECONDS * sum(_fewest_phones(term, entries) for term in text.terms)
        if info.duration < min_seconds:
            reason = f"too short for its words: {info.duration:.2f} s, where they need at least {min_seconds:.2f} s"
            skipped.append(Skipped(utterance.id, reason))
            continue
        tokens.add(text)
        utterances_by_rate[info.rate] += 1
        hours_by_speaker[utterance.speaker] += info.duration / SECONDS_PER_HOUR

    speakers = sorted(hours_by_speaker, key=lambda speaker: hours_by_speaker[speaker])
    return Validation(
        kind=corpus.kind,
        usable=utterances_by_rate.total(),
        hours=sum(hours_by_speaker.values()),
        words=tokens.terms.total(),
        skipped=tuple(sorted(skipped, key=lambda item: item.id)),
        unknown_words=tokens.unknown_words(),
        language=pronouncer.language,
        readings=tokens.readings(entries),
        guessed_words=listed_guesses(coverage.guessed_words, entries),
        optional_words=tokens.optional_words(),
        left_out=tokens.left_out(),
        warnings=coverage.warnings,
        rare_phones=_rare_phones(tokens.terms, entries, lexicon.phones),
        sample_rates=dict(sorted(utterances_by_rate.items())),
        speaker_hours={speaker: hours_by_speaker[speaker] for speaker in speakers},
        corpus_notes=gathered(corpus.notes),
    )


def _info_or_skipped(utterance: Utterance, decode_audio: bool) -> AudioInfo | Skipped:
    try:
        info = check_audio(utterance, decode_all=decode_audio)
        return info if holds_sound(utterance) else Skipped(utterance.id, SILENT)
    except UtteranceError as error:
        return Skipped(utterance.id, str(error))


def _fewest_phones(term: Term, entries: Entries) -> int:
    if isinstance(term, Phrase):
        of_readings = (sum(_fewest_phones(word, entries) for word in reading) for reading in term.readings)
        return 0 if term.optional else min(of_readings)
    if term is None:
        return 1  # spoken noise
    return min(len(variant.phones) for variant in entries[term])


def _rare_phones(term_counts: Counter[Term], entries: Entries, phones: tuple[str, ...]) -> dict[str, int]:
    """A word counts for a phone as often as its pronunciation with the most of that phone has it.

    Of a token's readings, the likeliest counts.
    """
    phone_counts: Counter[str] = Counter()
    for term, count in term_counts.items():
        for word in filter(None, readings_of(term)[0]):
            most_uses: Counter[str] = Counter()
            for variant in entries[word]:
                most_uses |= Counter(variant.phones)  # the greater count of each phone
            for phone, uses in most_uses.items():
                phone_counts[phone] += count * uses
    rare = [phone for phone in phones if phone_counts[phone] < RARE_PHONE_COUNT]
    rare.sort(key=lambda phone: phone_counts[phone])
    return {phone: phone_counts[phone] for phone in rare}


def _token_row(token: ListedToken) -> str:
    return f"{token.written} ({token.count}): {' | '.join(token.spoken_as)}"


def _section(title: str, rows: list[str]) -> str:
    lines = [f"{title}: {len(rows) or 'none'}", *rows[:_MAX_LISTED_ROWS]]
    if len(rows) > _MAX_LISTED_ROWS:
        lines.append(f"... and {len(rows) - _MAX_LISTED_ROWS} more")
    return "\n  ".join(lines)
