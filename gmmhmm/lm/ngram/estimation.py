"""Estimating a model from text."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gmmhmm.errors import UserError
from gmmhmm.lm.ngram import smoothing as methods
from gmmhmm.lm.ngram.class_files import read_class_map
from gmmhmm.lm.ngram.classes import ClassModel, LanguageModel
from gmmhmm.lm.ngram.counting import NgramCounts, count_ngrams
from gmmhmm.lm.ngram.membership import class_vocabulary, estimate_members, in_classes
from gmmhmm.lm.ngram.model import MAX_ORDER, NgramModel
from gmmhmm.lm.ngram.pruning import keep_only
from gmmhmm.lm.ngram.sentences import Text, read_sentences
from gmmhmm.lm.vocabulary import END_ID, FIRST_WORD_ID, NO_WORD, START_ID, UNKNOWN, Vocabulary, canonical
from gmmhmm.text.bare_words import VARIANT_NUMBER
from gmmhmm.text.files import numbered_lines
from gmmhmm.text.folding import composed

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
_MIN_ADD = 1e-12
_MAX_ADD = 1e12
# Sentences 2, 12, 22 and so on are held out, so that the shortest text keeps one to count.
_FIRST_HELD_OUT = 2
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
    """Estimate an n-gram model. The settings are those of `lm train`.

    Args:
        text: The path of a file of one sentence a line.
        order: From 1 to 32. The model's order is lower if no sentence is that long.
        smoothing: "kneser_ney", "witten_bell", "katz", "interpolated", "additive" or "mle".
        add: What "additive" adds to every count.
        heldout: A text on which "interpolated" fits its weights. By default it takes every tenth sentence.
        tokens: "words" or "characters".
        normalize: Whether to strip punctuation, and give each word its commonest spelling.
        vocabulary: A file whose lines begin with the words to keep, such as a lexicon. Others become `<unk>`.
        max_words: How many of the commonest words to keep. Others become `<unk>`.
        min_counts: The least count to keep at each order. The last value repeats, and rarer words become `<unk>`.
        classes: A file that gives words their classes.
        encoding: The code page of those files that are not Unicode.

    Returns:
        A `ClassModel` if `classes` is given, and otherwise an `NgramModel`.

    Raises:
        UserError: If a setting is out of range, a file cannot be read or is malformed, or no word is left.
    """
    method = _checked_method(order, smoothing, add)
    if heldout is not None and method != "interpolated":
        raise UserError(f"smoothing={method} fits nothing on heldout=. Drop it, or use smoothing=interpolated.")
    _check_limits(order, max_words, min_counts)

    sentences = read_sentences(text, encoding, tokens=tokens, normalize=normalize)
    heldout_text = None
    if heldout is not None:
        heldout_text = read_sentences(heldout, encoding, tokens=tokens, normalize=normalize)

    if vocabulary is not None:
        sentences = sentences.limited_to(_read_vocabulary(vocabulary, encoding))
    min_word_count = min_counts[0] if min_counts else 0
    if max_words is not None or min_word_count > 1:
        sentences = _limited_to_commonest(sentences, max_words, min_word_count)
    if np.isin(sentences.ids, [START_ID, END_ID, sentences.vocabulary.unknown]).all():
        raise UserError(f"Every word of {text} became {UNKNOWN}. Check vocabulary= and min_counts=.")
    if heldout_text is not None and sentences.vocabulary.unknown != NO_WORD:
        heldout_text = heldout_text.limited_to(sentences.vocabulary)
    if classes is None:
        return estimate(sentences, order, method, add=add, heldout=heldout_text, min_counts=min_counts)

    members = estimate_members(sentences, read_class_map(classes, encoding))
    sentences = in_classes(sentences, members).limited_to(class_vocabulary(sentences.vocabulary, members))
    if heldout_text is not None:
        heldout_text = in_classes(heldout_text, members)
    class_ngrams = estimate(sentences, order, method, add=add, heldout=heldout_text, min_counts=min_counts)
    return ClassModel(class_ngrams, members)


def estimate(
    text: Text,
    order: int = 3,
    smoothing: str = "kneser_ney",
    *,
    add: float = 1.0,
    heldout: Text | None = None,
    min_counts: Sequence[int] = (),
) -> NgramModel:
    """Count, smooth, and drop the n-grams below `min_counts`. The settings are those of `train_language_model`."""
    method = _checked_method(order, smoothing, add)
    counts = count_ngrams(text, order)
    model = _smoothed(text, counts, method, add, heldout)
    if max(min_counts, default=0) <= 1:
        return model
    cutoffs = list(min_counts) + [min_counts[-1]] * order
    return keep_only(model, [level.count >= cutoff for level, cutoff in zip(counts, cutoffs)])


def _checked_method(order: int, smoothing: str, add: float) -> str:
    """Check the three settings, and give the name in SMOOTHINGS that `smoothing` stands for."""
    if not 1 <= order <= MAX_ORDER:
        raise UserError(f"order={order} is outside the limits of 1 to {MAX_ORDER}. Try order=3.")
    if not _MIN_ADD <= add <= _MAX_ADD:
        raise UserError(f"add={add} must be a positive number of a sensible size. Try add=1.")
    method = smoothing.lower().replace("-", "_")
    method = _ALIASES.get(method, method)
    if method not in SMOOTHINGS:
        raise UserError(f"smoothing={smoothing} is not known. Choose from {', '.join(SMOOTHINGS)}.")
    return method


def _check_limits(order: int, max_words: int | None, min_counts: Sequence[int]) -> None:
    if max_words is not None and max_words < 1:
        raise UserError(f"max_words={max_words} leaves no words. Give 1 or more.")
    if len(min_counts) > order or not all(isinstance(count, int) and count >= 0 for count in min_counts):
        raise UserError(f"min_counts takes at most {order} whole numbers, one an order, as in [1,1,2].")


def _smoothed(text: Text, counts: list[NgramCounts], method: str, add: float, heldout: Text | None) -> NgramModel:
    if method == "katz":
        return methods.katz(text.vocabulary, counts)
    if method == "kneser_ney":
        masses = methods.kneser_ney(counts)
    elif method == "witten_bell":
        masses = methods.witten_bell(counts)
    elif method == "interpolated":
        masses = methods.linear(counts, _linear_weights(text, counts, heldout))
    elif method == "additive":
        masses = methods.additive(counts, add)
    else:
        masses = methods.maximum_likelihood(counts)
    return methods.interpolated(text.vocabulary, counts, masses)


def _linear_weights(text: Text, counts: list[NgramCounts], heldout: Text | None) -> np.ndarray:
    """The weight of each order, fitted on `heldout`, or else on a part of `text` against counts of the rest."""
    if heldout is not None:
        return methods.fit_linear_weights(text.vocabulary, counts, heldout)
    weights = np.full(len(counts), methods.INITIAL_LINEAR_WEIGHT)
    sentence_number = np.cumsum(text.ids == START_ID)
    is_held_out = sentence_number % _HOLD_OUT_EVERY == _FIRST_HELD_OUT
    if is_held_out.any():
        heldout = Text(text.vocabulary, text.ids[is_held_out])
        rest = Text(text.vocabulary, text.ids[~is_held_out])
        rest_counts = count_ngrams(rest, order=len(counts))
        weights[: len(rest_counts)] = methods.fit_linear_weights(text.vocabulary, rest_counts, heldout)
    return weights


def _read_vocabulary(path: str | Path, encoding: str | None) -> Vocabulary:
    """`<unk>` and the first field of each line, so that a lexicon serves too."""
    words = {UNKNOWN}
    for _, line in numbered_lines(path, encoding):
        if not line.startswith(";;;"):  # a comment in the CMU dictionary
            word = VARIANT_NUMBER.sub("", line.split()[0])
            words.add(canonical(composed(word)))
    return Vocabulary(sorted(words))


def _limited_to_commonest(text: Text, max_words: int | None, min_count: int) -> Text:
    """The text with `<unk>` for its rarer words. Among words of the same count, the first in sorted order stay."""
    counts = dict(zip(text.vocabulary.words, text.word_counts()[FIRST_WORD_ID:].tolist()))
    frequent = [word for word, count in counts.items() if count >= min_count and word != UNKNOWN]
    frequent.sort(key=lambda word: (-counts[word], word))
    kept = Vocabulary(sorted([UNKNOWN, *frequent[:max_words]]))
    # `limited_to` alone would take a rare word for a kept one in another letter case.
    return text.rewritten(lambda word: [word if word in kept.ids else UNKNOWN]).limited_to(kept)
