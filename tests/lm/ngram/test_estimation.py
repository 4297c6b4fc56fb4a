import math
import shutil
import subprocess
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gmmhmm import lm
from gmmhmm.errors import UserError
from gmmhmm.lm.ngram.counting import count_ngrams
from gmmhmm.lm.ngram.estimation import SMOOTHINGS, estimate
from gmmhmm.lm.ngram.sentences import parse_sentences
from gmmhmm.lm.ngram.smoothing import katz_counts, kneser_ney

TINY_TEXTS = st.lists(st.text("abcd", min_size=1, max_size=6).map(" ".join), min_size=1, max_size=12)


def probability(model, *tokens):
    return math.exp(model.log_probs(np.array([[model.vocabulary.ids[token] for token in tokens]]))[0])


@pytest.mark.parametrize("smoothing", SMOOTHINGS)
@settings(max_examples=25)
@given(TINY_TEXTS, st.integers(1, 4), st.integers(1, 7), st.sampled_from([(), (1, 2)]))
def test_every_context_sums_to_one(assert_normalized, smoothing, lines, order, copies, min_counts):
    text = parse_sentences("\n".join(lines + lines[:2] * (copies - 1)), "text")
    model = estimate(text, order, smoothing, min_counts=min_counts)
    assert_normalized(model)
    if smoothing != "mle":
        assert probability(model, *[model.words[-1]] * 5) > 0


@pytest.mark.parametrize("smoothing", SMOOTHINGS)
def test_contexts_sum_to_one_with_fitted_discounts_and_unseen_words(smoothing, texts, write):
    words = write("words", "\n".join(f"w{rank}" for rank in range(390)))
    model = lm.train_language_model(texts[0], smoothing=smoothing, vocabulary=words)
    size = len(model.vocabulary)
    for context in model.ngrams(2)[::60]:
        rows = np.column_stack([np.tile(context, (size, 1)), np.arange(size)])
        assert np.exp(model.log_probs(rows)).sum() == pytest.approx(1)


def test_worked_character_bigram(write, score):
    text = write("text", "我喜歡打羽毛球\n我甚麼球都可以打\n我甚至會空手道\n你喜歡打球嗎\n你至少會打桌球吧\n")
    out = text.with_name("model.arpa")
    lm.save_language_model(lm.train_language_model(text, order=2, smoothing="mle", tokens="characters"), out)
    model = lm.load_language_model(out)
    pairs = zip(["<s>", *"你至會打"], [*"你至會打", "</s>"])
    assert [probability(model, *pair) for pair in pairs] == pytest.approx([2 / 5, 1 / 2, 1 / 2, 1 / 2, 1 / 4])
    assert math.exp(score(model, "你至會打")) == pytest.approx(0.0125)
    assert score(model, "你會打羽毛球嗎") == -math.inf


def test_additive_and_witten_bell_by_hand():
    text = parse_sentences("a b\na a b", "text")
    additive = estimate(text, 3, "additive", add=0.5)
    assert probability(additive, "<s>", "a") == pytest.approx(2.5 / 3.5)
    assert probability(additive, "a", "b", "</s>") == pytest.approx(2.5 / 3.5)
    assert probability(additive, "a", "b", "a") == pytest.approx(0.5 / 3.5)
    assert probability(additive, "b", "b", "a") == pytest.approx(1 / 3)
    unigram = (2 + 3 / 3) / (7 + 3)
    assert probability(estimate(text, 2, "witten_bell"), "a", "b") == pytest.approx((2 + 2 * unigram) / (3 + 2))


def test_katz_follows_good_turing():
    n = {1: 1000, 2: 300, 3: 140, 4: 80, 5: 50, 6: 35}
    count = np.repeat(list(n), list(n.values()))
    kept = katz_counts(count)
    correction = 6 * n[6] / n[1]
    for c in range(1, 6):
        turing = (c + 1) * n[c + 1] / n[c]
        assert kept[count == c][0] == pytest.approx((turing - c * correction) / (1 - correction))
    assert (count - kept).sum() == pytest.approx(n[1])


