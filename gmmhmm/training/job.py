"""What one training run is given, and the state that it starts from."""

from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from gmmhmm import cache
from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.storage import model_digest
from gmmhmm.acoustic.topology import Topology, make_topology
from gmmhmm.acoustic.tree import Tree
from gmmhmm.audio.reading import SECONDS_PER_HOUR
from gmmhmm.corpus.records import Corpus, corpus_digest, texts_of
from gmmhmm.corpus.timed_labels import Labels, labels_digest
from gmmhmm.errors import UserError
from gmmhmm.features.front_end import FrontEnd
from gmmhmm.graph.settings import GraphSettings
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.lexicon.pronouncer import is_given_in_place
from gmmhmm.lexicon.pronunciations import without_corrections
from gmmhmm.lexicon.settings import WordSettings
from gmmhmm.lm.acceptor import Acceptor, word_loop
from gmmhmm.recognise.language import Language
from gmmhmm.runtime import ranks
from gmmhmm.runtime.settings import TrainerSettings
from gmmhmm.search.compute import Compute
from gmmhmm.training.data import Subset, TrainingData
from gmmhmm.training.long_recordings.cutting import LONG_SECONDS, Cutter, long_utterances
from gmmhmm.training.long_recordings.segments import (
    NOT_CUT,
    SEGMENTS,
    CutRecording,
    cutting_warnings,
    read_cuts,
    segmented,
    write_cuts,
)
from gmmhmm.training.passes.base import Resources
from gmmhmm.training.phone_labels import PhoneLabels
from gmmhmm.training.scarcity import scarcity_warnings
from gmmhmm.training.settings import TrainingSettings
from gmmhmm.training.state import State, System
from gmmhmm.training.survey import Survey
from gmmhmm.training.words import TrainingWords


