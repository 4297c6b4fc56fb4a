"""Pruning and mixing keep the words of a model whose probabilities sum to more than one."""

import math

import numpy as np
import pytest

from gmmhmm import lm
from gmmhmm.lm.ngram.backoff import with_room_to_back_off


@pytest.fixture
def bigrams(write):
    def bigrams(*entries, start_backoff=0):
        """A model of four equally likely tokens, in which every context backs off with weight one."""
        quarter = math.log10(1 / 4)
        lines = ["\\data\\", "ngram 1=5", f"ngram 2={len(entries)}", "\\1-grams:", f"-99 <s> {start_backoff}"]
        lines += [f"{quarter} {token} 0" for token in ("</s>", "a", "b", "c")]
        lines += ["\\2-grams:", *(f"{math.log10(probability)} {words}" for words, probability in entries), "\\end\\"]
        return lm.load_language_model(write("model.arpa", "\n".join(lines) + "\n"))

    return bigrams


def probability(model, *words):
    return float(np.exp(model.log_probs(np.array([[model.vocabulary.ids[word] for word in words]])))[0])


@pytest.mark.parametrize("context, word", [("<s>", "</s>"), ("<s>", "a"), ("a", "b")])
def test_pruning_keeps_the_odds_of_a_context_that_backs_off_though_it_is_full(
    bigrams, assert_normalized, context, word
):
    pruned = lm.prune(bigrams((f"{context} {word}", 1)), size=100)
    assert probability(pruned, context, word) == pytest.approx(1 / 1.75)
    assert probability(pruned, context, "c") == pytest.approx(0.25 / 1.75)
    assert_normalized(pruned)


def test_a_word_pruned_from_an_overfull_context_backs_off(bigrams, assert_normalized):
    pruned = lm.prune(bigrams(("<s> a", 1), ("<s> b", 0.5), start_backoff=-99), size=6)
    assert probability(pruned, "<s>", "a") == pytest.approx(2 / 3)
    assert probability(pruned, "<s>", "b") == pytest.approx(1 / 9)
    assert_normalized(pruned)


@pytest.mark.parametrize("other", [("<s> </s>", 1), ("<s> a", 0.9)])
def test_mixing_keeps_every_first_word(bigrams, assert_normalized, other):
    mixed = lm.mix([bigrams(("<s> </s>", 1)), bigrams(other)])
    assert min(probability(mixed, "<s>", word) for word in "abc") > 0.1
    assert_normalized(mixed)


def test_a_context_that_never_backed_off_stays_closed(bigrams):
    model = bigrams(("<s> a", 1), start_backoff=-99)
    for result in with_room_to_back_off(model), lm.prune(model, size=100), lm.mix([model, model]):
        assert probability(result, "<s>", "a") == pytest.approx(1)
        assert probability(result, "<s>", "b") == 0


@pytest.mark.parametrize("rare", [-7.1, -7.6, -8.2, -8.7, -9.3, -9.6])
def test_mixing_normalises_a_context_that_lists_every_word(write, assert_normalized, rare):
    """After `a`, a rare word takes a huge back-off weight, whose rounding once passed for room after `a a`."""
    lines = ["\\data\\", "ngram 1=4", "ngram 2=2", "ngram 3=3"]
    lines += ["\\1-grams:", "-99 <s> 0", "-0.2 </s>", "-0.43 a 0", f"{rare} b 0"]
    lines += ["\\2-grams:", "-0.7 a </s>", "-0.6 a a 0"]
    lines += ["\\3-grams:", "-1 a a </s>", "-1 a a a", "-1 a a b", "\\end\\"]
    model = lm.load_language_model(write("model.arpa", "\n".join(lines) + "\n"))
    mixed = lm.mix([model, model])
    assert probability(mixed, "a", "a", "b") == pytest.approx(1 / 3)
    assert_normalized(mixed, tolerance=1e-9)
