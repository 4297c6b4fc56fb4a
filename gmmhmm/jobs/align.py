"""Aligning a corpus."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TypeVar

from gmmhmm.acoustic.model import Model
from gmmhmm.align.alignment import Alignment, Fault
from gmmhmm.align.lengths import overlong
from gmmhmm.align.review import AlignedUtterance
from gmmhmm.align.speaker_aligner import SpeakerAligner
from gmmhmm.corpus.outcomes import Outcomes
from gmmhmm.corpus.records import Corpus, Skipped, Utterance, texts_of
from gmmhmm.features.extraction import Source
from gmmhmm.jobs import alignment_files
from gmmhmm.jobs.alignment_files import Alignments, Format, timed_result
from gmmhmm.jobs.annotation_files import AnnotationFiles
from gmmhmm.jobs.corpus_job import CorpusJob, Group, Written
from gmmhmm.jobs.guesses import Heard, WordReport, report_heard
from gmmhmm.jobs.result_names import result_stems
from gmmhmm.jobs.review_page import PageAudio, ReviewPage
from gmmhmm.jobs.run_folder import RunFolder
from gmmhmm.jobs.run_report import Report, read_report
from gmmhmm.lexicon.coverage import Coverage
from gmmhmm.search.compute import Compute
from gmmhmm.search.settings import AlignmentSettings
from gmmhmm.text.tokens import LeftOutKind
from gmmhmm.training.scarcity import MIN_SPEECH_SECONDS, seconds_heard

Key = TypeVar("Key")


@dataclass(frozen=True)
class ListedFlag:
    """A flag with the ID of its utterance."""

    id: str
    kind: Fault
    start: float
    end: float
    text: str


@dataclass(frozen=True)
class ListedOverlong:
    """A word or phone of absurd length, with the ID of its utterance."""

    id: str
    tier: str
    label: str
    start: float
    end: float


@dataclass(frozen=True)
class Doubt:
    """How sure the alignment of one utterance is."""

    id: str
    confidence: float
    weakest_word: str


@dataclass(frozen=True)
class AlignFindings:
    flags: list[ListedFlag]
    overlong: list[ListedOverlong]  # longest first
    unknown_words: dict[str, int]  # commonest first
    guessed_words: dict[str, int]  # likewise
    guesses_file: str | None
    readings: dict[str, dict[str, int]]  # for each written form, how often it was read as which words
    left_out: dict[LeftOutKind, dict[str, int]]
    most_doubtful_first: list[Doubt]


class AlignJob(CorpusJob[Alignment, AlignFindings]):
    command = "align"
    done = "aligned"
    outcomes_type = Outcomes[Alignment]
    gains_by_forks = True

    def __init__(
        self,
        model: Model,
        corpus: Corpus,
        folder: RunFolder,
        alignment: AlignmentSettings,
        formats: Sequence[Format],
        page_audio: PageAudio = "auto",
    ) -> None:
        settings = {"alignment": asdict(alignment), "formats": list(formats), **model.word_settings.identity()}
        super().__init__(model, corpus.transcribed(), folder, settings)
        self._word_warnings: list[str] = []
        self._alignment = alignment
        self._formats = formats
        self._page = ReviewPage(self, page_audio) if "html" in formats else None
        self._annotations = AnnotationFiles(self.corpus, self.files, formats, model.lexicon.lookup)

    def result_files(self) -> list[Path]:
        merged = [self.out / name for name in alignment_files.MERGED_FILES]
        # Even where none is asked for, a TextGrid in the folder would later pass for a result.
        textgrids = map(self._annotations.textgrid_path, self.corpus.utterances)
        return list(dict.fromkeys([*merged, *textgrids, *self._annotations.paths()]))

    def unrecorded_files(self) -> Iterator[Path]:
        report = read_report(self.out) or {}
        ids = [doubt["id"] for doubt in report.get("most_doubtful_first", ())]
        yield from (self.out / f"{stem}.TextGrid" for stem in result_stems(ids, self.out).values())
        if self._page:
            yield from self._page.unrecorded_files()

    def model_warnings(self) -> list[str]:
        seconds = seconds_heard(self.model)
        if seconds is None or seconds >= MIN_SPEECH_SECONDS:
            return self._word_warnings
        return [
            *self._word_warnings,
            f"The model was trained on only about {seconds:.0f} s of speech. Many words may be misplaced although "
            "their confidence is high, so check them by ear.",
        ]

    def prepare(self, compute: Compute) -> None:
        # Now, so that one rank alone learns to guess, if that is needed.
        self._coverage = Coverage.of(self.model.pronouncer, texts_of(self.corpus.utterances))
        self._aligner = SpeakerAligner(self.model, self._alignment, compute)
        self._compute = compute

    def process(self, group: Group) -> Outcomes[Alignment]:
        utterances = group.utterances
        by_id = {utterance.id: utterance for utterance in utterances}

        def write(name: str, aligned: AlignedUtterance) -> Alignment:
            utterance = by_id[name]
            self._annotations.write_early(utterance, timed_result(utterance, aligned.alignment))
            return aligned.alignment

        def align(sources: Sequence[Source]) -> Outcomes[Alignment]:
            return self._aligner.align(sources, texts_of(utterances), write)

        return self._page.listen(utterances, align, self._compute) if self._page else align(utterances)

    def write_results(self, results: dict[Utterance, Alignment]) -> AlignFindings:
        self._annotations.write({utterance: timed_result(utterance, result) for utterance, result in results.items()})
        if "ctm" in self._formats:
            alignment_files.write_ctm(self.files, results)
        if "csv" in self._formats:
            alignment_files.write_csv(self.files, results)
        if "json" in self._formats:
            alignment_files.write_json_list(self.files, results)
        words = report_heard(self.files, self.model.pronouncer, self._coverage, _heard(results))
        self._word_warnings = words.warnings
        return _findings(results, words)

    def _report(
        self, results: dict[Utterance, Alignment], findings: Written, skipped: list[Skipped]
    ) -> Report[Written]:
        """The review page shows the report, so it is the last result to be written."""
        report = super()._report(results, findings, skipped)
        if self._page and results:
            self._page.write(results, report)
        return report


def _heard(alignments: Alignments) -> Heard:
    heard: dict[str, Counter[tuple[str, ...]]] = defaultdict(Counter)
    for alignment in alignments.values():
        for guess in alignment.guesses:
            heard[guess.written][tuple(guess.spoken.split())] += 1
    return heard


def _tallied(pairs: Iterable[tuple[Key, str]]) -> dict[Key, dict[str, int]]:
    """How often each key has each value, the commonest first."""
    tallies: dict[Key, dict[str, int]] = {}
    for (key, value), count in Counter(pairs).most_common():
        tallies.setdefault(key, {})[value] = count
    return tallies


def _findings(alignments: Alignments, words: WordReport) -> AlignFindings:
    flags = []
    too_long = []
    unknown_words: Counter[str] = Counter()
    doubts = []
    for utterance, alignment in alignments.items():
        flags += [ListedFlag(utterance.id, **asdict(flag)) for flag in alignment.flags]
        too_long += [
            ListedOverlong(utterance.id, tier, segment.label, segment.start, segment.end)
            for tier, segment in overlong(alignment)
        ]
        unknown_words.update(alignment.unknown_words)
        weakest = min(alignment.words, key=lambda word: word.confidence)
        doubts.append(Doubt(utterance.id, alignment.confidence, weakest.label))
    return AlignFindings(
        flags=flags,
        overlong=sorted(too_long, key=lambda item: item.start - item.end),
        unknown_words=dict(unknown_words.most_common()),
        guessed_words=words.guessed_words,
        guesses_file=words.guesses_file,
        readings=_tallied((item.written, item.spoken) for result in alignments.values() for item in result.readings),
        left_out=_tallied((item.kind, item.text) for result in alignments.values() for item in result.left_out),
        most_doubtful_first=sorted(doubts, key=lambda doubt: doubt.confidence),
    )
