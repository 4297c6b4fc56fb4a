import itertools

import numpy as np
import pytest
import torch

from gmmhmm.acoustic.settings import TopologySettings
from gmmhmm.acoustic.topology import BEGIN, INSIDE, make_topology
from gmmhmm.errors import UserError
from gmmhmm.lexicon.questions import read_questions
from gmmhmm.statistics.sums import KeyedMoments, Moments
from gmmhmm.statistics.tying import cluster_questions, grow_tree, state_keys

TOPOLOGY = make_topology(["A", "E", "M", "N", "Z"], TopologySettings(states=1, silence_states=1))[0]
SIL, SPN, A, E, M, N, Z = range(7)  # each phone's one root has its number; Z is never seen


def true_mean(left, right, position, root):
    """Vowels change after a nasal, M at the start of a word, and silence after A."""
    mean = {SIL: -30, A: 10, E: 12, M: 30, N: 32}[root]
    if root in (A, E) and left in (M, N):
        return mean + 1.0
    if root == M and position == BEGIN:
        return mean + 0.5
    if root == SIL and left == A:
        return mean + 5.0
    return float(mean)


@pytest.fixture(scope="module")
def stats():
    seen = (SIL, A, E, M, N)
    states = np.array([s for s in itertools.product(seen, seen, (INSIDE, BEGIN), seen) if s[:2] != (N, N)])
    means = torch.tensor([[true_mean(*state)] for state in states]).double()
    return KeyedMoments(
        state_keys(states, TOPOLOGY),
        Moments(torch.full((len(states),), 100.0).double(), 100 * means, 100 * (means**2 + 9)),
    )


def test_clustering_finds_the_natural_classes(stats):
    found = {tuple(np.flatnonzero(question[A:Z]) + A) for question in cluster_questions(stats, TOPOLOGY)}
    assert {(A, E), (M, N), (A,), (N,)} <= found
    assert (A, M) not in found


def test_the_tree_finds_the_true_ties_and_covers_unseen_contexts(stats):
    tree, gain = grow_tree(stats, TOPOLOGY, cluster_questions(stats, TOPOLOGY), leaves=100, min_gain=1.0, min_count=10)
    assert tree.pdf_count == 7 + 3
    assert gain > 0
    states = np.array(list(itertools.product((SIL, A, E, M, N), (SIL, A, N), (INSIDE, BEGIN), (A, E, M, N))))
    pairs = {(pdf, state[3], true_mean(*state)) for pdf, state in zip(tree.descend(states), states)}
    assert len(pairs) == len({pair[0] for pair in pairs}) == 7
    assert tree.roots[tree.descend(np.array([[Z, Z, BEGIN, Z], [Z, SPN, INSIDE, A]]))].tolist() == [Z, A]
    assert (tree.roots == SIL).sum() == 1


def test_pruning_drops_the_weakest_split_first(stats):
    tree, _ = grow_tree(stats, TOPOLOGY, cluster_questions(stats, TOPOLOGY), leaves=9, min_gain=1.0, min_count=10)
    assert np.bincount(tree.roots).tolist() == [1, 1, 2, 2, 1, 1, 1]


def test_only_the_users_questions_are_asked(stats):
    tree, _ = grow_tree(stats, TOPOLOGY, np.eye(7, dtype=bool)[[M]], leaves=100, min_gain=1.0, min_count=10)
    labels = {tree.label(node, TOPOLOGY) for node, _, _ in tree.walk(A)}
    assert "left in {M}?" in labels
    assert not any("N" in label for label in labels)


def test_keyed_moments_add_by_key():
    def part(keys, counts):
        counts = torch.tensor(counts).double()
        return KeyedMoments(np.array(keys), Moments(counts, counts[:, None], counts[:, None]))

    total = part([1, 5], [1, 2]) + part([0, 5, 9], [10, 20, 30])
    assert (total.keys.tolist(), total.moments.count.tolist()) == ([0, 1, 5, 9], [10, 1, 22, 30])


def test_questions_are_read_with_names_comments_and_any_case(tmp_path):
    path = tmp_path / "questions.txt"
    path.write_text("# classes\nnasal: m N\n\nA SIL\n")
    assert read_questions(path, TOPOLOGY.phones[2:]) == (("M", "N"), ("A", "sil"))
    path.write_text("A\nM Q\n")
    with pytest.raises(UserError, match=r"line 2.*Q"):
        read_questions(path, TOPOLOGY.phones[2:])
