"""Aligning a corpus."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from gmmhmm import atomic
from gmmhmm.acoustic.model import Model
from gmmhmm.align.aligner import Alignment, SpeakerAligner
from gmmhmm.audio.reading import audio_info
from gmmhmm.corpus.records import Corpus, Utterance
from gmmhmm.formats.csv_table import CSV_HEADER, csv_lines
from gmmhmm.formats.ctm import ctm_lines
from gmmhmm.formats.intervals import Interval, Labelled
from gmmhmm.formats.textgrid import textgrid_text
from gmmhmm.jobs.corpus_job import CorpusJob, Record
from gmmhmm.jobs.run_folder import result_path
from gmmhmm.search.compute import Compute
from gmmhmm.search.settings import AlignmentSettings

_TIERS = ("words", "phones")
_FILES = {"ctm": ("words.ctm", "phones.ctm"), "csv": ("alignments.csv",), "json": ("alignments.json",), "textgrid": ()}
_COLUMNS = ("label", "start", "end", "confidence")


def _flag_intervals(flags: Sequence[dict[str, Any]], offset: float = 0.0) -> list[Interval]:
    """A tier has no room for an instant, so unspoken words get a hundredth of a second."""
    return [
        Interval(f"{f['kind']}: {f['text']}".strip(": "), offset + min(f["start"], f["end"] - 0.01), offset + f["end"])
        for f in flags
    ]


class AlignJob(CorpusJob):
    command, done = "align", "aligned"

    def __init__(
        self, model: Model, corpus: Corpus, out: Path, alignment: AlignmentSettings, formats: Sequence[str]
    ) -> None:
        super().__init__(model, corpus.transcribed(), out, {"alignment": asdict(alignment), "formats": list(formats)})
        self._alignment, self._formats = alignment, formats

    def _textgrid(self, utterance: Utterance) -> Path:
        return result_path(self.out, utterance.recording or utterance.id, ".TextGrid")

    def result_files(self) -> list[Path]:
        merged = [self.out / name for names in _FILES.values() for name in names]
        return merged + [self._textgrid(utterance) for utterance in self.corpus.utterances]

    def prepare(self, compute: Compute) -> None:
        self._aligner = SpeakerAligner(self.model, self._alignment, compute)

    def process(self, utterances: Sequence[Utterance]) -> list[Record]:
        results = self._aligner(utterances, [utterance.text or "" for utterance in utterances])
        return [
            {"id": u.id} | ({"reason": r} if isinstance(r, str) else self._record(u, r))
            for u, r in zip(utterances, results)
        ]

    def _record(self, utterance: Utterance, alignment: Alignment) -> Record:
        record: Record = vars(alignment) | {"flags": [asdict(flag) for flag in alignment.flags]}
        if "textgrid" in self._formats and not utterance.recording:
            tiers: dict[str, Sequence[Labelled]] = {"words": alignment.words, "phones": alignment.phones}
            tiers |= {"flags": _flag_intervals(record["flags"])} if alignment.flags else {}
            atomic.write_text(self._textgrid(utterance), textgrid_text(tiers, alignment.duration))
        return record | {tier: [(s.label, s.start, s.end, s.confidence) for s in record[tier]] for tier in _TIERS}

    def write_results(self, results: list[tuple[Utterance, Record]]) -> dict[str, Any]:
        if "textgrid" in self._formats:
            self._write_recordings([result for result in results if result[0].recording])
        if "ctm" in self._formats:
            for tier in _TIERS:
                atomic.write_text(self.out / f"{tier}.ctm", "".join(ctm_lines(u.id, r[tier]) for u, r in results))
        if "csv" in self._formats:
            rows = (csv_lines(u.id, u.speaker, tier, r[tier]) for u, r in results for tier in _TIERS)
            atomic.write_text(self.out / "alignments.csv", CSV_HEADER + "".join(rows))
        if "json" in self._formats:
            entries = (json.dumps(_entry(utterance, record), ensure_ascii=False) for utterance, record in results)
            atomic.write_text(self.out / "alignments.json", "[\n" + ",\n".join(entries) + "\n]\n")
        ranked = sorted((record for _, record in results), key=lambda record: record["confidence"])
        return {
            "flags": [{"id": record["id"]} | flag for _, record in results for flag in record["flags"]],
            "unknown_words": dict(Counter(word for _, r in results for word in r["unknown_words"]).most_common()),
            "most_doubtful_first": [
                {"id": r["id"], "confidence": r["confidence"], "weakest_word": min(r["words"], key=lambda w: w[3])[0]}
                for r in ranked
            ],
        }

    def _write_recordings(self, results: list[tuple[Utterance, Record]]) -> None:
        """The intervals of a TextGrid's tiers go back into one file, on the recording's clock."""
        recordings: dict[Path, tuple[Utterance, dict[str, list[Interval]]]] = {}
        for utterance, record in sorted(results, key=lambda result: (result[0].tier, result[0].start)):
            tiers, at = recordings.setdefault(self._textgrid(utterance), (utterance, {}))[1], utterance.start
            for tier in _TIERS:
                shifted = [Interval(label, round(at + a, 6), round(at + b, 6)) for label, a, b, _ in record[tier]]
                tiers.setdefault(f"{utterance.tier} - {tier}", []).extend(shifted)
            if record["flags"]:
                tiers.setdefault(f"{utterance.tier} - flags", []).extend(_flag_intervals(record["flags"], at))
        for path, (utterance, tiers) in recordings.items():
            atomic.write_text(path, textgrid_text(tiers, audio_info(utterance.audio).duration))


def _entry(utterance: Utterance, record: Record) -> Record:
    about = {"id": utterance.id, "speaker": utterance.speaker, "audio": str(utterance.audio), "offset": utterance.start}
    tiers = {tier: [dict(zip(_COLUMNS, row)) for row in record[tier]] for tier in _TIERS}
    return about | {key: record[key] for key in ("duration", "confidence", "flags")} | tiers