def test_kneser_ney_matches_its_definition(texts):
    sentences = [("<s>", *line.split(), "</s>") for line in texts[0].read_text().splitlines()]
    raw = [Counter(s[i : i + n] for s in sentences for i in range(len(s) - n + 1)) for n in (1, 2, 3)]
    counts = [Counter(ngram[1:] for ngram in raw[1]), Counter(ngram[1:] for ngram in raw[2]), raw[2]]
    counts[1].update({ngram: count for ngram, count in raw[1].items() if ngram[0] == "<s>"})

    def expected(ngram):
        if not ngram:
            return 1 / len(counts[0])
        table = counts[len(ngram) - 1]
        n = Counter(table.values())
        y = n[1] / (n[1] + 2 * n[2])
        discount = [0, 1 - 2 * y * n[2] / n[1], 2 - 3 * y * n[3] / n[2], 3 - 4 * y * n[4] / n[3]]
        siblings = [count for other, count in table.items() if other[:-1] == ngram[:-1]]
        freed = sum(discount[min(count, 3)] for count in siblings)
        return (table[ngram] - discount[min(table[ngram], 3)] + freed * expected(ngram[1:])) / sum(siblings)

    model = lm.train_language_model(texts[0])
    for ngram in [("<s>", "w0"), ("<s>", "w0", "w1"), ("w0", "w1", "w7"), ("w1", "w0", "w90"), ("w2", "w0", "</s>")]:
        assert probability(model, *ngram) == pytest.approx(expected(ngram))


@pytest.mark.parametrize("kind", [*SMOOTHINGS[:-1], "pruned", "mixed", "classes", "five"])
def test_kenlm_reads_our_files_and_gives_our_scores(kind, texts, write, tmp_path, score):
    kenlm = pytest.importorskip("kenlm")
    settings = {}
    if kind in SMOOTHINGS:
        settings["smoothing"] = kind
    if kind == "five":
        settings["order"] = 5
    if kind == "classes":
        settings["classes"] = write("classes", "w5 A\nw6 A\nw30 B\nw31 B\nw32 B")
    model = lm.train_language_model(texts[0], max_words=200, **settings)
    if kind == "pruned":
        model = lm.prune(model, size=1500)
    if kind == "mixed":
        model = lm.mix([model, lm.train_language_model(texts[1], order=2)])
    lm.save_language_model(model, tmp_path / "model.arpa")
    theirs = kenlm.Model(str(tmp_path / "model.arpa"))
    for line in texts[1].read_text().splitlines():
        assert score(model, line.split()) / math.log(10) == pytest.approx(theirs.score(line), abs=1e-4)


