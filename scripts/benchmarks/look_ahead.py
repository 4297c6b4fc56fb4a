"""What language-model look-ahead saves: WER and search work at equal beams, with it and without.

python scripts/benchmarks/look_ahead.py MODEL CORPUS LM.arpa [--ngrams 60000] [--every 8] [--beams 100 130 160]

One pass with the speaker-independent model, on one thread, with no limit on active states.
"""

import argparse
import time
from dataclasses import replace

import numpy as np
import torch

import gmmhmm
from gmmhmm.acoustic.scorer import lazy_scorer
from gmmhmm.corpus.reader import read_corpus
from gmmhmm.features.front_end import Cepstra
from gmmhmm.graph.decoding import compile_graph
from gmmhmm.graph.settings import GraphSettings
from gmmhmm.lm.acceptor import Acceptor
from gmmhmm.lm.load import load_language_model
from gmmhmm.lm.ngram.pruning import prune
from gmmhmm.report.scoring import corpus_errors
from gmmhmm.search.compute import CPU, Compute
from gmmhmm.search.decoder import beam
from gmmhmm.search.settings import SearchSettings
from gmmhmm.speakers.pipeline import read_speaker


class CountingSearch(beam.BeamSearch):
    """Counts the tokens that the search makes, which are all still in memory whenever it prunes."""

    tokens = 0

    def _prune_to(self, last_slack: np.ndarray, width: float) -> None:
        before = int(self._memory.progress[beam._TOKENS])
        super()._prune_to(last_slack, width)
        self.tokens += before - int(self._memory.progress[beam._TOKENS])


def delayed(acceptor: Acceptor) -> Acceptor:
    """Each word's weight moves to an epsilon after it, where determinising cannot bring it forward."""
    words = np.flatnonzero(acceptor.label > 0)
    between = len(acceptor.final) + np.arange(len(words), dtype=np.int32)
    target, weight = acceptor.target.copy(), acceptor.weight.copy()
    target[words], weight[words] = between, 0
    return Acceptor(
        acceptor.words,
        np.append(acceptor.source, between),
        np.append(target, acceptor.target[words]),
        np.pad(acceptor.label, (0, len(words))),
        np.append(weight, acceptor.weight[words]),
        np.pad(acceptor.final, (0, len(words)), constant_values=-np.inf),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name in ("model", "corpus", "lm"):
        parser.add_argument(name)
    parser.add_argument("--ngrams", type=int, default=60_000, help="prune the language model to this size")
    parser.add_argument("--every", type=int, default=8, help="decode one utterance in this many")
    parser.add_argument("--beams", type=float, nargs="+", default=[100, 130, 160])
    parser.add_argument("--wider", type=float, nargs="*", default=[220, 260], help="more beams, without look-ahead")
    options = parser.parse_args()
    torch.set_num_threads(1)

    model = gmmhmm.load(options.model).speaker_independent
    pruned = prune(load_language_model(options.lm), size=options.ngrams)
    acceptor, _ = pruned.acceptor().restricted(lambda word: model.lexicon.lookup(word) is not None)
    utterances = read_corpus(options.corpus).transcribed().utterances[:: options.every]
    features = {}
    for speaker in {utterance.speaker for utterance in utterances}:
        own = [utterance for utterance in utterances if utterance.speaker == speaker]
        for utterance, item in zip(own, read_speaker(own, model, Compute())):
            if not isinstance(item, str):
                features[utterance.id] = model.front_end(Cepstra.of_one_speaker([item.cepstra]), CPU)
    references, frames = {u.id: u.text or "" for u in utterances}, sum(map(len, features.values()))

    print(f"{len(features)} utterances, {frames} frames, {corpus_errors(references, {}).words} words")
    print("look-ahead      arcs   beam   WER %  tokens/frame  search CPU s")
    for name, grammar, wider in (("yes", acceptor, []), ("no", delayed(acceptor), options.wider)):
        graph = compile_graph(model, grammar, GraphSettings("openfst"))
        search = CountingSearch(graph, model, beam.level_count(graph))
        search(
            lazy_scorer(model.output, next(iter(features.values()))), 0, 1, SearchSettings().suited(True)
        )  # loads the kernels
        for width in options.beams + wider:
            settings = replace(SearchSettings().suited(True), beam=width, max_active=10**8, lattice_beam=1.0)
            search.tokens, seconds, heard = 0, 0.0, {}
            for key, own_features in features.items():
                started = time.process_time()
                states = search(lazy_scorer(model.output, own_features), 0, len(own_features), settings)
                seconds += time.process_time() - started
                if states:
                    search.tokens += len(states.frames)
                    lattice = states.words(graph, model, settings)
                    heard[key] = lattice.text(settings.lm_weight, settings.insertion_penalty)
            wer, work = corpus_errors(references, heard).wer, search.tokens / frames
            print(f"{name:<10}{len(graph.arcs):>10}{width:>7g}{wer:>8.1f}{work:>14.0f}{seconds:>14.1f}", flush=True)


if __name__ == "__main__":
    main()
