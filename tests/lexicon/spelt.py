"""A lexicon for the toy language that is large enough to learn from: each letter is its own phone."""

import itertools

from tests.toy import LEXICON


def spelt_words():
    syllables = ["".join(pair) for pair in itertools.product("msk", "aiu")]
    words = ["".join(parts) + end for parts in itertools.product(syllables, repeat=2) for end in ("", "m", "s")]
    return [word for word in words if word not in LEXICON]


def spelt_lexicon(without=()):
    lines = [f"{word} {' '.join(word.upper())}\n" for word in spelt_words()]
    lines += [f"{word} {phones}\n" for word, variants in LEXICON.items() if word not in without for phones in variants]
    return "".join(lines)
