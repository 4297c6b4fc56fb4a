"""Recognition of one word in each recording: the w with the highest P(X | w) P(w)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from torch import Tensor

from gmmhmm.acoustic.model import Model
from gmmhmm.errors import UserError
from gmmhmm.formats.intervals import Segment
from gmmhmm.lm.acceptor import Acceptor
from gmmhmm.recognise.language import Language
from gmmhmm.recognise.transcription import Transcription
from gmmhmm.search.compute import Compute
from gmmhmm.search.lattice.word_lattice import NO_WORD, Lattice
from gmmhmm.search.settings import SearchSettings
from gmmhmm.search.trellis.posteriors import all_scores
from gmmhmm.search.trellis.word_models import WordModels
from gmmhmm.speakers.pipeline import Part, Source, adapt, make_parts, map_parts, read_speaker
from gmmhmm.statistics.occupancy import SparseOccupancy

_LISTED = 100  # words whose posteriors are kept, at most


def word_priors(acceptor: Acceptor) -> np.ndarray:
    """For each word, the weight of the best path that holds it alone: -inf if there is none."""
    empty, spoken = acceptor.label == 0, acceptor.label > 0

    def closure(scores: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        before = np.empty(0)
        while not np.array_equal(before, scores):
            before = scores.copy()
            np.maximum.at(scores, target[empty], before[source[empty]] + acceptor.weight[empty])
        return scores

    reach = closure(np.where(np.arange(len(acceptor.final)), -np.inf, 0), acceptor.source, acceptor.target)
    finish = closure(acceptor.final.astype(np.float64), acceptor.target, acceptor.source)
    through = reach[acceptor.source] + acceptor.weight + finish[acceptor.target]
    priors = np.full(len(acceptor.words), -np.inf)
    np.maximum.at(priors, acceptor.label[spoken] - 1, through[spoken])
    return priors


class _Verdict(NamedTuple):
    likelihoods: np.ndarray  # [words]
    pdfs: np.ndarray  # [frames]: of the winner's best path
    in_word: np.ndarray  # [frames]


class IsolatedRecognizer:
    """Stands in for `SpeakerRecognizer`. Nothing is pruned or weighted, so `adapt` is the one setting it reads."""

    engine = "forward"

    def __init__(self, model: Model, language: Language, settings: SearchSettings, compute: Compute) -> None:
        self.model, acceptor, dropped = language.acceptor(model)
        self.settings, self.compute = replace(settings, lm_weight=1.0, insertion_penalty=0.0), compute
        priors = word_priors(acceptor)
        if not np.isfinite(priors).any():
            raise UserError(
                f"{language.grammar or language.lm} has no sentence of one word. Give it some, or set isolated=false."
            )
        self.words = tuple(word for word, prior in zip(acceptor.words, priors) if prior > -np.inf)
        self.notes = {"words": len(self.words), "dropped_word_count": len(dropped), "dropped_words": dropped[:100]}
        self._priors = priors[priors > -np.inf]
        names = [self.model.lexicon.lookup(word) or word for word in self.words]
        self._models = WordModels(self.model, names, compute.device)

    def __call__(self, sources: Sequence[Source]) -> list[Transcription | str]:
        audio = read_speaker(sources, self.model, self.compute)
        parts = make_parts([item.cepstra for item in audio if not isinstance(item, str)], self.model, self.compute)
        transform = None
        if self.settings.adapt and self.model.adaptation != "none":
            transform = adapt(parts, map_parts(self._first_pass, parts), rounds=3)
        verdicts = (one for own in map_parts(lambda part: self._verdicts(part, transform), parts) for one in own)
        results: list[Transcription | str] = []
        for item in audio:
            if isinstance(item, str):
                results.append(item)
            elif (verdict := next(verdicts)) is None:
                results.append("the audio is too short for any of the words")
            else:
                results.append(self._transcription(verdict, item.duration, transform is not None, item.source_rate))
        return results

    def _verdicts(self, part: Part, transform: Tensor | None) -> list[_Verdict | None]:
        model, features = part.view(transform)
        verdicts: list[_Verdict | None] = []
        for own in features.split(np.diff(part.cepstra.offsets).tolist()):
            scores = all_scores(model.output, own).double()
            likelihoods = self._models.log_likelihoods(scores).cpu().numpy()
            best = int((likelihoods + self._priors).argmax())
            possible = likelihoods[best] > -np.inf
            verdicts.append(_Verdict(likelihoods, *self._models.best_path(scores, best)) if possible else None)
        return verdicts

    def _first_pass(self, part: Part) -> SparseOccupancy:
        offsets = part.cepstra.offsets
        pdfs = np.full(offsets[-1], -1, np.int32)
        for first, verdict in zip(offsets, self._verdicts(part, None)):
            if verdict:
                pdfs[first : first + len(verdict.pdfs)] = verdict.pdfs
        frames = np.flatnonzero(pdfs >= 0).astype(np.int32)
        return SparseOccupancy(frames, pdfs[frames], np.ones(len(frames), "f4"), (len(pdfs), self.model.tree.pdf_count))

    def _transcription(self, verdict: _Verdict, duration: float, adapted: bool, rate: int) -> Transcription:
        joint = verdict.likelihoods + self._priors
        ranked = np.argsort(-joint, kind="stable")[:_LISTED]
        chances = np.exp(joint[ranked] - np.logaddexp.reduce(joint)).tolist()
        spoken = np.flatnonzero(verdict.in_word)
        edges = self.model.front_end.boundary_times(np.array([spoken[0], spoken[-1] + 1]))
        start, end = np.minimum(edges.round(6), duration).tolist()
        # Every word that is possible stands between the winner's pauses, with the score of the whole recording.
        rivals = ranked[joint[ranked] > -np.inf]
        source = np.pad(np.ones_like(rivals), 1, constant_values=(0, 2))
        lattice = Lattice(
            self.words,
            np.array([0, start, end, duration]),
            source,
            source + 1,
            np.pad(rivals, 1, constant_values=NO_WORD),
            np.pad(verdict.likelihoods[rivals], 1),
            np.pad(self._priors[rivals], 1),
            np.zeros(len(source)),
        )
        word = Segment(self.words[ranked[0]], start, end, round(chances[0], 4))
        posteriors = {self.words[number]: chance for number, chance in zip(ranked, chances)}
        return Transcription([word], duration, True, adapted, rate, lattice, self.settings, posteriors)
