"""Estimating a model from text."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from gmmhmm.errors import UserError
from gmmhmm.lm.ngram import smoothing as methods
from gmmhmm.lm.ngram.class_files import read_class_map
from gmmhmm.lm.ngram.classes import ClassModel, LanguageModel
from gmmhmm.lm.ngram.counting import Counts, count_ngrams
from gmmhmm.lm.ngram.model import MAX_ORDER, NgramModel
from gmmhmm.lm.ngram.pruning import keep_only
from gmmhmm.lm.ngram.sentences import Text, read_sentences
from gmmhmm.lm.vocabulary import END_ID, NO_WORD, START_ID, UNKNOWN, Vocabulary, canonical, folded
from gmmhmm.text.files import numbered_lines

SMOOTHINGS = ("kneser_ney", "witten_bell", "katz", "interpolated", "additive", "mle")
_ALIASES = {
    "kn": "kneser_ney",
    "modified_kneser_ney": "kneser_ney",
    "wb": "witten_bell",
    "good_turing": "katz",
    "jelinek_mercer": "interpolated",
    "laplace": "additive",
    "none": "mle",
}
_HOLD_OUT_EVERY = 10


def train_language_model(
    text: str | Path,
    *,
    order: int = 3,
    smoothing: str = "kneser_ney",
    add: float = 1.0,
    heldout: str | Path | None = None,
    tokens: str = "words",
    normalize: bool = False,
    vocabulary: str | Path | None = None,
    max_words: int | None = None,
    min_counts: Sequence[int] = (),
    classes: str | Path | None = None,
    encoding: str | None = None,
) -> LanguageModel:
    """Estimate an n-gram model from a file of one sentence a line. The settings are those of `lm train`."""
    method = _checked_method(order, smoothing, add)
    if heldout is not None and method != "interpolated":
        raise UserError(f"smoothing={method} fits nothing on heldout=. Drop it, or use smoothing=interpolated.")
    if max_words is not None and max_words < 1:
        raise UserError(f"max_words={max_words} leaves no words. Give 1 or more.")
    if len(min_counts) > order or not all(isinstance(count, int) and count >= 0 for count in min_counts):
        raise UserError(f"min_counts takes at most {order} whole numbers, one an order, as in [1,1,2].")

    sentences = read_sentences(text, encoding, tokens=tokens, normalize=normalize)
    held = None if heldout is None else read_sentences(heldout, encoding, tokens=tokens, normalize=normalize)
    if vocabulary is not None:
        sentences = sentences.limited_to(_read_vocabulary(vocabulary, encoding))
    min_word_count = min_counts[0] if min_counts else 0
    if max_words is not None or min_word_count > 1:
        kept = _commonest(sentences, max_words, min_word_count)
        sentences = sentences.rewritten(lambda word: [word if word in kept.ids else UNKNOWN]).limited_to(kept)
    if np.isin(sentences.ids, [START_ID, END_ID, sentences.vocabulary.unknown]).all():
        raise UserError(f"Every word of {text} became {UNKNOWN}. Check vocabulary= and min_counts=.")
    if held is not None and sentences.vocabulary.unknown != NO_WORD:
        held = held.limited_to(sentences.vocabulary)
    if classes is None:
        return estimate(sentences, order, method, add=add, heldout=held, min_counts=min_counts)

    members = _members(sentences, read_class_map(classes, encoding))
    class_of = {folded(word): name for word, (name, _) in members.items()}
    unmapped = set(sentences.vocabulary.words) - set(members)
    names = Vocabulary(sorted({*class_of.values(), *unmapped}))

    def in_classes(words: Text) -> Text:
        return words.rewritten(lambda word: [class_of.get(folded(word), word)])

    sentences, held = in_classes(sentences).limited_to(names), held and in_classes(held)
    model = estimate(sentences, order, method, add=add, heldout=held, min_counts=min_counts)
    return ClassModel(model, members)


def estimate(
    text: Text,
    order: int = 3,
    smoothing: str = "kneser_ney",
    *,
    add: float = 1.0,
    heldout: Text | None = None,
    min_counts: Sequence[int] = (),
) -> NgramModel:
    method = _checked_method(order, smoothing, add)
    counts = count_ngrams(text, order)
    if method == "katz":
        model = methods.katz(text.vocabulary, counts)
    else:
        masses = {
            "kneser_ney": lambda: methods.kneser_ney(counts),
            "witten_bell": lambda: methods.witten_bell(counts),
            "interpolated": lambda: methods.linear(counts, _linear_weights(text, counts, heldout)),
            "additive": lambda: methods.additive(counts, add),
            "mle": lambda: methods.maximum_likelihood(counts),
        }
        model = methods.interpolated(text.vocabulary, counts, masses[method]())
    if max(min_counts, default=0) <= 1:
        return model
    least = [*min_counts, *[min_counts[-1]] * order]
    return keep_only(model, [level.count >= count for level, count in zip(counts, least)])


def _checked_method(order: int, smoothing: str, add: float) -> str:
    if not 1 <= order <= MAX_ORDER:
        raise UserError(f"order={order} is outside the limits of 1 to {MAX_ORDER}. Try order=3.")
    if not 1e-12 <= add <= 1e12:
        raise UserError(f"add={add} must be a positive number of a sensible size. Try add=1.")
    method = smoothing.lower().replace("-", "_")
    method = _ALIASES.get(method, method)
    if method not in SMOOTHINGS:
        raise UserError(f"smoothing={smoothing} is not known. Choose from {', '.join(SMOOTHINGS)}.")
    return method


def _linear_weights(text: Text, counts: list[Counts], heldout: Text | None) -> np.ndarray:
    if heldout is not None:
        return methods.fit_linear_weights(text.vocabulary, counts, heldout)
    weights = np.full(len(counts), 0.5)
    held = np.cumsum(text.ids == START_ID) % _HOLD_OUT_EVERY == 2
    if held.any():
        rest = count_ngrams(Text(text.vocabulary, text.ids[~held]), len(counts))
        heldout = Text(text.vocabulary, text.ids[held])
        weights[: len(rest)] = methods.fit_linear_weights(text.vocabulary, rest, heldout)
    return weights


def _read_vocabulary(path: str | Path, encoding: str | None) -> Vocabulary:
    """The first field of each line, so that a lexicon serves too."""
    fields = (line.split()[0] for _, line in numbered_lines(path, encoding) if not line.startswith(";;;"))
    words = {canonical(unicodedata.normalize("NFC", re.sub(r"(?<=.)\(\d+\)$", "", word))) for word in fields}
    return Vocabulary(sorted({UNKNOWN, *words}))


def _commonest(text: Text, max_words: int | None, min_count: int) -> Vocabulary:
    ranked = sorted(zip(-text.word_counts()[2:], text.vocabulary.words))
    words = [word for negated, word in ranked if -negated >= min_count and word != UNKNOWN]
    return Vocabulary(sorted([UNKNOWN, *words[:max_words]]))


def _members(text: Text, class_map: Mapping[str, str]) -> dict[str, tuple[str, float]]:
    """Each mapped word's class and share of it. One count is added, so an unseen member can be said."""
    counts = dict(zip(text.vocabulary.tokens, text.word_counts().tolist()))
    any_case = {folded(word): name for word, name in class_map.items()}
    classes = {word: any_case[folded(word)] for word in text.vocabulary.words if folded(word) in any_case}
    seen = set(map(folded, classes))
    classes |= {word: any_case[folded(word)] for word in class_map if folded(word) not in seen}
    totals: Counter[str] = Counter()
    for word, name in classes.items():
        totals[name] += counts.get(word, 0) + 1
    # Brackets keep the classes' names apart from every word.
    brackets = 1
    while any("[" * brackets + name + "]" * brackets in taken for name in totals for taken in (counts, classes)):
        brackets += 1
    return {
        word: ("[" * brackets + name + "]" * brackets, math.log((counts.get(word, 0) + 1) / totals[name]))
        for word, name in sorted(classes.items(), key=lambda entry: entry[::-1])
    }