@dataclass(frozen=True)
class TrainingJob:
    """The inputs of a run. It refuses a recipe that does not suit what it is given to start from."""

    settings: TrainingSettings
    trainer: TrainerSettings
    corpus: Corpus
    lexicon: Lexicon
    out: Path
    cache: Path
    valid: Corpus | None = None
    valid_language: Language = field(default_factory=Language)  # by default, a loop over the transcripts' words
    questions: tuple[tuple[str, ...], ...] | None = None
    model: Model | None = None  # to start from; its features and topology replace those of `settings`
    labels: Labels | None = None  # to start from
    word_settings: WordSettings = field(default_factory=WordSettings)
    refine: bool = True  # end by training a refiner, on which no pass depends

    def __post_init__(self) -> None:
        recipe = self.settings.recipe
        recipe.check_start(has_model=self.model is not None, has_labels=self.labels is not None)
        if self.model:
            recipe.check_outputs(kind=self.model.output.kind, adapted=self.model.adaptation != "none")

    def identity(self) -> dict[str, Any]:
        """What must stay the same for a run to resume: the settings, and a digest of each input that was given."""
        inputs = {
            "data": corpus_digest(self.corpus),
            "valid": self.valid and corpus_digest(self.valid),
            "lexicon": cache.digest(without_corrections(self.lexicon.to_text())),  # as the first release read it
            "questions": self.questions and cache.digest(self.questions),
            "model": self.model and model_digest(self.model),
            "labels": self.labels and labels_digest(self.labels),
        }
        # Only where they are not the defaults, which is how a run of a release without them counts.
        usual = WordSettings().identity()
        words = {name: value for name, value in self.word_settings.identity().items() if value != usual[name]}
        return asdict(self.settings) | inputs | words

    def prepare(
        self, compute: Compute, *, trim: bool, segment: bool, resumed: State | None = None
    ) -> tuple[Resources, State]:
        """Compute the features, and make the model that the first stage is handed. Every rank must call it.

        A run that is `resumed` goes on with the guesses that it began with.
        """
        survey = Survey.of(self.corpus)
        model = self.model or self._untrained_model(survey.sample_rate)
        model = replace(model, lexicon=self.lexicon, word_settings=self.word_settings)
        model = replace(model, refiner=None, calibration=None, clear_speech=None)  # which the end of the run adds
        model = model.without_network  # which would not follow the Gaussians as they change
        utterances = self.corpus.utterances + (self.valid.utterances if self.valid else ())
        texts = texts_of(utterances)
        words = TrainingWords.of(model.pronouncer, texts, resumed.current.model.lexicon if resumed else None)
        model = replace(model, lexicon=words.lexicon)
        read = partial(
            TrainingData,
            words=words,
            topology=model.topology,
            features=model.front_end.settings,
            cache=self.cache,
            compute=compute,
            trainer=self.trainer,
            seed=self.settings.seed,
            trim=trim,
        )
        # A small corpus is also heard at other speeds. One that seems large may prove small once it is trimmed or cut.
        small = max(stage.perturb_below for stage in self.settings.recipe.stages.values())
        may_be_cut = segment and survey.longest_seconds > LONG_SECONDS
        perturb = survey.hours < small and not may_be_cut
        corpus = self.corpus
        valid = self.valid
        data = read(corpus, valid, perturb=perturb)
        grammar = self._validation_grammar(model, data)
        hours = min(survey.hours, data.hours(Subset())) if trim else survey.hours

        cuts = self._cuts(data, model) if segment and long_utterances(data) else []
        if cuts:
            corpus = segmented(corpus, {cut.id: cut for cut in cuts if not cut.held_out}, words)
            valid = valid and segmented(valid, {cut.id: cut for cut in cuts if cut.held_out}, words)
            _require_utterances(corpus, cuts)
            hours -= sum(cut.speech_seconds - cut.used_seconds for cut in cuts if not cut.held_out) / SECONDS_PER_HOUR
        if cuts or (hours < small and not perturb):
            data = read(corpus, valid, perturb=hours < small)
        if self.settings.augment:
            data.add_degraded_copies(float(self.settings.augment))
        data.warnings += words.coverage.warnings + cutting_warnings(cuts)
        if self.model and self.model.network and not self.settings.recipe.trains_network:
            data.warnings.append(
                "The new model has Gaussians alone, without the network of model=. See recipe=network."
            )
        if not self.model:
            data.warnings += scarcity_warnings(data.hours(Subset()) * SECONDS_PER_HOUR)

        resources = Resources(
            data=data,
            corpus_hours=hours,
            seed=self.settings.seed,
            questions=self._phone_sets(model.topology),
            grammar=grammar,
            labels=self._matched_labels(model.topology, data),
            adaptation=model.adaptation,
            long_recordings=tuple(cuts),
        )
        if resources.labels:
            data.warnings += resources.labels.warnings
        aligner = System(model.speaker_independent)
        return resources, State(current=System(model), aligner=aligner, trimmed=trim, segmented=segment)

    def _cuts(self, data: TrainingData, model: Model) -> list[CutRecording]:
        """Where to cut the long utterances. It is kept in the run's folder, so that a resumed run has the same."""
        path = self.out / SEGMENTS
        inputs = self.identity()
        key = cache.digest([inputs[name] for name in ("data", "valid", "lexicon", "model")], data.frames[~data.is_copy])
        cuts = ranks.from_first_rank(read_cuts(path, key) if ranks.rank() == 0 else None)
        if cuts is None or not _count_words_alike(cuts, data):
            pieces = Cutter(data, model).cut(is_trained=self.model is not None)
            cuts = [CutRecording.of(data, number, sure) for number, sure in pieces.items()]
            if ranks.rank() == 0:
                write_cuts(path, key, cuts)
        return cuts

    def _untrained_model(self, usual_rate: int) -> Model:
        """Monophones, each state with one standard Gaussian."""
        topology, transitions = make_topology(self.lexicon.phones, self.settings.topology)
        sample_rate = self.settings.features.sample_rate or usual_rate
        front_end = FrontEnd.with_deltas(replace(self.settings.features, sample_rate=sample_rate))
        tree = Tree.monophone(topology)
        means = torch.zeros(tree.pdf_count, front_end.dimension)
        variances = torch.ones_like(means)
        return Model(
            front_end=front_end,
            topology=topology,
            tree=tree,
            transitions=torch.from_numpy(transitions).float(),
            output=DiagonalGmm.single(means, variances),
            occupancy=torch.ones(tree.pdf_count),
            lexicon=self.lexicon,
        )

    def _phone_sets(self, topology: Topology) -> np.ndarray | None:
        """bool [questions, phones]: the user's questions, if any."""
        if not self.questions:
            return None
        return np.array([np.isin(topology.phones, phones) for phones in self.questions])

    def _validation_grammar(self, model: Model, data: TrainingData) -> Acceptor:
        if not self.valid_language.lm:
            return word_loop(word for word in data.words if isinstance(word, str) and not is_given_in_place(word))
        # The stages' models know the guesses of the transcripts' words, and no others.
        unguessing = replace(model, word_settings=WordSettings(g2p=False))
        acceptor = self.valid_language.acceptor(unguessing, GraphSettings().ngrams).acceptor
        in_lexicon, _ = acceptor.restricted(lambda word: bool(model.lexicon.lookup(word)))
        return in_lexicon

    def _matched_labels(self, topology: Topology, data: TrainingData) -> PhoneLabels | None:
        if not self.labels:
            return None
        training = {int(number): data.utterances[number] for number in data.chosen(Subset())}
        return PhoneLabels.match(self.labels, training, topology.phones)


def _count_words_alike(cuts: list[CutRecording], data: TrainingData) -> bool:
    """Cuts go by the places of words, and another release may have found other words in the same text."""
    counts = {cut.id: cut.words for cut in cuts}
    long_ones = long_utterances(data)
    return all(counts.get(data.utterances[number].id) == len(data.transcripts[number]) for number in long_ones)


def _require_utterances(corpus: Corpus, cuts: list[CutRecording]) -> None:
    if not corpus.utterances:
        raise UserError(f"No utterance can be trained on. For example, {cuts[0].id}: {NOT_CUT}.")
