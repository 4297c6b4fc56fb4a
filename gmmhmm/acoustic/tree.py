"""The decision trees that tie the states of phones in context to pdfs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gmmhmm import cache
from gmmhmm.acoustic.topology import POSITION_SUFFIXES, POSITIONS, Topology
from gmmhmm.lazy import cached_property

# What a node asks about, which is its *key*, and the columns of a state in context.
# Only imported trees ask about units.
LEFT, RIGHT, POSITION, ROOT, LEFT_UNIT, RIGHT_UNIT = range(6)
LEAF = -1

# The first two columns of `Tree.nodes`.
_KEY, _STATE_OR_QUESTION = 0, 1

_KEY_NAMES = {LEFT: "left", RIGHT: "right", POSITION: "position", LEFT_UNIT: "left", RIGHT_UNIT: "right"}
_POSITION_NAMES = ("inside", "begin", "end", "single")


class VisitedNode(NamedTuple):
    """One step of `Tree.walk`."""

    node: int
    depth: int
    answer: str  # the parent's "yes" or "no" that leads here; empty at the root


@dataclass(frozen=True, eq=False)
class Tree:
    """One tree for each root; node r is root r's. A leaf names a transition state, which leaves of one tree may share.

    A transition state has transition probabilities of its own, and a pdf. In our own trees transition state n has
    pdf n. In an imported one, those of several phones, positions and states may share a pdf.

    A lone root that has transition state 0 after the phones of question 0, and 1 after the rest:

        0: (LEFT, 0, 1, 2)
        1: (LEAF, 0, 0, 0)
        2: (LEAF, 1, 0, 0)
    """

    nodes: np.ndarray  # [nodes, 4]: (key, question, yes, no), or (LEAF, transition state, 0, 0)
    questions: np.ndarray  # bool [questions, phones or positions or units]: the answers that count as yes
    roots: np.ndarray  # [transition states]: the root of each
    shared_pdfs: np.ndarray | None = None  # [transition states]: the pdf of each, unless all have their own

    @classmethod
    def monophone(cls, topology: Topology) -> "Tree":
        """Trees that ask nothing, so that root r has pdf r."""
        roots = np.arange(len(topology.successors))
        nodes = np.zeros((len(roots), 4), roots.dtype)
        nodes[:, _KEY] = LEAF
        nodes[:, _STATE_OR_QUESTION] = roots
        return cls(nodes=nodes, questions=np.zeros((0, 0), bool), roots=roots)

    @cached_property
    def pdfs(self) -> np.ndarray:
        """int32 [transition states]: the pdf of each."""
        return (np.arange(len(self.roots)) if self.shared_pdfs is None else self.shared_pdfs).astype(np.int32)

    @cached_property
    def pdf_count(self) -> int:
        return int(self.pdfs.max()) + 1

    @cached_property
    def digest(self) -> str:
        """A cache key that stands for the tying."""
        return cache.digest(self.nodes, self.questions)

    @cached_property
    def uses_context(self) -> bool:
        """Whether any node asks about a neighbouring phone."""
        return bool(np.isin(self.nodes[:, _KEY], (LEFT, RIGHT)).any()) or self.asks_about_units

    @cached_property
    def asks_about_units(self) -> bool:
        return bool(np.isin(self.nodes[:, _KEY], (LEFT_UNIT, RIGHT_UNIT)).any())

    def descend(self, states: np.ndarray) -> np.ndarray:
        """The transition state [N] of each state in context, which has a column for each key that is asked."""
        node = states[:, ROOT].astype(np.int64)
        active = np.flatnonzero(self.nodes[node, _KEY] != LEAF)
        while len(active):
            key, question, yes, no = self.nodes[node[active]].T
            answers = self.questions[question, states[active, key]]
            node[active] = np.where(answers, yes, no)
            active = active[self.nodes[node[active], _KEY] != LEAF]
        return self.nodes[node, _STATE_OR_QUESTION].astype(np.int32)

    def branches(self, depth: int) -> np.ndarray:
        """For each pdf, the node `depth` questions below its root on the way to one of its leaves.

        A leaf that comes sooner stands for itself. The example above gives [0, 0] at depth 0, and [1, 2] below that.
        """
        branch_of_pdf = np.zeros(self.pdf_count, np.int64)
        frontier = np.arange(self.roots.max() + 1)
        branch = frontier  # of each node in the frontier
        level = 0
        while len(frontier):
            key, state, yes, no = self.nodes[frontier].T
            is_leaf = key == LEAF
            branch_of_pdf[self.pdfs[state[is_leaf]]] = branch[is_leaf]
            frontier = np.concatenate([yes[~is_leaf], no[~is_leaf]])
            branch = frontier if level < depth else np.tile(branch[~is_leaf], 2)
            level += 1
        return branch_of_pdf

    def label(self, node: int, topology: Topology) -> str:
        """A node in words, such as "left in {A E}?" or "pdf 7"."""
        key, state_or_question, _, _ = self.nodes[node]
        if key == LEAF:
            return f"pdf {self.pdfs[state_or_question]}"
        answers = self.questions[state_or_question]
        if key in (LEFT_UNIT, RIGHT_UNIT):
            members = _unit_names(answers, topology.phones)
        else:
            names = _POSITION_NAMES if key == POSITION else topology.phones
            members = [name for name, is_member in zip(names, answers) if is_member]
        return f"{_KEY_NAMES[key]} in {{{' '.join(members)}}}?"

    def walk(self, root: int) -> Iterator[VisitedNode]:
        """The nodes of one root's tree, depth first and with "yes" before "no"."""
        stack = [VisitedNode(root, depth=0, answer="")]
        while stack:
            visited = stack.pop()
            yield visited
            key, _, yes, no = self.nodes[visited.node]
            if key != LEAF:
                stack.append(VisitedNode(no, depth=visited.depth + 1, answer="no"))
                stack.append(VisitedNode(yes, depth=visited.depth + 1, answer="yes"))


def _unit_names(is_member: np.ndarray, phones: tuple[str, ...]) -> list[str]:
    """A phone's name stands for all its units. One unit has Kaldi's suffix, as in `A_B`."""
    names = []
    for phone, positions in zip(phones, is_member[: len(phones) * POSITIONS].reshape(-1, POSITIONS)):
        suffixes = [""] if positions.all() else [POSITION_SUFFIXES[position] for position in np.flatnonzero(positions)]
        names += [phone + suffix for suffix in suffixes]
    return names
