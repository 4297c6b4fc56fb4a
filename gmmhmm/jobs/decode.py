"""Decoding a corpus."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

from gmmhmm.acoustic.model import Model
from gmmhmm.corpus.outcomes import Outcomes
from gmmhmm.corpus.records import Corpus, Utterance
from gmmhmm.formats.intervals import Segment
from gmmhmm.graph.engines.choice import require_k2
from gmmhmm.graph.settings import GraphSettings
from gmmhmm.jobs.annotation_files import AnnotationFiles
from gmmhmm.jobs.corpus_job import CorpusJob, Group
from gmmhmm.jobs.guesses import write_guesses
from gmmhmm.jobs.result_names import result_stems
from gmmhmm.jobs.result_tiers import TimedResult
from gmmhmm.jobs.run_folder import RunFolder
from gmmhmm.jobs.transcript_files import write_nbest, write_posteriors, write_transcripts
from gmmhmm.lexicon.coverage import refusal_warning
from gmmhmm.lexicon.pronunciations import PackedEntries
from gmmhmm.recognise.continuous import ContinuousSearch
from gmmhmm.recognise.isolated import IsolatedSearch
from gmmhmm.recognise.language import GUESSES, REFUSAL, Language, decoding_graph, with_phones_as_words
from gmmhmm.recognise.speaker_recognizer import SpeakerRecognizer
from gmmhmm.recognise.transcription import Transcription
from gmmhmm.recognise.word_search import WordSearch
from gmmhmm.report.scoring import WordErrors, corpus_errors
from gmmhmm.schema import bounded
from gmmhmm.search.compute import Compute
from gmmhmm.search.lattice import lattice_files
from gmmhmm.search.lattice.hypotheses import Hypothesis, oracle_errors
from gmmhmm.search.lattice.word_lattice import NO_WORD
from gmmhmm.search.settings import SearchSettings
from gmmhmm.text.bare_words import normalise_words

Format = Literal["ctm", "textgrid", "srt", "vtt", "eaf"]  # words.ctm is written in any case

_LATTICE_SUFFIXES = (".slf", ".fst.txt")


@dataclass(frozen=True)
class DecodeSettings:
    """conf/decode.yaml explains each."""

    graph: GraphSettings
    search: SearchSettings
    phones: bool = False
    nbest: int = bounded(0, 0)
    lattices: bool = False
    isolated: bool = False


@dataclass(frozen=True)
class LatticeSummary:
    word_arcs: int
    oracle_errors: int | None  # of the path nearest to the reference, if there is one
    digests: dict[str, str]  # of its files, by suffix


@dataclass(frozen=True)
class Decoded:
    """What is kept of a `Transcription` once its lattice has been written or dropped."""

    words: list[Segment]
    duration: float
    complete: bool
    adapted: bool
    sample_rate: int
    posteriors: dict[str, float]
    nbest: list[Hypothesis]
    lattice: LatticeSummary | None
    non_speech: list[tuple[float, float]]

    @property
    def text(self) -> str:
        return " ".join(word.label for word in self.words)


@dataclass(frozen=True)
class DecodeFindings:
    wer: float | None  # None without references
    errors: WordErrors | None
    lattice_density: float | None  # word arcs for each word of the best path; None without lattices
    oracle_wer: float | None
    partial: list[str]  # utterances that reached no final state
    non_speech: dict[str, list[tuple[float, float]]]  # the stretches of each utterance that were not searched
    graph: dict[str, object]
    guessed_word_count: int  # of the language model or grammar
    guesses_file: str | None
    search_engine: str
    lm_weight: float


class DecodeJob(CorpusJob[Decoded, DecodeFindings]):
    command = "decode"
    done = "decoded"
    outcomes_type = Outcomes[Decoded]

    def __init__(
        self,
        model: Model,
        corpus: Corpus,
        folder: RunFolder,
        language: Language,
        settings: DecodeSettings,
        cache: Path,
        formats: Sequence[Format] = (),
    ) -> None:
        identity = asdict(settings) | {"g2p": model.word_settings.g2p} | ({"formats": list(formats)} if formats else {})
        super().__init__(with_phones_as_words(model) if settings.phones else model, corpus, folder, identity)
        self._word_lexicon = model.lexicon
        self._annotations = AnnotationFiles(corpus, self.files, {"ctm", *formats}, model.lexicon.lookup)
        self._language = language
        self._decoding = settings
        self._cache = cache
        self._lattice_folder = self.out / lattice_files.FOLDER
        ids = [utterance.id for utterance in corpus.utterances]
        self._stems = result_stems(ids, self.out) if settings.lattices else {}

    def result_files(self) -> list[Path]:
        texts = [self.out / name for name in ("hyp.txt", "words.ctm", "nbest.txt", "posteriors.txt")]
        return [*texts, self._lattice_folder, self._lattice_folder / "words.txt", *self._annotations.paths()]

    def unrecorded_files(self) -> Iterator[Path]:
        yield from (path for path in self._lattice_folder.rglob("*") if path.name.endswith(_LATTICE_SUFFIXES))

    def lacks_files(self, outcomes: Outcomes[Decoded]) -> bool:
        return any(self.files.needs_writing(path, digest) for path, digest in self._lattice_files(outcomes.results))

    def model_warnings(self) -> list[str]:
        refusal = self._recognizer.search.notes[REFUSAL]
        return [refusal_warning(str(refusal))] if refusal else []

    def prepare(self, compute: Compute) -> None:
        self._recognizer = SpeakerRecognizer(self._word_search(compute), compute)

    def process(self, group: Group) -> Outcomes[Decoded]:
        utterances = group.utterances
        by_id = {utterance.id: utterance for utterance in utterances}
        transcriptions = self._recognizer.transcribe(utterances)
        return transcriptions.then(lambda name, transcription: self._decoded(by_id[name], transcription))

    def write_results(self, results: dict[Utterance, Decoded]) -> DecodeFindings:
        decoded = {utterance.id: result for utterance, result in results.items()}
        search = self._recognizer.search
        write_transcripts(self.files, {name: result.words for name, result in decoded.items()})
        level = "phones" if self._decoding.phones else "words"
        self._annotations.write(
            {utterance: TimedResult({level: result.words}, result.duration) for utterance, result in results.items()}
        )
        if self._decoding.nbest:
            write_nbest(self.files, {name: result.nbest for name, result in decoded.items()})
        if self._decoding.isolated:
            write_posteriors(self.files, {name: result.posteriors for name, result in decoded.items()})
        if self._decoding.lattices:
            self.files.write_text(self._lattice_folder / "words.txt", lattice_files.symbol_table_text(search.words))
            for path, digest in self._lattice_files(decoded):
                self.files.confirm(path, digest)

        notes: dict[str, Any] = search.notes
        guesses = PackedEntries(notes[GUESSES])
        references = self._references()
        hypotheses = {name: result.text for name, result in decoded.items()}
        errors = corpus_errors(references, hypotheses) if references else None
        return DecodeFindings(
            wer=round(errors.wer, 2) if errors else None,
            errors=errors,
            lattice_density=_lattice_density(decoded) if self._decoding.lattices else None,
            oracle_wer=_oracle_wer(decoded, references) if self._decoding.lattices and references else None,
            partial=[name for name, result in decoded.items() if not result.complete],
            non_speech={name: result.non_speech for name, result in decoded.items() if result.non_speech},
            graph={name: note for name, note in notes.items() if name not in (GUESSES, REFUSAL)},
            guessed_word_count=len(guesses),
            guesses_file=write_guesses(self.files, self.model.pronouncer, guesses),
            search_engine=search.engine,
            lm_weight=search.settings.lm_weight,
        )

    def _word_search(self, compute: Compute) -> WordSearch:
        if self._decoding.isolated:
            return IsolatedSearch(self.model, self._language, self._decoding.search, compute)
        if self._decoding.search.engine == "k2":
            require_k2("search.engine")  # before the graph is compiled
        started = time.perf_counter()
        graph = decoding_graph(self.model, self._language, self._decoding.graph, self._cache)
        self.timings["graph_seconds"] = round(time.perf_counter() - started, 2)
        return ContinuousSearch(self.model, graph, self._decoding.search, compute)

    def _decoded(self, utterance: Utterance, transcription: Transcription) -> Decoded:
        return Decoded(
            words=transcription.words,
            duration=transcription.duration,
            complete=transcription.complete,
            adapted=transcription.adapted,
            sample_rate=transcription.sample_rate,
            non_speech=list(transcription.non_speech),
            posteriors=transcription.posteriors or {},
            nbest=transcription.nbest(self._decoding.nbest) if self._decoding.nbest else [],
            lattice=self._write_lattice(utterance, transcription) if self._decoding.lattices else None,
        )

    def _write_lattice(self, utterance: Utterance, transcription: Transcription) -> LatticeSummary:
        lattice = transcription._lattice
        settings = transcription._settings
        saved = lattice_files.SavedLattice(utterance.id, lattice, settings.lm_weight, settings.insertion_penalty)
        texts = zip(_LATTICE_SUFFIXES, (lattice_files.slf_text(saved), lattice_files.openfst_text(saved)))
        digests = {
            suffix: self.files.write_text(self._lattice_path(utterance.id, suffix), text) for suffix, text in texts
        }
        errors = None
        if utterance.text is not None:
            errors = oracle_errors(lattice, normalise_words(self._reference(utterance.text)), normalise_words)
        return LatticeSummary(word_arcs=int((lattice.word != NO_WORD).sum()), oracle_errors=errors, digests=digests)

    def _lattice_path(self, utterance_id: str, suffix: str) -> Path:
        return self._lattice_folder / (self._stems[utterance_id] + suffix)

    def _lattice_files(self, decoded: Mapping[str, Decoded]) -> Iterator[tuple[Path, str]]:
        """Each with the digest that it should have."""
        for name, result in decoded.items():
            if result.lattice:
                yield from (
                    (self._lattice_path(name, suffix), digest) for suffix, digest in result.lattice.digests.items()
                )

    def _references(self) -> dict[str, str]:
        """Of every utterance that has a transcript, whether or not its audio could be found and decoded."""
        texts = {utterance.id: utterance.text for utterance in self.corpus.utterances if utterance.text is not None}
        return {name: self._reference(text) for name, text in (texts | dict(self.corpus.unheard)).items()}

    def _reference(self, text: str) -> str:
        """The transcript, or when phones are recognised the likeliest pronunciation of each of its words."""
        if not self._decoding.phones:
            return text
        phones: list[str] = []
        for token in self._word_lexicon.tokenize(text):
            if token.word:
                variants = self._word_lexicon.entries[token.word]
                phones += max(variants, key=lambda variant: variant.probability).phones
        return " ".join(phones)


def _lattice_density(decoded: Mapping[str, Decoded]) -> float:
    arcs = sum(result.lattice.word_arcs for result in decoded.values() if result.lattice)
    words = sum(len(result.words) for result in decoded.values())
    return round(arcs / max(words, 1), 2)


def _oracle_wer(decoded: Mapping[str, Decoded], references: Mapping[str, str]) -> float:
    """An utterance with no lattice counts as all deletions."""
    oracle = {name: result.lattice.oracle_errors for name, result in decoded.items() if result.lattice}
    errors = 0
    words = 0
    for name, text in references.items():
        length = len(normalise_words(text))
        least = oracle.get(name)
        errors += length if least is None else least
        words += length
    return round(100 * errors / max(words, 1), 2)
