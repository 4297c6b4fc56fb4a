"""Decoding a corpus."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from gmmhmm import atomic
from gmmhmm.acoustic.model import Model
from gmmhmm.corpus.records import Corpus, Utterance
from gmmhmm.formats.csv_table import Row
from gmmhmm.formats.ctm import ctm_lines
from gmmhmm.formats.fields import field_id
from gmmhmm.graph.engines.choice import require_k2
from gmmhmm.graph.settings import GraphSettings
from gmmhmm.jobs.corpus_job import CorpusJob, Record
from gmmhmm.jobs.run_folder import result_path
from gmmhmm.recognise.isolated import IsolatedRecognizer
from gmmhmm.recognise.language import Language, decoding_graph, with_phones_as_words
from gmmhmm.recognise.recognizer import SpeakerRecognizer
from gmmhmm.recognise.transcription import Transcription
from gmmhmm.report.scoring import corpus_errors
from gmmhmm.schema import bounded
from gmmhmm.search.compute import Compute
from gmmhmm.search.lattice import lattice_files
from gmmhmm.search.lattice.hypotheses import oracle_errors
from gmmhmm.search.lattice.word_lattice import NO_WORD
from gmmhmm.search.settings import SearchSettings
from gmmhmm.text.tokeniser import normalise_words


@dataclass(frozen=True)
class DecodeSettings:
    graph: GraphSettings
    search: SearchSettings
    phones: bool = False
    nbest: int = bounded(0, 0)
    lattices: bool = False
    isolated: bool = False


def write_transcripts(out: Path, words: Mapping[str, Sequence[Row]]) -> None:
    """hyp.txt and words.ctm, from each utterance's words."""
    names = sorted(words, key=field_id)
    lines = (" ".join([field_id(name), *(row[0] for row in words[name])]) + "\n" for name in names)
    atomic.write_text(out / "hyp.txt", "".join(lines))
    atomic.write_text(out / "words.ctm", "".join(ctm_lines(name, words[name]) for name in names))


class DecodeJob(CorpusJob):
    command, done = "decode", "decoded"

    def __init__(
        self, model: Model, corpus: Corpus, out: Path, language: Language, settings: DecodeSettings, cache: Path
    ) -> None:
        super().__init__(with_phones_as_words(model) if settings.phones else model, corpus, out, asdict(settings))
        self._language, self._decoding, self._cache, self._lexicon = language, settings, cache, model.lexicon

    def result_files(self) -> list[Path]:
        return [
            self.out / name for name in ("hyp.txt", "words.ctm", "nbest.txt", "posteriors.txt", lattice_files.FOLDER)
        ]

    def prepare(self, compute: Compute) -> None:
        self._recognizer: SpeakerRecognizer | IsolatedRecognizer
        if self._decoding.isolated:
            self._recognizer = IsolatedRecognizer(self.model, self._language, self._decoding.search, compute)
            return
        if self._decoding.search.engine == "k2":
            require_k2("search.engine")  # before the graph is compiled
        started = time.perf_counter()
        graph = decoding_graph(self.model, self._language, self._decoding.graph, self._cache)
        self.timings["graph_seconds"] = round(time.perf_counter() - started, 2)
        self._recognizer = SpeakerRecognizer(self.model, graph, self._decoding.search, compute)

    def process(self, utterances: Sequence[Utterance]) -> list[Record]:
        results = self._recognizer(utterances)
        return [
            {"id": u.id} | ({"reason": r} if isinstance(r, str) else self._record(u, r))
            for u, r in zip(utterances, results)
        ]

    def _record(self, utterance: Utterance, result: Transcription) -> Record:
        record = {name: getattr(result, name) for name in ("duration", "complete", "adapted", "sample_rate", "text")}
        if result.posteriors:
            record["posteriors"] = result.posteriors
        if self._decoding.nbest:
            record["nbest"] = [(hypothesis.score, hypothesis.text) for hypothesis in result.nbest(self._decoding.nbest)]
        if self._decoding.lattices:
            record |= self._save_lattice(utterance, result)
        return record | {"words": [(w.label, w.start, w.end, w.confidence) for w in result.words]}

    def _save_lattice(self, utterance: Utterance, result: Transcription) -> Record:
        lattice, search, folder = result._lattice, result._settings, self.out / lattice_files.FOLDER
        saved = lattice_files.SavedLattice(utterance.id, lattice, search.lm_weight, search.insertion_penalty)
        atomic.write_text(result_path(folder, utterance.id, ".slf"), lattice_files.slf_text(saved))
        atomic.write_text(result_path(folder, utterance.id, ".fst.txt"), lattice_files.openfst_text(saved))
        record = {"word_arcs": int((lattice.word != NO_WORD).sum())}
        if utterance.text is not None:
            said = normalise_words(self._reference(utterance.text))
            record["oracle_errors"] = oracle_errors(lattice, said, normalise_words)
        return record

    def _lattice_findings(self, records: Mapping[str, Record], references: Mapping[str, str]) -> dict[str, float]:
        arcs, words = sum(r["word_arcs"] for r in records.values()), sum(len(r["words"]) for r in records.values())
        findings = {"lattice_density": round(arcs / max(words, 1), 2)}
        if references:
            sizes = {name: len(normalise_words(text)) for name, text in references.items()}
            errors = sum(records[name]["oracle_errors"] if name in records else size for name, size in sizes.items())
            findings["oracle_wer"] = round(100 * errors / max(sum(sizes.values()), 1), 2)
        return findings

    def _reference(self, text: str) -> str:
        if not self._decoding.phones:
            return text
        words = [token.word for token in self._lexicon.tokenize(text) if token.word]
        likeliest = [max(self._lexicon.entries[word], key=lambda variant: variant.probability) for word in words]
        return " ".join(phone for variant in likeliest for phone in variant.phones)

    def write_results(self, results: list[tuple[Utterance, Record]]) -> dict[str, Any]:
        records = {utterance.id: record for utterance, record in results}
        write_transcripts(self.out, {name: record["words"] for name, record in records.items()})
        if self._decoding.nbest:
            lines = (
                f"{field_id(name)} {rank} {score:.3f} {text}".rstrip() + "\n"
                for name in sorted(records, key=field_id)
                for rank, (score, text) in enumerate(records[name]["nbest"], 1)
            )
            atomic.write_text(self.out / "nbest.txt", "".join(lines))
        if self._decoding.isolated:
            lines = (
                f"{field_id(name)} {word} {chance:.6g}\n"
                for name in sorted(records, key=field_id)
                for word, chance in records[name]["posteriors"].items()
            )
            atomic.write_text(self.out / "posteriors.txt", "".join(lines))
        findings: dict[str, Any] = {}
        references = {u.id: u.text for u in self.corpus.utterances if u.text is not None} | dict(self.corpus.unheard)
        said = {name: self._reference(text) for name, text in references.items()}
        if said:
            errors = corpus_errors(said, {name: record["text"] for name, record in records.items()})
            findings = {"wer": round(errors.wer, 2), "errors": asdict(errors)}
        if self._decoding.lattices:
            symbols = lattice_files.symbol_table_text(self._recognizer.words)
            atomic.write_text(self.out / lattice_files.FOLDER / "words.txt", symbols)
            findings |= self._lattice_findings(records, said)
        partial = [name for name, record in records.items() if not record["complete"]]
        return findings | {
            "partial": partial,
            "graph": self._recognizer.notes,
            "search_engine": self._recognizer.engine,
            "lm_weight": self._recognizer.settings.lm_weight,
        }
