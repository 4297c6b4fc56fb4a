import numpy as np
import pytest

from gmmhmm.search.lattice.narrowing import with_narrowed_arcs
from gmmhmm.search.lattice.word_lattice import NO_WORD, Lattice


def paths(lattice, starts, ends, node=0):
    """Each path's score, and its words with their times."""
    if node == len(lattice.times) - 1:
        return [(0.0, ())]
    found = []
    for arc in np.flatnonzero(lattice.source == node):
        word = () if lattice.word[arc] == NO_WORD else ((lattice.word[arc], starts[arc], ends[arc]),)
        rest = paths(lattice, starts, ends, lattice.target[arc])
        found += [(score + lattice.weights(2, 1)[arc], word + words) for score, words in rest]
    return sorted(found)


@pytest.mark.parametrize("seed", range(20))
def test_every_path_keeps_its_score_and_its_words_get_their_own_times(seed):
    random = np.random.default_rng(seed)
    times = np.cumsum([0, *random.choice([0, 10, 10], 5)]).astype(float)
    target = np.sort(np.append(np.arange(1, 6), random.integers(1, 6, 8)))
    source = np.where(np.diff(target, prepend=0), target - 1, random.integers(target))
    word = np.where(times[target] > times[source], random.integers(-1, 3, len(target)), NO_WORD)
    lattice = Lattice(tuple("abc"), times, source, target, word, *random.integers(-99, 0, (3, len(target))) / 4)
    arcs = np.flatnonzero(word != NO_WORD)
    starts = times[source] + random.integers(3, size=len(word))
    ends = times[target] - random.integers(3, size=len(word))

    new = with_narrowed_arcs(lattice, arcs, starts[arcs], ends[arcs])
    assert paths(new, new.times[new.source], new.times[new.target]) == paths(lattice, starts, ends)
    assert (np.diff(new.target) >= 0).all() and (new.source < new.target).all()
    assert (new.times[new.source] <= new.times[new.target]).all()
