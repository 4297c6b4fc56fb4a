"""Estimating P(word | class), and putting a text into classes."""

import math
from collections import Counter
from collections.abc import Collection, Mapping

from gmmhmm.lm.ngram.classes import Membership
from gmmhmm.lm.ngram.sentences import Text
from gmmhmm.lm.vocabulary import Vocabulary
from gmmhmm.text.folding import SpellingTable


def estimate_members(text: Text, class_map: Mapping[str, str]) -> dict[str, Membership]:
    """Each mapped word's class and share of it. One count is added, so an unseen member can be said."""
    counts = dict(zip(text.vocabulary.tokens, text.word_counts().tolist()))
    class_of = _classes_by_spelling(text.vocabulary, class_map)
    smoothed = {word: counts.get(word, 0) + 1 for word in class_of}
    totals: Counter[str] = Counter()
    for word, name in class_of.items():
        totals[name] += smoothed[word]
    token_of = _class_tokens(totals.keys(), words={*counts, *class_of})

    members = {}
    for name, word in sorted((name, word) for word, name in class_of.items()):
        members[word] = (token_of[name], math.log(smoothed[word] / totals[name]))
    return members


def class_vocabulary(words: Vocabulary, members: Mapping[str, Membership]) -> Vocabulary:
    """The classes, whether or not the text uses them, and the words that are in none."""
    classes = {name for name, _ in members.values()}
    unclassed = {word for word in words.words if word not in members}
    return Vocabulary(sorted(classes | unclassed))


def in_classes(text: Text, members: Mapping[str, Membership]) -> Text:
    """The text with each member, in any spelling, replaced by its class."""
    class_of = SpellingTable((word, name) for word, (name, _) in members.items())
    return text.rewritten(lambda word: [class_of.get(word, default=word)])


def _classes_by_spelling(vocabulary: Vocabulary, class_map: Mapping[str, str]) -> dict[str, str]:
    """The class of each mapped word, spelt as the text has it, or as the map does if the text lacks it."""
    entry_of = SpellingTable((word, word) for word in class_map)
    class_of = {}
    entries_in_text = set()
    for word in vocabulary.words:
        entry = entry_of.get(word, default=word)
        if entry in class_map:
            class_of[word] = class_map[entry]
            entries_in_text.add(entry)
    for word in class_map:
        entry = entry_of.get(word, default=word)
        if entry not in entries_in_text:
            class_of[word] = class_map[entry]
    return class_of


def _class_tokens(names: Collection[str], words: set[str]) -> dict[str, str]:
    """Each class's name in square brackets: as many as it takes to keep all of them apart from `words`."""
    tokens = {name: f"[{name}]" for name in names}
    while not words.isdisjoint(tokens.values()):
        tokens = {name: f"[{token}]" for name, token in tokens.items()}
    return tokens
