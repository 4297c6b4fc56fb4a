"""The review page's part in a run of `align`.

Decoding audio can take longer than aligning it. So the page's copy of the sound is made from the samples that the
aligner is given, on whichever rank has them. At the end, only what is missing is read again.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from gmmhmm.align.alignment import Alignment
from gmmhmm.corpus.notes import note_lines
from gmmhmm.corpus.outcomes import Outcomes
from gmmhmm.corpus.records import Utterance
from gmmhmm.errors import UtteranceError
from gmmhmm.features.extraction import LoadedUtterance, Source, load
from gmmhmm.jobs.corpus_job import CorpusJob
from gmmhmm.jobs.ledger import UNKNOWN, file_digest
from gmmhmm.jobs.run_report import Report
from gmmhmm.lazy import cached_property
from gmmhmm.report.review.page import PAGE, PAGE_FOLDER, RunNotes, page_files
from gmmhmm.report.review.sound import sound_text
from gmmhmm.report.review.tape import Tape, TapePlace
from gmmhmm.search.compute import Compute
from gmmhmm.threads import parallel_map

PageAudio = Literal["auto", "all", "doubtful", "none"]  # which utterances the page has a copy of
Alignments = Mapping[Utterance, Alignment]

_MOST_SECONDS = 24 * 3600  # of sound, unless all is asked for: 1.4 GB at 16 kHz
_DOUBTFUL_SHARE = 0.05  # of the corpus; little enough to read again


class ReviewPage:
    """Each group of the job has a tape."""

    def __init__(self, job: CorpusJob[Alignment, Any], audio: PageAudio) -> None:
        self._job = job
        self._files = job.files
        self._folder = job.out / PAGE_FOLDER
        self._features = job.model.front_end.settings
        self._audio_setting = audio

    def unrecorded_files(self) -> Iterator[Path]:
        """The page of an earlier run whose ledger is lost. Without its labels, an `index.html` is someone else's."""
        if any(self._folder.glob("labels-*.js")):
            yield from (self._job.out / PAGE, *self._folder.glob("*.js"), *self._folder.glob("*.css"))

    def listen(
        self,
        utterances: Sequence[Utterance],
        align: Callable[[Sequence[Source]], Outcomes[Alignment]],
        compute: Compute,
    ) -> Outcomes[Alignment]:
        """What `align` makes of a group's utterances, whose tape is written on the way."""
        if self._audio != "all":
            return align(utterances)
        sources = parallel_map(self._read, utterances)
        outcomes = align(sources)
        sounds = _sounds(utterances, sources)
        results = outcomes.results
        aligned = {utterance: results[utterance.id] for utterance in sounds if utterance.id in results}
        self._write_tape(self._tape(utterances, aligned), sounds)
        return outcomes

    def write(self, alignments: Alignments, report: Report[Any]) -> None:
        """Once every group is done."""
        audible = self._audible(alignments)
        sounds: dict[Utterance, TapePlace] = {}
        for tape in parallel_map(lambda group: self._ensure_tape(group.utterances, audible), self._job.groups):
            sounds |= tape.places
        messages = [*report.warnings, *note_lines(report.corpus_notes or {})]
        notes = RunNotes(report.skipped, messages, report.findings.guesses_file)
        for name, text in page_files(alignments, sounds, self._features.sample_rate, notes):
            self._files.write_text(self._job.out / name, text)
        self._remove_obsolete()

    @cached_property
    def _audio(self) -> PageAudio:
        if self._audio_setting != "auto":
            return self._audio_setting
        return "all" if sum(group.seconds for group in self._job.groups) <= _MOST_SECONDS else "doubtful"

    def _audible(self, alignments: Alignments) -> Alignments:
        if self._audio == "doubtful":
            return _most_doubtful(alignments)
        return alignments if self._audio == "all" else {}

    def _read(self, utterance: Utterance) -> Source:
        """What cannot be read is left for the aligner to report."""
        try:
            return load(utterance, self._features)
        except UtteranceError:
            return utterance

    def _tape(self, utterances: Iterable[Utterance], alignments: Alignments) -> Tape:
        """Of those `utterances` that are among `alignments`."""
        durations = {utterance: alignments[utterance].duration for utterance in utterances if utterance in alignments}
        return Tape(durations, self._features.sample_rate)

    def _write_tape(self, tape: Tape, sounds: Mapping[Utterance, bytes]) -> None:
        for name, script in tape.scripts(sounds):
            self._files.write_bytes(self._folder / name, script)

    def _ensure_tape(self, utterances: Sequence[Utterance], alignments: Alignments) -> Tape:
        """The tape that was written already, or else one of all that can still be read."""
        tape = self._tape(utterances, alignments)
        digests = {self._folder / name: self._recorded_digest(self._folder / name) for name in tape.file_names}
        if UNKNOWN not in digests.values():
            for path, digest in digests.items():
                self._files.confirm(path, digest)
            return tape
        sounds: dict[Utterance, bytes] = {}
        for utterance in tape.places:  # one at a time, so that no samples pile up
            sounds |= _sounds([utterance], [self._read(utterance)])
        tape = self._tape(sounds, alignments)
        self._write_tape(tape, sounds)
        return tape

    def _recorded_digest(self, path: Path) -> str:
        """That of a file that need not be written again, or else `UNKNOWN`."""
        digests = self._files.ledger.digests(self._files.name(path))
        if len(digests) != 1 or not path.is_file():
            return UNKNOWN
        (digest,) = digests
        is_to_be_replaced = self._job.folder.overwrite and self._files.needs_writing(path, digest)
        return UNKNOWN if is_to_be_replaced else digest

    def _remove_obsolete(self) -> None:
        """These files mean nothing to the user. So they go unreported, and go even if their digests are lost."""
        for path in [*self._folder.glob("sound-*.js"), *self._folder.glob("labels-*.js")]:
            digests = self._files.ledger.digests(self._files.name(path))
            if path not in self._files and (UNKNOWN in digests or file_digest(path) in digests):
                path.unlink()


def summary_lines(report: Report[Any], out: Path) -> list[str]:
    """Where the page is, unless someone else's file has its name."""
    is_foreign = any(item.file == PAGE and item.cause == "foreign" for item in report.kept)
    return [] if is_foreign else [f"To look and listen, open {out / PAGE} in a browser."]


def _sounds(utterances: Sequence[Utterance], sources: Sequence[Source]) -> dict[Utterance, bytes]:
    """The page's copy of each utterance that was read."""
    samples = {
        utterance: source.audio.samples
        for utterance, source in zip(utterances, sources)
        if isinstance(source, LoadedUtterance)
    }
    return dict(zip(samples, parallel_map(sound_text, samples.values())))


def _most_doubtful(alignments: Alignments) -> Alignments:
    """Those at the top of the page's list."""
    seconds_left = min(_DOUBTFUL_SHARE * sum(alignment.duration for alignment in alignments.values()), _MOST_SECONDS)
    chosen = {}
    for utterance, alignment in sorted(alignments.items(), key=lambda item: item[1].confidence):
        if seconds_left <= 0:
            break
        chosen[utterance] = alignment
        seconds_left -= alignment.duration
    return chosen
