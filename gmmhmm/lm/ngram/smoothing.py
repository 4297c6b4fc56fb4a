"""From counts to probabilities. Chen and Goodman (1998) describe every method here."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from gmmhmm.lm.ngram.backoff import NEGLIGIBLE, log, normalized
from gmmhmm.lm.ngram.counting import Counts
from gmmhmm.lm.ngram.model import Level, NgramModel
from gmmhmm.lm.ngram.sentences import Text, windows
from gmmhmm.lm.vocabulary import NO_WORD, START_ID, Vocabulary

_FALLBACK_DISCOUNTS = np.array([0, 0.5, 1, 1.5])
_KATZ_RELIABLE_ABOVE = 5
_EM_PASSES = 100

# For each order: the mass that each n-gram keeps, and the mass that each context hands to the order below.
Masses = Iterator[tuple[np.ndarray, np.ndarray]]


def interpolated(
    vocabulary: Vocabulary, counts: Sequence[Counts], masses: Iterable[tuple[np.ndarray, np.ndarray]]
) -> NgramModel:
    """P(w | h) = (kept(hw) + handed(h) P(w | h less its first word)) / total(h), down to uniform."""
    lower = np.array([1 / (len(vocabulary) - 1)])
    log_probs, backoffs = [], []
    for level, (kept, handed) in zip(counts, masses):
        total = level.per_context(kept) + handed
        weight = np.divide(handed, total, out=np.ones(level.contexts), where=total > 0)
        lower = kept / total[level.context] + weight[level.context] * lower[level.suffix]
        log_probs.append(log(lower))
        backoffs.append(log(weight))
    log_probs[0][START_ID] = -np.inf
    backoffs.append(np.zeros(len(lower)))
    return NgramModel(vocabulary, [Level(level.keys, *pair) for level, *pair in zip(counts, log_probs, backoffs[1:])])


def maximum_likelihood(counts: Sequence[Counts]) -> Masses:
    for level in counts:
        yield level.count, np.zeros(level.contexts)


def additive(counts: Sequence[Counts], add: float) -> Masses:
    """(c + add) / (N + add V). The lower orders stay uniform, but for histories cut short by <s>."""
    for level in counts:
        kept = level.count if level is counts[-1] else level.count * level.opens_sentence
        yield kept, np.full(level.contexts, add * (len(counts[0].keys) - 1))


def witten_bell(counts: Sequence[Counts]) -> Masses:
    for level in counts:
        yield level.count, level.per_context(level.count > 0)


def kneser_ney(counts: Sequence[Counts]) -> Masses:
    for order, level in enumerate(counts, 1):
        count = level.count
        if order < len(counts):
            predecessors = np.bincount(counts[order].suffix, minlength=len(count))
            count = np.where(level.opens_sentence, count, predecessors)
        discount = _kneser_ney_discounts(count)[np.minimum(count, 3)]
        yield count - discount, level.per_context(discount)


def _kneser_ney_discounts(count: np.ndarray) -> np.ndarray:
    """What is taken from counts of 0, 1, 2 and more."""
    n = _counts_of_counts(count, 4)
    if not n[1:].all():
        return _FALLBACK_DISCOUNTS
    r = np.arange(1, 4)
    discounts = r - (r + 1) * n[1] / (n[1] + 2 * n[2]) * n[r + 1] / n[r]
    return np.append(0, discounts) if (discounts > 0).all() else _FALLBACK_DISCOUNTS


def linear(counts: Sequence[Counts], weights: np.ndarray) -> Masses:
    """Each order gives its weight to its relative frequencies, and the rest to the orders below."""
    for level, weight in zip(counts, weights):
        yield weight * level.count, (1 - weight) * level.per_context(level.count)


def fit_linear_weights(vocabulary: Vocabulary, counts: Sequence[Counts], heldout: Text) -> np.ndarray:
    """The weights for `linear` that make `heldout` likeliest, by EM."""
    frequencies = interpolated(vocabulary, counts, maximum_likelihood(counts))
    rows = windows(heldout.ids_in(vocabulary), len(counts))
    rows = rows[rows[:, -1] != NO_WORD]
    frequency, context_seen = [], [np.ones(len(rows), bool)]
    for order, level in enumerate(frequencies.levels, 1):
        index = frequencies.find(rows[:, -order:])
        frequency.append(np.where(index >= 0, np.exp(level.log_prob[index]), 0))
        if order > 1:
            context = frequencies.find(rows[:, -order:-1])
            context_seen.append(np.isin(context, counts[order - 1].context))

    weights = np.full(len(counts), 0.5)
    for _ in range(_EM_PASSES):
        own = weights[:, None] * np.array(context_seen)
        reach = np.cumprod(np.vstack([1 - own, np.ones(len(rows))])[::-1], axis=0)[::-1]
        joint = reach * np.vstack([np.full(len(rows), 1 / (len(vocabulary) - 1)), own * frequency])
        posterior = joint / joint.sum(axis=0)  # row 0 is the uniform distribution
        reached = (np.cumsum(posterior, axis=0)[1:] * context_seen).sum(axis=1)
        # Half a count each way keeps a weight off 0 and 1 when there is little text.
        weights, before = (posterior[1:].sum(axis=1) + 0.5) / (reached + 1), weights
        if np.abs(weights - before).max() < 1e-5:
            break
    return weights


def katz(vocabulary: Vocabulary, counts: Sequence[Counts]) -> NgramModel:
    """Good-Turing discounts, with what they free going only to the words unseen in a context."""
    levels = []
    for level in counts:
        kept = katz_counts(level.count)
        total = level.per_context(level.count)
        # A context whose counts are all too large to discount would leave nothing for other words.
        total = total + (total - level.per_context(kept) < NEGLIGIBLE)
        probability = kept / total[level.context]
        if level is counts[0]:
            unseen = (level.count == 0) & ~level.opens_sentence
            if unseen.any():
                probability[unseen] = (1 - probability.sum()) / unseen.sum()
            else:
                probability = level.count / level.count.sum()
        levels.append(Level(level.keys, log(probability), np.zeros(len(kept))))
    return normalized(NgramModel(vocabulary, levels))


def katz_counts(count: np.ndarray) -> np.ndarray:
    """Discount the small counts so that they free N(1) in all, in proportion to Good-Turing's discounts."""
    n = _counts_of_counts(count, _KATZ_RELIABLE_ABOVE + 1)
    for limit in range(_KATZ_RELIABLE_ABOVE, 1, -1):
        if not n[1 : limit + 2].all() or (limit + 1) * n[limit + 1] >= n[1]:
            continue
        r = np.arange(1, limit + 1)
        beyond = (limit + 1) * n[limit + 1] / n[1]
        kept = (good_turing(r, n) - r * beyond) / (1 - beyond)
        if ((kept > 0) & (kept <= r)).all():
            return np.where(count > limit, count, np.append(0, kept)[np.minimum(count, limit)])
    return np.maximum(count - 0.5, 0)


def good_turing(count: np.ndarray, counts_of_counts: np.ndarray) -> np.ndarray:
    return (count + 1) * counts_of_counts[count + 1] / counts_of_counts[count]


def _counts_of_counts(count: np.ndarray, highest: int) -> np.ndarray:
    return np.bincount(count[count <= highest], minlength=highest + 1)
