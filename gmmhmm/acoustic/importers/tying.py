"""Kaldi's one tree as a tree for each of our roots.

For one state of one phone, Kaldi's questions about the phone and the state have known answers, and drop out. Those
about the neighbours stay. What then remains to be asked is the phone's position in its word, since each position is a
phone of its own to Kaldi, with transition states of its own.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gmmhmm.acoustic.importers.kaldi_model import TransitionState
from gmmhmm.acoustic.importers.kaldi_tree import NO_PHONE, PDF_CLASS, KaldiTree
from gmmhmm.acoustic.tree import LEAF, LEFT_UNIT, POSITION, RIGHT_UNIT
from gmmhmm.errors import UserError

_MAX_STEPS = 10_000_000  # through Kaldi's tree, for all the roots
_MAX_NODES = 2_000_000
_MAX_ANSWERS = 100_000_000  # of all the questions

Row = tuple[int, int, int, int]  # of `Tree.nodes`


class Root(NamedTuple):
    """A state of one of our phones, in Kaldi's terms."""

    phone_ids: tuple[int, ...]  # by position
    state: int
    pdf_class: int


class _Place(NamedTuple):
    """One of our nodes that is yet to be filled in."""

    row: int
    node: int | None  # Kaldi's
    positions: tuple[int, ...]  # that can reach it
    first_value: int = 0  # of a table, whose earlier entries have been asked about


def convert_tree(
    tree: KaldiTree, roots: Sequence[Root | int], unit_ids: np.ndarray, transition_states: Sequence[TransitionState]
) -> tuple[np.ndarray, np.ndarray]:
    """The `nodes` and `questions` of our `Tree`. `unit_ids` has Kaldi's phone for each unit.

    A root that Kaldi's model lacks is given as the number of its one transition state.
    """
    builder = _Builder(tree, np.append(unit_ids, NO_PHONE), transition_states, len(roots))
    for number, root in enumerate(roots):
        if isinstance(root, int):
            builder.rows[number] = (LEAF, root, 0, 0)
            continue
        places = [_Place(row=number, node=0, positions=tuple(range(len(root.phone_ids))))]
        while places:
            places += builder.fill(places.pop(), root)
    return np.array(builder.rows), builder.questions()


class _Builder:
    def __init__(
        self, tree: KaldiTree, neighbour_ids: np.ndarray, transition_states: Sequence[TransitionState], root_count: int
    ) -> None:
        self._tree = tree
        self._neighbour_ids = neighbour_ids
        self._numbers = {state: number for number, state in enumerate(transition_states)}
        self._questions: dict[bytes, int] = {}
        self._question_of_set: dict[frozenset[int], int] = {}
        self._steps = 0
        self.rows: list[Row] = [(LEAF, 0, 0, 0)] * root_count

    def questions(self) -> np.ndarray:
        return np.frombuffer(b"".join(self._questions), bool).reshape(-1, len(self._neighbour_ids)).copy()

    def fill(self, place: _Place, root: Root) -> list[_Place]:
        """Make the place a leaf or a question, and return those below it."""
        place = self._past_known_answers(place, root)
        if place.node is None:
            raise self._mismatch()
        node = self._tree.nodes[place.node]
        if node.key is None or node.key == self._tree.centre:
            return self._by_position(place, root)

        key = LEFT_UNIT if node.key < self._tree.centre else RIGHT_UNIT
        if node.yes_set is not None:
            yes, no = (place._replace(node=child) for child in node.children)
            return self._ask(place, key, self._about_neighbours(node.yes_set), yes, no)
        # A table becomes a chain of questions. Its last entry takes the neighbours that it has none for.
        values = range(place.first_value, len(node.children))
        filled = [value for value in values if not self._is_empty(node.children[value])]
        self._steps += len(values)
        if not filled:
            raise self._mismatch()
        yes = place._replace(node=node.children[filled[0]], first_value=0)
        if len(filled) == 1:
            return [yes]
        no = place._replace(first_value=filled[1])
        return self._ask(place, key, self._about_neighbours(frozenset(filled[:1])), yes, no)

    def _is_empty(self, number: int) -> bool:
        node = self._tree.nodes[number]
        return node.pdf is None and node.key is None

    def _past_known_answers(self, place: _Place, root: Root) -> _Place:
        number = place.node
        while number is not None:
            self._steps += 1
            if self._steps > _MAX_STEPS or len(self.rows) > _MAX_NODES:
                raise UserError(f"{self._tree.label} is too large: it would pass the limit of {_MAX_NODES:,} nodes.")
            node = self._tree.nodes[number]
            if node.key == PDF_CLASS:
                children = {node.child_for(root.pdf_class)}
            elif node.key == self._tree.centre:
                children = {node.child_for(root.phone_ids[position]) for position in place.positions}
            else:
                break
            if len(children) > 1:
                break
            (number,) = children
        return place._replace(node=number)

    def _by_position(self, place: _Place, root: Root) -> list[_Place]:
        """At a leaf, or at a question about the phone whose answer depends on its position."""
        assert place.node is not None
        node = self._tree.nodes[place.node]
        ids = {position: root.phone_ids[position] for position in place.positions}
        outcomes = ids if node.key is None else {position: node.child_for(id_) for position, id_ in ids.items()}
        first = outcomes[place.positions[0]]
        alike = tuple(position for position, outcome in outcomes.items() if outcome == first)
        others = tuple(position for position in place.positions if position not in alike)
        if others:
            question = self._about_positions(alike)
            return self._ask(
                place, POSITION, question, place._replace(positions=alike), place._replace(positions=others)
            )
        pdf = -1 if node.pdf is None else node.pdf
        number = self._numbers.get(TransitionState(ids[alike[0]], root.state, pdf))
        if number is None:
            raise self._mismatch()
        self.rows[place.row] = (LEAF, number, 0, 0)
        return []

    def _ask(self, place: _Place, key: int, question: int, yes: _Place, no: _Place) -> list[_Place]:
        first = len(self.rows)
        self.rows[place.row] = (key, question, first, first + 1)
        self.rows += [(LEAF, 0, 0, 0)] * 2
        return [yes._replace(row=first), no._replace(row=first + 1)]

    def _about_neighbours(self, phone_ids: frozenset[int]) -> int:
        if phone_ids not in self._question_of_set:
            self._question_of_set[phone_ids] = self._numbered(np.isin(self._neighbour_ids, list(phone_ids)))
        return self._question_of_set[phone_ids]

    def _about_positions(self, positions: tuple[int, ...]) -> int:
        answers = np.zeros(len(self._neighbour_ids), bool)
        answers[list(positions)] = True
        return self._numbered(answers)

    def _numbered(self, answers: np.ndarray) -> int:
        if len(self._questions) * len(answers) > _MAX_ANSWERS:
            raise UserError(f"{self._tree.label} is too large: it asks too many different questions.")
        return self._questions.setdefault(answers.tobytes(), len(self._questions))

    def _mismatch(self) -> UserError:
        return UserError(f"{self._tree.label} is not the tree of this final.mdl. Take both from one folder.")