def assert_as_good_as_irstlm(train, test, folder):
    if not shutil.which("irstlm"):
        pytest.skip("needs IRSTLM")
    text = parse_sentences(train.read_text(), train)
    marked = " ".join(text.vocabulary.tokens[index] for index in text.ids).replace("</s> ", "</s>\n")
    (folder / "marked").write_text(marked + "\n")
    command = ["irstlm", "tlm", "-tr=marked", "-n=3", "-lm=ikn", "-ps=no", "-o=irstlm.arpa"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    theirs = lm.perplexity(lm.load_language_model(folder / "irstlm.arpa"), test)
    ours = lm.perplexity(lm.train_language_model(train), test)
    assert ours.oov_words == theirs.oov_words
    assert ours.perplexity <= 1.01 * theirs.perplexity
    assert 1.01 * theirs.perplexity < 2 * ours.perplexity


def test_perplexity_is_as_good_as_irstlms(texts, tmp_path):
    assert_as_good_as_irstlm(*texts, tmp_path)


@pytest.mark.corpora
def test_perplexity_is_as_good_as_irstlms_on_real_text(corpora, write, tmp_path):
    def transcripts(part):
        files = sorted((corpora / "librispeech" / part).rglob("*.trans.txt"))
        lines = [line for file in files for line in file.read_text().splitlines()]
        return write(part, "\n".join(line.split(maxsplit=1)[1] for line in lines))

    assert_as_good_as_irstlm(transcripts("train"), transcripts("dev"), tmp_path)


def test_fitted_interpolation_suits_the_text_it_was_fitted_on(texts):
    def perplexity(heldout):
        model = lm.train_language_model(texts[0], smoothing="interpolated", heldout=heldout)
        return lm.perplexity(model, texts[1]).perplexity

    assert perplexity(texts[1]) < perplexity(None) < 1.02 * perplexity(texts[1]) < perplexity(texts[0])


@pytest.mark.parametrize("limit", [{"max_words": 2}, {"min_counts": [2, 1]}, {"vocabulary": "lexicon"}])
def test_vocabulary_limits_send_other_words_to_unk(limit, write, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    write("lexicon", ";;; two words\na AH\na(2) EY\nb B IY\n")
    model = lm.train_language_model(write("text", "a b c\nb a d a"), order=2, smoothing="mle", **limit)
    assert model.words == ("<unk>", "a", "b")
    assert probability(model, "<unk>") == pytest.approx(2 / 9)


def test_count_pruning_keeps_the_probabilities_of_the_rest():
    text = parse_sentences("a b c\na b d\nc a", "text")
    whole = estimate(text, order=3)
    pruned = estimate(text, order=3, min_counts=[1, 2])
    assert [len(level.keys) for level in pruned.levels] == [6, 2, 1]
    assert probability(pruned, "<s>", "a", "b") == probability(whole, "<s>", "a", "b")


@pytest.mark.parametrize(
    "form",
    [
        "<s> go on </s> (u1)\n<s> stop </s> (u2)",
        "go on (u1)\n\nstop (u2)\n",
        "<S> go(2) <sil> on ++UM++ </S> (u1)\nstop",
        "<s> go on </s> <s> stop </s>",
        "\n  go\t on\n\n\nstop",
    ],
)
def test_sentence_marks_and_sphinx_markup_are_not_words(form):
    text = parse_sentences(form, "text")
    assert " ".join(text.vocabulary.tokens[i] for i in text.ids) == "<s> go on </s> <s> stop </s>"


def test_brackets_in_ordinary_text_stay():
    assert "(sic)" in parse_sentences("so it is (sic)\nyes", "text").vocabulary.words


def test_plain_text_serves_as_a_model(write):
    path = write("text.txt", "Hello, world!\nhello—don’t\n'hello' a.m. [noise]\n")
    model = lm.load_language_model(path, order=2, known={"a.m."}.__contains__)
    assert (model.order, model.words) == (2, ("[noise]", "a.m.", "don't", "hello", "world"))


def test_perplexity_leaves_out_unknown_words(write):
    model = lm.train_language_model(write("train", "a a b"), order=1, smoothing="mle")
    result = lm.perplexity(model, write("test", "A zebra\nb"))
    assert (result.sentences, result.words, result.oov_rate) == (2, 3, 1 / 3)
    assert result.perplexity == pytest.approx((2 * 4 * 4 * 4) ** 0.25)


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("\n<s> </s>\n", {}, "no words"),
        ("a", {"order": 0}, "order=0"),
        ("a", {"smoothing": "best"}, "kneser_ney"),
        ("a", {"add": 0}, "add=0"),
        ("a", {"tokens": "bytes"}, "characters"),
        ("a", {"min_counts": [5]}, "Every word"),
        ("a", {"min_counts": [1.5]}, "whole numbers"),
        ("a", {"heldout": "text"}, "smoothing=interpolated"),
    ],
)
def test_bad_settings_are_explained(text, settings, message, write):
    with pytest.raises(UserError, match=message):
        lm.train_language_model(write("text", text), **settings)


@pytest.mark.parametrize("scale, kept", [(1.5, [0, 0.25, 0.5, 0.75]), (5, [0, 0, 0, 0])])
def test_scaled_discounts_never_exceed_a_count(scale, kept):
    counts = count_ngrams(parse_sentences("a a b b b", "text"), order=1)  # too few for any but the fallback discounts
    (masses,) = kneser_ney(counts, discount_scale=scale)
    assert masses.kept.tolist() == kept
    assert masses.kept.sum() + masses.reserved.sum() == 6
