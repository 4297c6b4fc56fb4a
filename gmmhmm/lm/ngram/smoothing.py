"""From counts to probabilities. Chen and Goodman (1998) describe every method here.

All but Katz's interpolate the orders. Each of those only says how the counts are shared out, and `interpolated`
makes the model.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gmmhmm.lm.bisection import NOT_FOUND
from gmmhmm.lm.ngram.backoff import NEGLIGIBLE, log, normalized
from gmmhmm.lm.ngram.counting import NgramCounts
from gmmhmm.lm.ngram.model import Level, NgramModel
from gmmhmm.lm.ngram.sentences import Text, windows
from gmmhmm.lm.vocabulary import NO_WORD, START_ID, Vocabulary

INITIAL_LINEAR_WEIGHT = 0.5
_MAX_EM_PASSES = 100
_EM_TOLERANCE = 1e-5

_KNESER_NEY_DISCOUNTS = 3  # for counts of 1, of 2, and of 3 or more
_KNESER_NEY_FALLBACK = np.array([0, 0.5, 1, 1.5])
_KATZ_RELIABLE_ABOVE = 5
_KATZ_FALLBACK_DISCOUNT = 0.5


class Masses(NamedTuple):
    """How one order shares out its counts."""

    kept: np.ndarray  # [n-grams], what each keeps for itself
    reserved: np.ndarray  # [contexts], what each sets aside for the order below


def interpolated(vocabulary: Vocabulary, counts: Sequence[NgramCounts], masses: Iterable[Masses]) -> NgramModel:
    """P(w | h) = (kept(hw) + reserved(h) P(w | h less its first word)) / total(h), down to uniform."""
    probability = np.array([_uniform_probability(vocabulary)])
    log_probs = []
    context_weights = []
    for level, (kept, reserved) in zip(counts, masses):
        total = level.per_context(kept) + reserved
        weight = np.divide(reserved, total, out=np.ones(level.contexts), where=total > 0)
        probability = kept / total[level.context] + weight[level.context] * probability[level.suffix]
        log_probs.append(log(probability))
        context_weights.append(log(weight))
    log_probs[0][START_ID] = -np.inf
    # The weights of one order's contexts are the back-off weights of the n-grams of the order below.
    backoffs = [*context_weights[1:], np.zeros(len(probability))]
    levels = [Level(level.keys, log_prob, backoff) for level, log_prob, backoff in zip(counts, log_probs, backoffs)]
    return NgramModel(vocabulary, levels)


def maximum_likelihood(counts: Sequence[NgramCounts]) -> Iterator[Masses]:
    """Relative frequencies, which leave nothing for unseen words."""
    for level in counts:
        yield Masses(kept=level.count, reserved=np.zeros(level.contexts))


def additive(counts: Sequence[NgramCounts], add: float) -> Iterator[Masses]:
    """(c + add) / (N + add V). The lower orders stay uniform, but for histories cut short by <s>."""
    predicted_words = len(counts[0].keys) - 1  # all but <s>
    for level in counts:
        is_highest = level is counts[-1]
        kept = level.count if is_highest else np.where(level.opens_sentence, level.count, 0)
        yield Masses(kept=kept, reserved=np.full(level.contexts, add * predicted_words))


def witten_bell(counts: Sequence[NgramCounts]) -> Iterator[Masses]:
    """A context reserves one count for each distinct word that follows it."""
    for level in counts:
        yield Masses(kept=level.count, reserved=level.per_context(level.count > 0))


def kneser_ney(counts: Sequence[NgramCounts], discount_scale: float = 1.0) -> Iterator[Masses]:
    """Modified Kneser-Ney. Below the highest order, an n-gram's count is that of the distinct words before it.

    A `discount_scale` above 1 takes more from each count than the usual estimate, but never more than all of it.
    """
    for order, level in enumerate(counts, 1):
        count = level.count
        if order < len(counts):
            above = counts[order]
            continuation_count = np.bincount(above.suffix, minlength=len(count))
            count = np.where(level.opens_sentence, count, continuation_count)  # nothing comes before <s>
        discounts = np.minimum(discount_scale * _kneser_ney_discounts(count), np.arange(_KNESER_NEY_DISCOUNTS + 1))
        discount = discounts[np.minimum(count, _KNESER_NEY_DISCOUNTS)]
        yield Masses(kept=count - discount, reserved=level.per_context(discount))


def _kneser_ney_discounts(count: np.ndarray) -> np.ndarray:
    """What is taken from counts of 0, 1, 2 and more: D(r) = r - (r + 1) n(1) / (n(1) + 2 n(2)) n(r + 1) / n(r)."""
    n = _counts_of_counts(count, highest=_KNESER_NEY_DISCOUNTS + 1)
    if not n[1:].all():
        return _KNESER_NEY_FALLBACK
    r = np.arange(1, _KNESER_NEY_DISCOUNTS + 1)
    discounts = r - (r + 1) * n[1] / (n[1] + 2 * n[2]) * n[r + 1] / n[r]
    if not (discounts > 0).all():
        return _KNESER_NEY_FALLBACK
    return np.append(0, discounts)


def linear(counts: Sequence[NgramCounts], weights: np.ndarray) -> Iterator[Masses]:
    """Jelinek-Mercer: each order gives its weight to its relative frequencies, and the rest to the orders below."""
    for level, weight in zip(counts, weights):
        yield Masses(kept=weight * level.count, reserved=(1 - weight) * level.per_context(level.count))


def fit_linear_weights(vocabulary: Vocabulary, counts: Sequence[NgramCounts], heldout: Text) -> np.ndarray:
    """The weights [orders] for `linear` that make `heldout` likeliest, by EM.

    A word is drawn by going down from the highest order. Each order whose context was seen draws it, with the
    order's weight, or else passes it on. So an order's new weight is the part that it drew of what reached it.
    """
    frequency, context_seen = _relative_frequencies(vocabulary, counts, heldout)
    tokens = frequency.shape[1]
    uniform = np.full(tokens, _uniform_probability(vocabulary))
    weights = np.full(len(counts), INITIAL_LINEAR_WEIGHT)
    for _ in range(_MAX_EM_PASSES):
        draws = weights[:, None] * context_seen
        # In these arrays row n is order n, and row 0 is the uniform distribution.
        passed_from_above = np.vstack([1 - draws, np.ones(tokens)])
        reaches = np.cumprod(passed_from_above[::-1], axis=0)[::-1]
        joint = reaches * np.vstack([uniform, draws * frequency])
        posterior = joint / joint.sum(axis=0)

        drawn = posterior[1:].sum(axis=1)
        reached = (np.cumsum(posterior, axis=0)[1:] * context_seen).sum(axis=1)
        previous = weights
        # Half a count each way keeps a weight off 0 and 1 when there is little text.
        weights = (drawn + 0.5) / (reached + 1)
        if np.abs(weights - previous).max() < _EM_TOLERANCE:
            break
    return weights


def _relative_frequencies(
    vocabulary: Vocabulary, counts: Sequence[NgramCounts], text: Text
) -> tuple[np.ndarray, np.ndarray]:
    """Each known token's relative frequency at each order, and whether its context was seen: [orders, tokens]."""
    unsmoothed = interpolated(vocabulary, counts, maximum_likelihood(counts))
    rows = windows(text.ids_in(vocabulary), order=len(counts))
    rows = rows[rows[:, -1] != NO_WORD]
    frequency = np.zeros((len(counts), len(rows)))
    context_seen = np.ones((len(counts), len(rows)), bool)
    for order, level in enumerate(unsmoothed.levels, 1):
        index = unsmoothed.find(rows[:, -order:])
        frequency[order - 1] = np.where(index != NOT_FOUND, np.exp(level.log_prob[index]), 0)
        if order > 1:
            context = unsmoothed.find(rows[:, -order:-1])
            context_seen[order - 1] = np.isin(context, counts[order - 1].context)
    return frequency, context_seen


