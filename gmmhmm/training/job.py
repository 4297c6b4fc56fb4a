"""What one training run is given, and the state that it starts from."""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from gmmhmm import cache
from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.storage import model_digest
from gmmhmm.acoustic.topology import make_topology
from gmmhmm.acoustic.tree import Tree
from gmmhmm.corpus.records import Corpus, corpus_digest
from gmmhmm.features.front_end import FrontEnd
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.lm.acceptor import word_loop
from gmmhmm.recognise.language import Language
from gmmhmm.runtime.settings import TrainerSettings
from gmmhmm.search.compute import Compute
from gmmhmm.training.data import Subset, TrainingData
from gmmhmm.training.passes.base import Resources
from gmmhmm.training.phone_labels import Labels, PhoneLabels
from gmmhmm.training.settings import TrainingSettings
from gmmhmm.training.state import State, System
from gmmhmm.training.survey import Survey


@dataclass(frozen=True)
class TrainingJob:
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

    def __post_init__(self) -> None:
        self.settings.recipe.check_start(self.model is not None, self.labels is not None)
        if self.model:
            self.settings.recipe.check_outputs(self.model.output.kind, self.model.adaptation != "none")

    def identity(self) -> dict[str, Any]:
        """What must stay the same for a run to resume."""
        inputs = {
            "data": corpus_digest(self.corpus),
            "valid": self.valid and corpus_digest(self.valid),
            "lexicon": cache.digest(self.lexicon.to_text()),
            "questions": self.questions and cache.digest(self.questions),
            "model": self.model and model_digest(self.model),
            "labels": self.labels
            and cache.digest([(k, i.label, i.start, i.end) for k, v in self.labels.items() for i in v]),
        }
        return asdict(self.settings) | inputs

    def _untrained(self, usual_rate: int) -> Model:
        topology, transitions = make_topology(self.lexicon.phones, self.settings.topology)
        front_end = FrontEnd.with_deltas(
            replace(self.settings.features, sample_rate=self.settings.features.sample_rate or usual_rate)
        )
        tree = Tree.monophone(topology)
        ones = torch.ones(tree.pdf_count, front_end.dimension)
        output = DiagonalGmm.single(0 * ones, ones)
        return Model(front_end, topology, tree, torch.from_numpy(transitions).float(), output, ones[:, 0], self.lexicon)

    def prepare(self, compute: Compute) -> tuple[Resources, State]:
        """Compute the features, and make the model that the first stage is handed."""
        survey = Survey.of(self.corpus)
        model = replace(self.model, lexicon=self.lexicon) if self.model else self._untrained(survey.sample_rate)
        topology, features, seed = model.topology, model.front_end.settings, self.settings.seed
        perturb = any(survey.hours < stage.perturb_below for stage in self.settings.recipe.stages.values())
        corpora = self.corpus, self.valid
        data = TrainingData(corpora, self.lexicon, topology, features, self.cache, compute, self.trainer, seed, perturb)
        questions = (
            np.array([np.isin(topology.phones, phones) for phones in self.questions]) if self.questions else None
        )
        grammar = word_loop(word for word in data.words if word is not None)
        if self.valid_language.lm:
            grammar = self.valid_language.acceptor(model)[1].restricted(lambda word: bool(self.lexicon.lookup(word)))[0]
        labels = None
        if self.labels:
            training = {int(number): data.utterances[number] for number in data.chosen(Subset())}
            labels = PhoneLabels.match(self.labels, training, topology.phones)
            data.warnings += labels.warnings
        resources = Resources(data, survey.hours, seed, questions, grammar, labels, model.adaptation)
        return resources, State(System(model), System(model.speaker_independent))
