"""Calibrating a model by boundaries that people have corrected."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from gmmhmm.acoustic.model import Model
from gmmhmm.align.alignment import Alignment
from gmmhmm.align.speaker_aligner import SpeakerAligner
from gmmhmm.corpus.outcomes import Outcomes
from gmmhmm.corpus.records import Corpus, Utterance, texts_of
from gmmhmm.corpus.timed_labels import Labels, labels_digest, labels_of_utterances
from gmmhmm.errors import UserError
from gmmhmm.jobs.corpus_job import CorpusJob, Group
from gmmhmm.jobs.model_files import write_model
from gmmhmm.jobs.run_folder import RunFolder
from gmmhmm.lexicon.coverage import Coverage
from gmmhmm.search.compute import Compute
from gmmhmm.search.settings import AlignmentSettings
from gmmhmm.training.calibration import CalibrationTest, CorrectedUtterance, learn_calibration


class CalibrateJob(CorpusJob[Alignment, CalibrationTest]):
    """It aligns the speakers who have labels, as `align` would, and compares the utterances that have them."""

    command = "calibrate"
    done = "aligned"
    outcomes_type = Outcomes[Alignment]

    def __init__(self, model: Model, corpus: Corpus, labels: Labels, folder: RunFolder) -> None:
        corpus = corpus.transcribed()
        found = labels_of_utterances(labels, corpus.utterances)
        if not found.by_utterance:
            example = f", and the corpus {corpus.utterances[0].id}" if corpus.utterances else ""
            raise UserError(
                f"labels= has none of the transcribed utterances: it has IDs such as {next(iter(labels))}{example}. "
                "Name each utterance's labels by its ID."
            )
        speakers = {utterance.speaker for utterance in corpus.utterances if utterance.id in found.by_utterance}
        utterances = tuple(utterance for utterance in corpus.utterances if utterance.speaker in speakers)
        super().__init__(model, replace(corpus, utterances=utterances), folder, model.word_settings.identity())
        self._labels = found
        self._labels_digest = labels_digest(labels)

    def result_files(self) -> list[Path]:
        return [self.out / "model"]

    def _claim(self, identity: dict[str, Any]) -> None:
        self.folder.claim_to_resume(identity | {"labels": self._labels_digest}, self.result_files())

    def model_warnings(self) -> list[str]:
        unused = self._labels.unused
        if not unused:
            return []
        return [
            f"labels= has {len(unused)} ID(s) of no transcribed utterance, such as {unused[0]}. They were not used."
        ]

    def prepare(self, compute: Compute) -> None:
        Coverage.of(self.model.pronouncer, texts_of(self.corpus.utterances))  # so that one rank alone learns to guess
        self._aligner = SpeakerAligner(replace(self.model, calibration=None), AlignmentSettings(), compute)

    def process(self, group: Group) -> Outcomes[Alignment]:
        return self._aligner.align(group.utterances, texts_of(group.utterances), lambda _, aligned: aligned.alignment)

    def write_results(self, results: dict[Utterance, Alignment]) -> CalibrationTest:
        labels = self._labels.by_utterance
        corrected = [
            CorrectedUtterance(utterance.speaker, alignment, labels[utterance.id])
            for utterance, alignment in results.items()
            if utterance.id in labels
        ]
        if not corrected:
            raise UserError("None of the utterances that have labels could be aligned. `gmmhmm align` says why.")
        calibration, test = learn_calibration(self.model, corrected)
        write_model(self.files, replace(self.model, calibration=calibration), self.out / "model")
        return test