def katz(vocabulary: Vocabulary, counts: Sequence[NgramCounts]) -> NgramModel:
    """Good-Turing discounts, with what they free going only to the words unseen in a context."""
    levels = []
    for order, level in enumerate(counts, 1):
        kept = katz_counts(level.count)
        total = level.per_context(level.count)
        # A context whose counts are all too large to discount would leave nothing for other words.
        frees_nothing = total - level.per_context(kept) < NEGLIGIBLE
        total = np.where(frees_nothing, total + 1, total)
        probability = kept / total[level.context]
        if order == 1:
            probability = _katz_unigrams(level, probability)
        levels.append(Level(level.keys, log_prob=log(probability), backoff=np.zeros(len(kept))))
    return normalized(NgramModel(vocabulary, levels))


def _katz_unigrams(unigrams: NgramCounts, discounted: np.ndarray) -> np.ndarray:
    """Unseen words share equally what the discounts free. If there are none, nothing is discounted."""
    unseen = (unigrams.count == 0) & ~unigrams.opens_sentence
    if not unseen.any():
        return unigrams.count / unigrams.count.sum()
    return np.where(unseen, (1 - discounted.sum()) / unseen.sum(), discounted)


def katz_counts(count: np.ndarray) -> np.ndarray:
    """Discount the small counts so that they free n(1) in all, in proportion to Good-Turing's discounts.

    Counts up to a limit are discounted. The limit is lowered until the counts of counts give sound discounts.
    """
    n = _counts_of_counts(count, highest=_KATZ_RELIABLE_ABOVE + 1)
    for limit in range(_KATZ_RELIABLE_ABOVE, 1, -1):
        has_gap = not n[1 : limit + 2].all()
        mass_above_limit = (limit + 1) * n[limit + 1]
        if has_gap or mass_above_limit >= n[1]:
            continue
        r = np.arange(1, limit + 1)
        correction = mass_above_limit / n[1]
        kept = (_good_turing(r, n) - r * correction) / (1 - correction)
        if ((kept > 0) & (kept <= r)).all():
            discounted = np.append(0, kept)[np.minimum(count, limit)]
            return np.where(count > limit, count, discounted)
    return np.maximum(count - _KATZ_FALLBACK_DISCOUNT, 0)


def _good_turing(count: np.ndarray, counts_of_counts: np.ndarray) -> np.ndarray:
    """r* = (r + 1) n(r + 1) / n(r)."""
    return (count + 1) * counts_of_counts[count + 1] / counts_of_counts[count]


def _counts_of_counts(count: np.ndarray, highest: int) -> np.ndarray:
    """n(r), the number of n-grams seen r times, for r from 0 to `highest`."""
    return np.bincount(count[count <= highest], minlength=highest + 1)


def _uniform_probability(vocabulary: Vocabulary) -> float:
    return 1 / (len(vocabulary) - 1)  # <s> is never predicted
