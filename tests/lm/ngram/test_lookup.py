"""The flat form of a model scores sentences as the model does."""

import numpy as np
import pytest

from gmmhmm import lm
from gmmhmm.lm.ngram.lookup import WordScorer
from gmmhmm.search.lattice.rescoring import rescored
from gmmhmm.search.lattice.word_lattice import Lattice

# The suffix `w1 w2` of the trigram is not listed, and `w2` has a back-off weight but no continuation.
GAPS = """\\data\\
ngram 1=5
ngram 2=2
ngram 3=1
ngram 4=1
\\1-grams:
-99 <s> -0.2
-0.7 </s>
-0.6 w0 -0.3
-0.8 w1 -0.1
-0.7 w2 -0.25
\\2-grams:
-0.3 w0 w1 -0.15
-0.2 <s> w0
\\3-grams:
-0.1 w0 w1 w2 -0.4
\\4-grams:
-0.1 w0 w1 w2 w0
\\end\\
"""


def language_score(model, words):
    """Of a lattice that holds this one sentence."""
    arcs = np.arange(len(words))
    chain = Lattice(tuple(words), np.arange(len(words) + 1.0), arcs, arcs + 1, arcs, *np.zeros((3, len(words))))
    return rescored(chain, WordScorer.of(model, words), lm_weight=1, insertion_penalty=0).language.sum()


@pytest.fixture(params=["unigram", "five-gram", "pruned", "with <unk>", "classes", "gaps"])
def model(request, texts, write):
    train, _ = texts
    if request.param == "gaps":
        return lm.load_language_model(write("gaps.arpa", GAPS))
    if request.param == "classes":
        rows = "".join(f"w{rank},c{rank % 7}\n" for rank in range(3, 400))
        return lm.train_language_model(train, classes=write("classes.csv", "word,class\n" + rows))
    if request.param == "with <unk>":
        return lm.train_language_model(train, max_words=30)
    whole = lm.train_language_model(train, order=1 if request.param == "unigram" else 5)
    return lm.prune(whole, size=900) if request.param == "pruned" else whole


def test_sentences_get_the_model_s_own_scores(model, texts, score):
    _, test = texts
    random = np.random.default_rng(0)
    sentences = [line.split() for line in test.read_text().splitlines()[:60]]
    sentences += [random.choice(["w0", "w1", "w2", "W1", "unheard"], 12).tolist() for _ in range(30)]
    sentences.append(["w0", "w1", "w2", "w0", "w1", "w2", "w1"])
    for words in sentences:
        assert language_score(model, words) == pytest.approx(score(model, words), abs=1e-3), words
