"""The files of the review page, apart from its sound."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources

from gmmhmm.align.alignment import Alignment, Fault
from gmmhmm.corpus.records import Skipped, Utterance
from gmmhmm.report.review.labels import Labels
from gmmhmm.report.review.tape import TapePlace
from gmmhmm.serialising import json_line

PAGE = "index.html"
PAGE_FOLDER = "index_files"  # as browsers name the folder that belongs to a page

_ASSETS = resources.files("gmmhmm.report.review") / "assets"
_DATA_MARK = "RUN_DATA"
_PHONES_PER_FILE = 10_000


@dataclass(frozen=True)
class RunNotes:
    """What the page says of the run as a whole."""

    skipped: Sequence[Skipped]
    messages: Sequence[str]
    guesses_file: str | None


@dataclass(frozen=True)
class _Entry:
    """What it takes to list and search an utterance. The rest is loaded when it is opened."""

    id: str
    speaker: str
    file: str
    offset: float
    duration: float
    bandwidth: float  # hertz
    confidence: float
    flags: list[Fault]
    places: int
    words: list[str]
    labels: str  # the file that has them
    sound: TapePlace | None


@dataclass(frozen=True)
class _MissingWord:
    """One that the lexicon lacks."""

    word: str
    count: int
    phones: list[str]  # each guess that the audio chose, the commonest first; none if it was aligned as noise


def page_files(
    alignments: Mapping[Utterance, Alignment], sounds: Mapping[Utterance, TapePlace], rate: int, notes: RunNotes
) -> Iterator[tuple[str, str]]:
    """The name of each within the run folder, and its text. The page comes after all that it needs."""
    entries = []
    for number, batch in enumerate(_batches(alignments)):
        name = f"labels-{number}.js"
        labels = {utterance.id: Labels.of(alignment) for utterance, alignment in batch}
        yield f"{PAGE_FOLDER}/{name}", f"deliver({json_line(list(labels.items()))});\n"
        entries += [
            _Entry(
                id=utterance.id,
                speaker=utterance.speaker,
                file=utterance.audio.name,
                offset=utterance.start,
                duration=alignment.duration,
                bandwidth=min(rate, alignment.sample_rate) / 2,
                confidence=alignment.confidence,
                flags=[flag.kind for flag in alignment.flags],
                places=len(labels[utterance.id].places),
                words=[word.label for word in alignment.words],
                labels=name,
                sound=sounds.get(utterance),
            )
            for utterance, alignment in batch
        ]

    for asset in _ASSETS.iterdir():
        if asset.name.endswith((".js", ".css")):
            yield f"{PAGE_FOLDER}/{asset.name}", asset.read_text("utf-8")

    run = {"rate": rate, "entries": entries, "missing_words": _missing_words(alignments.values()), "notes": notes}
    data = json_line(run).replace("<", "\\u003c")  # or a label could end the script element that holds it
    yield PAGE, (_ASSETS / PAGE).read_text("utf-8").replace(_DATA_MARK, data)


def _batches(alignments: Mapping[Utterance, Alignment]) -> Iterator[list[tuple[Utterance, Alignment]]]:
    batch = []
    phones = 0
    for utterance, alignment in alignments.items():
        batch.append((utterance, alignment))
        phones += len(alignment.phones)
        if phones >= _PHONES_PER_FILE:
            yield batch
            batch = []
            phones = 0
    if batch:
        yield batch


def _missing_words(alignments: Iterable[Alignment]) -> list[_MissingWord]:
    """The commonest first."""
    heard: dict[str, Counter[str]] = defaultdict(Counter)
    for alignment in alignments:
        for guess in alignment.guesses:
            heard[guess.written.lower()][guess.spoken] += 1
        for word in alignment.unknown_words:
            heard[word.lower()][""] += 1
    words = [
        _MissingWord(word, counts.total(), [phones for phones, _ in counts.most_common() if phones])
        for word, counts in heard.items()
    ]
    return sorted(words, key=lambda missing: (-missing.count, missing.word))
