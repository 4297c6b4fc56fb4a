"""The aligner, the trie and the search, each against all cases enumerated."""

import itertools
from collections import Counter

import numpy as np
import pytest

from gmmhmm.lexicon.g2p import graphones
from gmmhmm.lexicon.g2p.graphones import Example, Graphone, align_examples
from gmmhmm.lexicon.g2p.search import BEAM, best_paths, path_costs
from gmmhmm.lexicon.g2p.trie import STEPS_PER_NAT, link_trie, pack_trie
from gmmhmm.lm.ngram.counting import count_ngrams
from gmmhmm.lm.ngram.estimation import estimate
from gmmhmm.lm.ngram.sentences import parse_sentences

FIRST_TOKEN = np.array([2, 3, 5, 8])  # three letters, of one, two and three tokens


def random_model(seed, order):
    random = np.random.default_rng(seed)
    lines = [" ".join(random.choice(list("abcdef"), random.integers(1, 7))) for _ in range(60)]
    text = parse_sentences("\n".join(lines), "text")
    model = estimate(text, order)
    return model, link_trie(pack_trie(model, count_ngrams(text, order)), tokens=8)


def test_the_packed_form_is_that_of_the_worked_example():
    text = parse_sentences("a", "text")
    packed = pack_trie(estimate(text, 3), count_ngrams(text, 3))
    assert packed.children.tolist() == [3, 1, 0, 1, 1, 0, 0]
    assert packed.rank.tolist() == [0, 0, 1, 2, 2, 1, 0]


@pytest.mark.parametrize("order", [1, 2, 5])
def test_a_path_costs_what_the_language_model_says(order):
    model, trie = random_model(0, order)
    rows = np.array(list(itertools.product(range(2, 8), repeat=4)))
    padded = np.pad(rows, ((0, 0), (1, 1)), constant_values=(0, 1))
    expected = -sum(model.log_probs(padded[:, :stop]) for stop in range(2, 7))
    error = path_costs(trie, rows) / STEPS_PER_NAT - expected
    assert np.abs(error).mean() < 1 / STEPS_PER_NAT
    assert np.abs(error).max() < 4 / STEPS_PER_NAT


@pytest.mark.parametrize("seed, order", [(0, 1), (1, 2), (2, 3), (3, 4)])
@pytest.mark.parametrize("count", [1, 7, 300])
def test_the_search_finds_the_cheapest_of_all_paths(seed, order, count):
    _, trie = random_model(seed, order)
    words = np.random.default_rng(seed).integers(0, 3, (20, 5))
    paths = best_paths(trie, FIRST_TOKEN, words, count)
    for index, word in enumerate(words):
        every = list(itertools.product(*(range(FIRST_TOKEN[letter], FIRST_TOKEN[letter + 1]) for letter in word)))
        cost_of = dict(zip(every, path_costs(trie, np.array(every)).tolist()))
        found = list(map(tuple, paths.tokens[paths.word == index].tolist()))
        assert len(set(found)) == len(found)
        assert [cost_of[path] for path in found] == paths.cost[paths.word == index].tolist()
        # Near the edge of the beam, a path may have been outside it on the way.
        safe = [cost for cost in sorted(cost_of.values())[:count] if cost <= min(cost_of.values()) + BEAM // 2]
        assert [cost_of[path] for path in found][: len(safe)] == safe


def test_expected_counts_are_those_of_all_alignments():
    examples = [Example("oxo", ("AA", "K", "S", "OW")), Example("xo", ("Z",)), Example("ox", ("AA", "K", "S"))]
    trellises, candidates = graphones._trellises(examples, max_phones=2)
    probability = np.random.default_rng(0).uniform(0.1, 1, len(candidates))
    counts = np.zeros(len(candidates))
    log_likelihood = sum(graphones._add_counts(trellis, probability, counts) for trellis in trellises)

    expected = Counter()
    for letters, phones in examples:
        sizes = [each for each in itertools.product(range(3), repeat=len(letters)) if sum(each) == len(phones)]
        paths = [
            [
                candidates.index(Graphone(letter, phones[stop - size : stop]))
                for letter, size, stop in zip(letters, each, itertools.accumulate(each))
            ]
            for each in sizes
        ]
        weights = [probability[path].prod() for path in paths]
        log_likelihood -= np.log(sum(weights))
        for path, weight in zip(paths, weights):
            for index in path:
                expected[index] += weight / sum(weights)
    np.testing.assert_allclose(counts, [expected[index] for index in range(len(candidates))])
    assert log_likelihood == pytest.approx(0, abs=1e-12)


def test_em_finds_what_each_letter_stands_for(made_up):
    entries = made_up({"xa": "K S A", "ho": "O", "ta": "T A", "ott": "O T", "a": "A", "to": "T O"}, 100)
    aligned = align_examples([Example(word, variants[0].phones) for word, variants in entries.items()], max_phones=3)
    found = {f"{letter}:{'+'.join(phones)}" for letter, phones in aligned.graphones}
    assert found == {"a:A", "h:", "o:O", "t:", "t:T", "x:K+S"}
