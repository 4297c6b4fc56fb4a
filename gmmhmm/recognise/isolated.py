"""Recognition of one word in each recording: the w with the highest P(X | w) P(w)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from torch import Tensor

from gmmhmm.acoustic.model import Model
from gmmhmm.errors import UserError
from gmmhmm.features.extraction import Extracted
from gmmhmm.formats.intervals import Segment
from gmmhmm.lm.acceptor import Acceptor
from gmmhmm.recognise.device_steps import CandidateWords, IsolatedWordsStep, WordScores
from gmmhmm.recognise.language import Language
from gmmhmm.recognise.transcription import Transcription
from gmmhmm.recognise.word_search import FMLLR_ITERATIONS, SpeakerWords, WordSearch
from gmmhmm.search.compute import CPU, Compute
from gmmhmm.search.lattice.word_lattice import NO_WORD, Lattice
from gmmhmm.search.settings import SearchSettings
from gmmhmm.search.trellis.word_models import WordModels
from gmmhmm.speakers.device.sharing import request
from gmmhmm.speakers.pipeline import SearchInput, SpeakerBatch, SpeakerPipeline, flattened, map_batches
from gmmhmm.speakers.recording import Recording
from gmmhmm.statistics.occupancy import SparseOccupancy

_MAX_LISTED = 100  # words whose posteriors are kept


def word_priors(acceptor: Acceptor) -> np.ndarray:
    """For each word, the weight of the best path that holds it alone: -inf if there is none."""
    is_epsilon = acceptor.label == 0

    def epsilon_closure(scores: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        before = np.empty(0)
        while not np.array_equal(before, scores):
            before = scores.copy()
            np.maximum.at(scores, target[is_epsilon], before[source[is_epsilon]] + acceptor.weight[is_epsilon])
        return scores

    start = np.full(len(acceptor.final), -np.inf)
    start[0] = 0
    from_start = epsilon_closure(start, acceptor.source, acceptor.target)
    to_final = epsilon_closure(acceptor.final.astype(np.float64), acceptor.target, acceptor.source)
    through_arc = from_start[acceptor.source] + acceptor.weight + to_final[acceptor.target]
    priors = np.full(len(acceptor.words), -np.inf)
    np.maximum.at(priors, acceptor.label[~is_epsilon] - 1, through_arc[~is_epsilon])
    return priors


class IsolatedSearch(WordSearch):
    """Nothing is pruned or weighted, so `adapt` and `trim` are the only settings that count."""

    no_result = "the audio is too short for any of the words"
    may_find_nothing = False
    engine = "forward"

    def __init__(self, model: Model, language: Language, settings: SearchSettings, compute: Compute) -> None:
        grammar = language.acceptor(model)
        priors = word_priors(grammar.acceptor)
        possible = np.isfinite(priors)
        if not possible.any():
            raise UserError(
                f"{language.grammar or language.lm} has no sentence of one word. Give it some, or set isolated=false."
            )
        self.model = grammar.model
        self.settings = replace(settings, lm_weight=1.0, insertion_penalty=0.0)
        self.words = tuple(word for word, stands_alone in zip(grammar.acceptor.words, possible) if stands_alone)
        self.notes = {"words": len(self.words), **grammar.notes()}
        self._priors = priors[possible]
        entries = [self.model.lexicon.lookup(word) or word for word in self.words]
        on_host = WordModels(self.model, entries, CPU)
        on_device = on_host if compute.device == CPU else WordModels(self.model, entries, compute.device)
        self._candidates = CandidateWords(self._priors, on_host=on_host, on_device=on_device)

    def transcribe(self, pipeline: SpeakerPipeline, recordings: Sequence[Recording]) -> SpeakerWords:
        batches = pipeline.batches([recording.cepstra for recording in recordings])
        transform = pipeline.transform(batches, self._first_pass, iterations=FMLLR_ITERATIONS)
        adapted = transform is not None
        scored = flattened(map_batches(lambda batch: self._score(batch, transform), batches))
        transcriptions = [
            self._transcription(scores, recording.audio, adapted=adapted) if scores else None
            for scores, recording in zip(scored, recordings)
        ]
        return SpeakerWords(transcriptions, adapted)

    def _first_pass(self, batch: SpeakerBatch) -> SparseOccupancy:
        return batch.path_occupancy([scores.pdfs if scores else None for scores in self._score(batch, None)])

    def _score(self, batch: SpeakerBatch, transform: Tensor | None) -> list[WordScores | None]:
        if batch.compute.dense:
            step = IsolatedWordsStep(batch.model_for(transform), self._candidates)
            return batch.map_utterances(lambda _, features: request(step, features, len(features)), transform)
        model, features = batch.search_input(transform)
        utterances = features.split(np.diff(batch.cepstra.offsets).tolist())
        return [self._candidates.scored_on_cpu(SearchInput(model, utterance)) for utterance in utterances]

    def _transcription(self, scores: WordScores, audio: Extracted, *, adapted: bool) -> Transcription:
        joint = scores.likelihoods + self._priors
        ranked = np.argsort(-joint, kind="stable")[:_MAX_LISTED]
        posteriors = np.exp(joint[ranked] - np.logaddexp.reduce(joint)).tolist()
        spoken = np.flatnonzero(scores.in_word)
        edges = self.model.front_end.boundary_times(np.array([spoken[0], spoken[-1] + 1]))
        start, end = np.minimum(edges.round(6), audio.duration).tolist()
        possible = ranked[joint[ranked] > -np.inf]
        return Transcription(
            words=[Segment(self.words[ranked[0]], start, end, confidence=round(posteriors[0], 4))],
            duration=audio.duration,
            complete=True,
            adapted=adapted,
            sample_rate=audio.source_rate,
            _lattice=self._lattice(possible, scores.likelihoods, np.array([0, start, end, audio.duration])),
            _settings=self.settings,
            posteriors={self.words[word]: posterior for word, posterior in zip(ranked, posteriors)},
        )

    def _lattice(self, words: np.ndarray, likelihoods: np.ndarray, times: np.ndarray) -> Lattice:
        """A pause from node 0 to 1, each word from 1 to 2 with the score of the whole recording, and a pause to 3."""
        source = np.concatenate([[0], np.ones_like(words), [2]])
        return Lattice(
            words=self.words,
            times=times,
            source=source,
            target=source + 1,
            word=np.pad(words, 1, constant_values=NO_WORD),
            acoustic=np.pad(likelihoods[words], 1),
            language=np.pad(self._priors[words], 1),
            pronunciation=np.zeros(len(source)),
        )
