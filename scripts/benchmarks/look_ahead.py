"""What language-model look-ahead saves: WER and search work at equal beams, with it and without.

python scripts/benchmarks/look_ahead.py MODEL CORPUS LM.arpa [--ngrams 60000] [--every 8] [--beams 100 130 160]

One pass with the speaker-independent model, on one thread, with no limit on active states.
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from harness import Stopwatch

import gmmhmm
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.scorer import lazy_scorer
from gmmhmm.corpus.reader import read_corpus
from gmmhmm.corpus.records import Utterance
from gmmhmm.features.front_end import Cepstra
from gmmhmm.graph.decoding import DecodingGraph, compile_graph
from gmmhmm.graph.settings import GraphSettings
from gmmhmm.lm.acceptor import Acceptor
from gmmhmm.lm.load import load_language_model
from gmmhmm.lm.ngram.pruning import prune
from gmmhmm.report.scoring import corpus_errors
from gmmhmm.search.compute import CPU, Compute
from gmmhmm.search.decoder import beam
from gmmhmm.search.settings import SearchSettings
from gmmhmm.speakers.pipeline import SpeakerPipeline

UNLIMITED_ACTIVE = 10**8


class CountingSearch(beam.BeamSearch):
    """Counts the tokens that the search makes, which are all still in memory whenever it prunes."""

    tokens = 0

    def _prune_to(self, last_slack: np.ndarray, width: float) -> None:
        before = int(self._memory.progress[beam.TOKENS])
        super()._prune_to(last_slack, width)
        self.tokens += before - int(self._memory.progress[beam.TOKENS])


class SearchResult(NamedTuple):
    """Of decoding all the utterances with one beam."""

    hypotheses: dict[str, str]
    tokens: int
    cpu_seconds: float


def without_look_ahead(acceptor: Acceptor) -> Acceptor:
    """Each word's weight moves to an epsilon after it, where determinising cannot bring it forward.

    The arc 0 -word/w-> 1 becomes 0 -word/0-> new -epsilon/w-> 1.
    """
    word_arcs = np.flatnonzero(acceptor.label > 0)
    new_states = len(acceptor.final) + np.arange(len(word_arcs), dtype=np.int32)
    target = acceptor.target.copy()
    target[word_arcs] = new_states
    weight = acceptor.weight.copy()
    weight[word_arcs] = 0
    return Acceptor(
        words=acceptor.words,
        source=np.append(acceptor.source, new_states),
        target=np.append(target, acceptor.target[word_arcs]),
        label=np.pad(acceptor.label, (0, len(word_arcs))),
        weight=np.append(weight, acceptor.weight[word_arcs]),
        final=np.pad(acceptor.final, (0, len(word_arcs)), constant_values=-np.inf),
    )


def read_features(utterances: Sequence[Utterance], model: Model) -> dict[str, torch.Tensor]:
    """The features of each utterance that can be read, normalised speaker by speaker."""
    features = {}
    for speaker in {utterance.speaker for utterance in utterances}:
        of_speaker = [utterance for utterance in utterances if utterance.speaker == speaker]
        for name, item in SpeakerPipeline(model, Compute()).read(of_speaker).results.items():
            features[name] = model.front_end(Cepstra.of_one_speaker([item.cepstra]), CPU)
    return features


def decode(
    search: CountingSearch,
    graph: DecodingGraph,
    model: Model,
    features: dict[str, torch.Tensor],
    settings: SearchSettings,
) -> SearchResult:
    """Only the search is timed, not the reading of words from its lattice."""
    search.tokens = 0
    cpu_seconds = 0.0
    hypotheses = {}
    for name, frames in features.items():
        with Stopwatch() as watch:
            states = search(lazy_scorer(model.output, frames), first=0, end=len(frames), settings=settings)
        cpu_seconds += watch.cpu_seconds
        if states:
            search.tokens += len(states.frames)
            lattice = states.words(graph, model, settings)
            hypotheses[name] = lattice.text(settings.lm_weight, settings.insertion_penalty)
    return SearchResult(hypotheses, search.tokens, cpu_seconds)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name in ("model", "corpus", "lm"):
        parser.add_argument(name)
    parser.add_argument("--ngrams", type=int, default=60_000, help="prune the language model to this size")
    parser.add_argument("--every", type=int, default=8, help="decode one utterance in this many")
    parser.add_argument("--beams", type=float, nargs="+", default=[100, 130, 160])
    parser.add_argument("--wider", type=float, nargs="*", default=[220, 260], help="more beams, without look-ahead")
    return parser.parse_args()


def main() -> None:
    options = parse_arguments()
    torch.set_num_threads(1)

    model = gmmhmm.load(options.model).speaker_independent
    pruned = prune(load_language_model(options.lm), size=options.ngrams)
    acceptor, _ = pruned.acceptor().restricted(lambda word: model.lexicon.lookup(word) is not None)
    utterances = read_corpus(options.corpus).transcribed().utterances[:: options.every]
    references = {utterance.id: utterance.text or "" for utterance in utterances}
    features = read_features(utterances, model)
    frame_count = sum(map(len, features.values()))
    defaults = SearchSettings().suited(uses_context=True)

    print(f"{len(features)} utterances, {frame_count} frames, {corpus_errors(references, {}).words} words")
    print("look-ahead      arcs   beam   WER %  tokens/frame  search CPU s")
    for name, grammar, beams in (
        ("yes", acceptor, options.beams),
        ("no", without_look_ahead(acceptor), options.beams + options.wider),
    ):
        graph = compile_graph(model, grammar, GraphSettings(engine="openfst"))
        search = CountingSearch(graph, model, beam.level_count(graph))
        any_frames = next(iter(features.values()))
        search(lazy_scorer(model.output, any_frames), first=0, end=1, settings=defaults)  # loads the kernels
        for width in beams:
            settings = replace(defaults, beam=width, max_active=UNLIMITED_ACTIVE, lattice_beam=1.0)
            result = decode(search, graph, model, features, settings)
            wer = corpus_errors(references, result.hypotheses).wer
            print(
                f"{name:<10}{len(graph.arcs):>10}{width:>7g}{wer:>8.1f}"
                f"{result.tokens / frame_count:>14.0f}{result.cpu_seconds:>14.1f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
