"""The vowel skeleton of a word: its graphones, with all those of consonant letters made one token.

An n-gram over skeletons has far fewer cases to learn, so it sees how vowels bear on each other across syllables, as
in stress, reduction and harmony.
"""

from collections.abc import Sequence

import numpy as np

from gmmhmm.lexicon.g2p.graphones import AlignedExamples, Graphone
from gmmhmm.lm.vocabulary import END_ID, FIRST_WORD_ID, START_ID

CONSONANT_TOKEN = FIRST_WORD_ID

_MAX_CANDIDATES = 256  # the commonest letters; a script with more than these has no letters for vowels


def find_vowels(aligned: AlignedExamples) -> str:
    """Sukhotin's method, which needs no knowledge of the script: vowels and consonants tend to alternate.

    All letters begin as consonants. The one whose neighbours are consonants by the widest margin becomes a vowel,
    until none has a margin.
    """
    code_points = np.array([ord(graphone.letter) for graphone in aligned.graphones])
    first = np.concatenate([code_points[rows[:, :-1]].ravel() for rows in aligned.sequences])
    second = np.concatenate([code_points[rows[:, 1:]].ravel() for rows in aligned.sequences])
    letters, counts = np.unique(np.append(first, second), return_counts=True)
    letters = np.sort(letters[np.argsort(-counts, kind="stable")[:_MAX_CANDIDATES]])
    counted = np.isin(first, letters) & np.isin(second, letters) & (first != second)
    neighbours = np.zeros((len(letters), len(letters)))
    np.add.at(neighbours, (letters.searchsorted(first[counted]), letters.searchsorted(second[counted])), 1)
    neighbours = neighbours + neighbours.T

    margin = neighbours.sum(axis=1)
    vowels = []
    while margin.max(initial=0) > 0:
        vowel = margin.argmax()
        vowels.append(chr(letters[vowel]))
        margin -= 2 * neighbours[vowel]
        margin[vowel] = -np.inf
    return "".join(sorted(vowels))


def skeleton_tokens(graphones: Sequence[Graphone], vowels: str) -> np.ndarray:
    """The skeleton's token for each token of the graphones.

    >>> graphones = [Graphone("a", ("AE",)), Graphone("a", ("EY",)), Graphone("b", ("B",)), Graphone("c", ("K",))]
    >>> skeleton_tokens(graphones, vowels="a").tolist()
    [0, 1, 3, 4, 2, 2]
    """
    is_vowel = np.array([graphone.letter in vowels for graphone in graphones])
    return np.append([START_ID, END_ID], CONSONANT_TOKEN + np.where(is_vowel, np.cumsum(is_vowel), 0))
