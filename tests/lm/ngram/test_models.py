"""What is done with a model once it exists: G, sampling, classes, mixing and pruning."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gmmhmm import lm
from gmmhmm.errors import UserError
from gmmhmm.lm.acceptor import word_loop
from gmmhmm.lm.ngram import classes, pruning
from gmmhmm.lm.ngram.class_files import read_class_map
from gmmhmm.lm.ngram.estimation import SMOOTHINGS, estimate
from gmmhmm.lm.ngram.interpolation import fit_weights
from gmmhmm.lm.ngram.sentences import parse_sentences, read_sentences

TEXT = "a b c\na b\nc a b a\nb\nc c a\n"


def sentences(words, longest):
    return [s for length in range(longest + 1) for s in itertools.product(words, repeat=length)]


def score_backing_off_only_on_failure(graph, words):
    total, state = 0.0, 0
    for word in [*words, None]:
        while word is not None or graph.final[state] == -np.inf:
            arcs = {graph.label[arc]: arc for arc in np.flatnonzero(graph.source == state)}
            label = graph.words.index(word) + 1 if word else 0
            arc = arcs.get(label, arcs.get(0))
            if arc is None:
                return -math.inf
            total += graph.weight[arc]
            state = graph.target[arc]
            if graph.label[arc]:
                break
    return total + graph.final[state]


@settings(max_examples=30)
@given(
    st.lists(st.text("abc", min_size=1, max_size=5).map(" ".join), min_size=1, max_size=6),
    st.integers(1, 4),
    st.sampled_from(SMOOTHINGS),
    st.sampled_from([(), (1, 2)]),
)
def test_a_sentence_scores_the_same_through_the_acceptor(score, language, lines, order, smoothing, min_counts):
    model = estimate(parse_sentences("\n".join(lines), "text"), order, smoothing, min_counts=min_counts)
    graph = model.acceptor()
    best = language(graph, 3)
    for words in sentences(model.words, 3):
        exact = score(model, words)
        assert score_backing_off_only_on_failure(graph, words) == pytest.approx(exact, abs=1e-4)
        assert best.get(words, -math.inf) >= exact - 1e-4


def test_a_history_without_continuations_has_no_state_but_keeps_its_weight(write, score, language):
    text = "\\data\\\nngram 1=4\nngram 2=1\n\\1-grams:\n-99 <s> -1\n-1 </s>\n-1 a -2\n-1 b\n"
    text += "\\2-grams:\n-1 b a\n\\end\\"
    model = lm.load_language_model(write("model", text))
    graph = model.acceptor()
    assert len(graph.final) == 2
    assert language(graph, 3) == pytest.approx({s: score(model, s) for s in sentences("ab", 3)})
    dtypes = [array.dtype for array in (graph.source, graph.target, graph.label, graph.weight, graph.final)]
    assert dtypes == [np.int32] * 3 + [np.float32] * 2


def test_restricting_drops_words_and_dead_states(language):
    graph = estimate(parse_sentences(TEXT, "text")).acceptor()
    smaller, dropped = graph.restricted(lambda word: word != "b")
    assert (smaller.words, dropped) == (("a", "c"), ["b"])
    assert len(smaller.final) < len(graph.final)
    assert language(smaller, 3) == {s: w for s, w in language(graph, 3).items() if "b" not in s}
    with pytest.raises(UserError, match="No sentence is left"):
        estimate(parse_sentences("a b", "text"), 2, "mle").acceptor().restricted("a".__eq__)


def test_word_loop_is_uniform(language):
    expected = {s: len(s) * math.log(0.5) for s in sentences("ab", 2)}
    assert language(word_loop(["a", "b", "a", "</s>"]), 2) == pytest.approx(expected)


@pytest.fixture
def class_model(write):
    return lm.train_language_model(write("text", TEXT), classes=write("map", "word,class\nB,a\nc,a\nd,a\n"))


@pytest.mark.parametrize("kind", ["kneser_ney", "katz", "mle", "unigram", "classes"])
def test_samples_follow_the_model(kind, class_model, score):
    text = parse_sentences(TEXT, "text")
    if kind == "classes":
        model = class_model
    elif kind == "unigram":
        model = estimate(text, order=1)
    else:
        model = estimate(text, order=3, smoothing=kind)
    drawn = Counter(map(tuple, lm.sample(model, 10000, seed=0)))
    for words in sentences(model.words, 3):
        expected = 10000 * math.exp(score(model, words))
        assert abs(drawn[words] - expected) <= 4.5 * math.sqrt(expected)


def test_class_model_is_the_product_of_class_and_member(class_model, score, assert_normalized):
    of_classes = estimate(parse_sentences(TEXT.replace("b", "X").replace("c", "X"), "text"))
    shares = math.log(5 / 11) + math.log(1 / 11)
    assert class_model.words == ("a", "b", "c", "d")
    assert score(class_model, "abd") == pytest.approx(score(of_classes, "aXX") + shares)
    assert_normalized(class_model)


@pytest.mark.parametrize("name", ["model.classlm", "model.classlm.gz", "model.arpa"])
def test_class_model_is_the_same_in_either_file(name, class_model, tmp_path, score, language):
    lm.save_language_model(class_model, tmp_path / name)
    model = lm.load_language_model(tmp_path / name)
    assert isinstance(model, classes.ClassModel) == ("classlm" in name)
    for words in sentences("abcd", 3):
        assert score(model, words) == pytest.approx(score(class_model, words), abs=1e-5)
    assert language(model.acceptor(), 3) == pytest.approx(language(class_model.acceptor(), 3), abs=1e-4)


def test_a_class_model_too_large_for_arpa_says_so(class_model, tmp_path, monkeypatch):
    monkeypatch.setattr(classes, "MAX_EXPANDED_NGRAMS", 10)
    with pytest.raises(UserError, match=r"ARPA has no classes.*classlm"):
        lm.save_language_model(class_model, tmp_path / "model.arpa")
    assert not (tmp_path / "model.arpa").exists()


@pytest.mark.parametrize(
    "text",
    [
        "# days\nmonday   DAY\nfriday\tday\nrome CITY",
        '"monday", DAY\nfriday,DAY,\n,\nrome,CITY',
        "My words\nClass;Note;Word\nDAY;the first;monday\nDAY;;friday\nCITY;;rome",
    ],
)
def test_forms_of_a_class_map(text, write):
    assert read_class_map(write("map", text)) == {"monday": "DAY", "friday": "DAY", "rome": "CITY"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a X\nb", "line 2: expected"),
        ("new york,X", "one word"),
        ("a X\n\na Y", "line 3: a is already"),
        ("", "no classes"),
    ],
)
def test_a_bad_class_map_is_explained(text, message, write):
    with pytest.raises(UserError, match=message):
        lm.train_language_model(write("text", TEXT), classes=write("map", text))


def test_a_damaged_class_model_is_explained(class_model, tmp_path):
    path = tmp_path / "model.classlm"
    lm.save_language_model(class_model, path)
    path.write_text(path.read_text().replace("[a]\tc", "[z]\tc"))
    with pytest.raises(UserError, match=r"line 3: .*\[z\] is not a class"):
        lm.load_language_model(path)


def test_mixing_averages_listed_ngrams_across_vocabularies_and_cases(assert_normalized):
    first = estimate(parse_sentences(TEXT, "text"))
    second = estimate(parse_sentences("A B D\nD A", "text"), order=2)
    mixed = lm.mix([first, second], [3, 1])

    def after_a(model, word):
        return math.exp(model.advance(model.advance(model.start(), "a")[1], word)[0])

    assert mixed.words == ("a", "b", "c", "D")
    assert after_a(mixed, "b") == pytest.approx(0.75 * after_a(first, "b") + 0.25 * after_a(second, "b"))
    assert_normalized(mixed)
    with pytest.raises(UserError, match="2 numbers"):
        lm.mix([first, second], [1])


def test_fitted_weights_recover_a_mixture(write):
    models = [estimate(parse_sentences(word, "text"), 1, "mle") for word in "ab"]
    assert fit_weights(models, read_sentences(write("text", "a a a b zebra"))) == pytest.approx([0.75, 0.25], abs=1e-4)


def test_pruning_loss_is_the_relative_entropy():
    model = estimate(parse_sentences(TEXT, "text"), 2)
    rows = np.array(list(itertools.product([0, 2, 3, 4], [1, 2, 3, 4])))
    history = np.exp(model.log_probs(np.maximum(rows[:, :1], 1)))
    before = model.log_probs(rows)
    for index, loss in enumerate(pruning._relative_entropy(model, 2)):
        others = np.arange(len(model.levels[1].keys)) != index
        after = pruning.keep_only(model, [None, others]).log_probs(rows)
        assert loss == pytest.approx((history * np.exp(before) * (before - after)).sum(), abs=1e-12)


@pytest.mark.parametrize("smoothing", SMOOTHINGS)
def test_pruned_models_are_sound_at_every_size(smoothing, assert_normalized):
    model = estimate(parse_sentences(TEXT, "text"), 3, smoothing)
    for size in range(5, 25, 3):
        pruned = lm.prune(model, size=size)
        assert sum(len(level.keys) for level in pruned.levels) == size
        assert_normalized(pruned)


def test_a_higher_threshold_gives_a_smaller_and_worse_model(texts):
    model = lm.train_language_model(texts[0])
    models = [lm.prune(model, threshold=threshold) for threshold in (0, 1e-4, 1e-2)]
    sizes = [sum(len(level.keys) for level in each.levels) for each in (model, *models)]
    perplexities = [lm.perplexity(each, texts[0]).perplexity for each in models]
    assert sizes[0] == sizes[1] > sizes[2] > sizes[3]
    assert perplexities[0] < perplexities[1] < perplexities[2]
