"""A run's guessed pronunciations, as a lexicon that the user can correct and pass back."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gmmhmm.jobs.result_files import ResultFiles
from gmmhmm.lexicon.coverage import Coverage
from gmmhmm.lexicon.guessing import Entries
from gmmhmm.lexicon.parsing import GUESSES_HEADER
from gmmhmm.lexicon.pronouncer import Pronouncer
from gmmhmm.lexicon.pronunciations import Pronunciation

Heard = Mapping[str, Counter[tuple[str, ...]]]  # for a written word, how often the audio chose each sequence of labels


class WordReport(NamedTuple):
    """What a run's report says of the words that the lexicon lacks."""

    guessed_words: dict[str, int]  # commonest first
    guesses_file: str | None  # within the run folder
    warnings: list[str]


def report_words(files: ResultFiles, pronouncer: Pronouncer, texts: Sequence[str]) -> WordReport:
    """Write the guesses that `texts` need."""
    return report_coverage(files, pronouncer, Coverage.of(pronouncer, texts))


def report_heard(files: ResultFiles, pronouncer: Pronouncer, coverage: Coverage, heard: Heard) -> WordReport:
    """Write its guesses. Those that were `heard` come first, and words that were not spoken go."""
    chosen: dict[str, Counter[tuple[str, ...]]] = defaultdict(Counter)
    for written, counts in heard.items():
        chosen[pronouncer.new_key(written)].update(counts)
    unspoken = coverage.optional_guesses - chosen.keys()
    spoken = {word: count for word, count in coverage.guessed_words.items() if word not in unspoken}

    def most_heard_first(word: str) -> tuple[Pronunciation, ...]:
        variants = coverage.added[word]
        return tuple(sorted(variants, key=lambda variant: -chosen[word][pronouncer.labels(word, variant.phones)]))

    file = write_guesses(files, pronouncer, {word: most_heard_first(word) for word in spoken})
    return WordReport(spoken, file, coverage.warnings)


def report_coverage(
    files: ResultFiles, pronouncer: Pronouncer, coverage: Coverage, trained: Entries | None = None
) -> WordReport:
    """Write its guesses, with the weights that training gave them if there are such `trained` entries."""
    entries = coverage.added if trained is None else trained
    guesses = {
        word: tuple(sorted(entries[word], key=lambda variant: -variant.probability)) for word in coverage.guessed_words
    }
    return WordReport(coverage.guessed_words, write_guesses(files, pronouncer, guesses), coverage.warnings)


def write_guesses(files: ResultFiles, pronouncer: Pronouncer, guesses: Entries) -> str | None:
    """Into guesses.dict or, where that was edited or is an input, guesses-2.dict and so on. Returns its name, if any.

    A run calls it even with no guesses, so that an edited file is not taken for an obsolete result.
    """
    lines = [
        f"{word}\t{variant.probability:.4f}\t{' '.join(pronouncer.labels(word, variant.phones))}\n"
        for word, variants in guesses.items()
        for variant in variants
    ]
    text = f"{GUESSES_HEADER} Correct or delete lines, and list this file last in lexicon=[...].\n" + "".join(lines)

    for name in files.ledger.names():
        if name.startswith("guesses") and name.endswith(".dict"):
            files.spare(files.out / name)
    if not guesses:
        return None
    numbered = (f"guesses-{number}.dict" for number in itertools.count(2))
    name = next(name for name in itertools.chain(["guesses.dict"], numbered) if not files.spare(files.out / name))
    files.write_text(files.out / name, text)
    return name
