"""The results of `align` and `decode` that other tools open: TextGrids, ELAN files, subtitles and NIST's CTM."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path

from gmmhmm.audio.reading import audio_info
from gmmhmm.corpus.records import Corpus, Utterance
from gmmhmm.errors import UtteranceError
from gmmhmm.formats.cue_layout import cues_of, in_showing_order
from gmmhmm.formats.elan_writing import elan_text
from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.subtitles import Cue, srt_text, vtt_text
from gmmhmm.formats.textgrid import textgrid_text
from gmmhmm.formats.tiers import Tier
from gmmhmm.jobs.input_files import InputFiles
from gmmhmm.jobs.recordings import recording_names, recordings_ctm, shifted
from gmmhmm.jobs.result_files import ResultFiles
from gmmhmm.jobs.result_names import result_stems
from gmmhmm.jobs.result_tiers import (
    Results,
    Tiers,
    TimedResult,
    names_to_change,
    own_tiers,
    recording_tiers,
    utterance_tiers,
)
from gmmhmm.lazy import cached_property
from gmmhmm.text.punctuated import punctuated
from gmmhmm.text.tokens import Lookup

_RECORDING_FORMATS = ("srt", "vtt", "eaf")  # each is its files' suffix too


class AnnotationFiles:
    """Each recording has one file of each format. Only a segment that a list names has a TextGrid to itself."""

    def __init__(self, corpus: Corpus, files: ResultFiles, formats: Collection[str], lookup: Lookup) -> None:
        """Raises `UserError` if subtitles or an ELAN file would replace a transcript."""
        self._corpus = corpus
        self._files = files
        self._formats = formats
        self._lookup = lookup
        self._recordings = recording_names(corpus.utterances)
        self._suffixes = [name for name in _RECORDING_FORMATS if name in formats]
        self._recording_stems = result_stems(set(self._recordings.values()), files.out) if self._suffixes else {}
        transcripts = InputFiles({"data": [annotation.path for annotation in corpus.annotations.values()]})
        transcripts.protect(self._recording_paths())

    def paths(self) -> Iterator[Path]:
        """Of all that may be written."""
        if "textgrid" in self._formats:
            yield from map(self.textgrid_path, self._corpus.utterances)
        yield from self._recording_paths()
        if self._has_recordings_ctm():
            yield from map(self._ctm_path, ("words", "phones"))

    def textgrid_path(self, utterance: Utterance) -> Path:
        return self._files.out / f"{self._textgrid_stems[utterance.recording or utterance.id]}.TextGrid"

    def write_early(self, utterance: Utterance, result: TimedResult) -> None:
        """The TextGrid of an utterance that shares it with no other, so that it can be opened while the run goes on."""
        has_own = "textgrid" in self._formats and not utterance.recording
        if has_own and self.textgrid_path(utterance) not in self._files:
            self._write_textgrid(utterance, utterance_tiers(utterance, result), result.duration)

    def write(self, results: Results) -> None:
        """All that is not written yet. The TextGrids of groups that were not processed here are thus restored."""
        by_recording: dict[str, dict[Utterance, TimedResult]] = defaultdict(dict)
        for utterance, result in results.items():
            by_recording[self._recordings[utterance.id]][utterance] = result
            self.write_early(utterance, result)
        for name, parts in by_recording.items():
            self._write_recording(name, parts)
        if self._has_recordings_ctm():
            for level in next(iter(results.values())).levels:
                segments = {utterance: result.levels[level] for utterance, result in results.items()}
                self._files.write_text(self._ctm_path(level), recordings_ctm(segments, self._recordings))

    @cached_property
    def _textgrid_stems(self) -> dict[str, str]:
        return result_stems({item.recording or item.id for item in self._corpus.utterances}, self._files.out)

    def _has_recordings_ctm(self) -> bool:
        """Where each utterance is a whole recording, the CTM files of the utterances are the same."""
        return "ctm" in self._formats and any(
            self._recordings[utterance.id] != utterance.id or utterance.start or utterance.channel
            for utterance in self._corpus.utterances
        )

    def _ctm_path(self, level: str) -> Path:
        return self._files.out / f"recordings.{level}.ctm"

    def _recording_paths(self) -> list[Path]:
        return [self._recording_path(name, suffix) for name in self._recording_stems for suffix in self._suffixes]

    def _recording_path(self, name: str, suffix: str) -> Path:
        return self._files.out / f"{self._recording_stems[name]}.{suffix}"

    def _write_recording(self, name: str, parts: Results) -> None:
        first = next(iter(parts))
        if "textgrid" in self._formats and first.recording:
            self._write_textgrid(first, self._tiers(name, parts), _duration(parts))
        if "eaf" in self._formats:
            self._write_elan(name, parts)
        if "srt" in self._formats or "vtt" in self._formats:
            cues = self._cues(parts)
            for suffix, text in (("srt", srt_text), ("vtt", vtt_text)):
                if suffix in self._formats:
                    self._files.write_text(self._recording_path(name, suffix), text(cues))

    def _tiers(self, name: str, parts: Results) -> Tiers:
        (utterance, result), *others = parts.items()
        is_whole = not others and not utterance.recording and not utterance.start
        if is_whole:
            return utterance_tiers(utterance, result)
        return recording_tiers(parts, self._corpus.annotations.get(name))

    def _write_textgrid(self, utterance: Utterance, tiers: Tiers, duration: float) -> None:
        own = own_tiers(self._corpus.annotations.get(utterance.recording or utterance.id), tiers, duration)
        self._files.write_text(self.textgrid_path(utterance), textgrid_text(tiers, duration, after=own))

    def _write_elan(self, name: str, parts: Results) -> None:
        path = self._recording_path(name, "eaf")
        first = next(iter(parts))
        audio = None if first.command else first.audio.absolute()
        annotation = self._corpus.annotations.get(name)
        tiers = self._tiers(name, parts)
        added = [
            Tier(tier, tuple(Interval(item.label, item.start, item.end) for item in items))
            for tier, items in tiers.items()
        ]
        if annotation and annotation.kind == "elan":
            renamed = names_to_change(annotation, tiers)
            text = elan_text(added, audio, path.parent, source=annotation, renamed=renamed)
        else:
            own = own_tiers(annotation, tiers, _duration(parts)) if annotation else []
            text = elan_text([*own, *added], audio, path.parent)
        self._files.write_text(path, text)

    def _cues(self, parts: Results) -> list[Cue]:
        """They name their speakers if there are several."""
        cues = []
        for utterance, result in parts.items():
            labels = [word.label for word in result.words]
            if result.transcript is None:
                shown = iter([f"{label} " for label in labels])
            else:
                shown = iter(punctuated(labels, result.transcript, result.left_out, self._lookup))
            for share in result.shares():
                words = shifted(next(iter(share.levels.values())), utterance.start)
                timed = [Interval(text, word.start, word.end) for word, text in zip(words, shown)]
                cues += cues_of(timed, share.label or utterance.speaker)
        if len({cue.speaker for cue in cues}) == 1:
            cues = [replace(cue, speaker=None) for cue in cues]
        return in_showing_order(cues, _last_end(parts))


def _duration(parts: Results) -> float:
    """Of the whole recording, or as far as it was read if it is too long to be one utterance, or has gone since."""
    try:
        return audio_info(next(iter(parts)).audio).duration
    except UtteranceError:
        return _last_end(parts)


def _last_end(parts: Results) -> float:
    return max(utterance.start + result.duration for utterance, result in parts.items())
