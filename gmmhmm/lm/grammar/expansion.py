"""From grammar rules to an acceptor.

Every node is laid between two given states. A rule that calls itself last is called again towards the
same end state, and one that calls itself first from the same start state. So remembering each copy of a
rule by that state turns both kinds of recursion into loops. Any other recursion needs a fresh copy.
"""

import math
from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gmmhmm.errors import UserError
from gmmhmm.lm.acceptor import EPSILON, START_STATE, Acceptor, trimmed
from gmmhmm.lm.grammar.cycles import strong_components
from gmmhmm.lm.grammar.rules import Choice, Node, Reference, Repeat, Rule, Series, Word, leaves

MAX_EXPANDED_ITEMS = 1_000_000

_FINAL_STATE = 1
_LOG_HALF = math.log(0.5)

# There may be a million of each of these, so they are plain tuples, which are always unpacked by name.
_Arc = tuple[int, int, int, float]  # source, target, label, weight
_Pending = tuple[Node, int, int, float, tuple[Rule, ...]]  # the arguments of `Expander._lay`


class _Call(NamedTuple):
    """One rule's reference to another, and whether it has to come first, or last, in the caller."""

    caller: Rule
    callee: Rule
    is_first: bool
    is_last: bool


class Expander:
    """Compiles one expression. Afterwards `cut_rules` names the rules that reached the depth limit.

    `targets` has the rule of each reference, `depth` is how often a rule may be nested in itself, and `path`
    names the grammar in messages.
    """

    def __init__(self, targets: Mapping[Reference, Rule], depth: int, path: Path) -> None:
        self._targets = targets
        self._depth = depth
        self._path = path

        calls = [
            _Call(rule, targets[leaf.node], leaf.is_first, leaf.is_last)
            for rule in set(targets.values())
            for leaf in leaves(rule.body)
            if isinstance(leaf.node, Reference)
        ]
        self._component_of = strong_components((call.caller, call.callee) for call in calls)
        first_calls = [call for call in calls if call.is_first]
        last_calls = [call for call in calls if call.is_last]
        self._left_recursive = _recursive_rules(first_calls, adds_words=lambda call: not call.is_last)
        self._right_recursive = _recursive_rules(last_calls, adds_words=lambda call: not call.is_first)

        self._start_of_copy: dict[tuple[Rule, int], int] = {}  # by the state where the copy ends
        self._end_of_copy: dict[tuple[Rule, int], int] = {}  # by the state where the copy starts
        self._new_states = count(_FINAL_STATE + 1)
        self._labels: dict[str, int] = {}
        self._arcs: list[_Arc] = []
        self._queue: deque[_Pending] = deque()
        self.cut_rules: set[str] = set()

    def acceptor(self, root: Node) -> Acceptor:
        """The acceptor of `root`. Raises a UserError if it is too large, or has no sentence with a word in it."""
        self._lay_all(root)
        states = next(self._new_states)
        final = np.full(states, -np.inf)
        final[_FINAL_STATE] = 0
        arcs = _without_epsilon_cycles(self._arcs, states, self._path)
        source, target, label, weight = np.array(arcs).reshape(-1, 4).T
        draft = Acceptor(
            words=tuple(self._labels),
            source=source.astype(np.int32),
            target=target.astype(np.int32),
            label=label.astype(np.int32),
            weight=weight,
            final=final,
        )
        result = trimmed(draft)
        if result is None or not result.words:
            raise UserError(
                f"{self._path} allows no sentence with a word in it. Check that every recursive rule has "
                "an alternative that ends it, and look for <VOID> and weights of 0."
            )
        return result

    def _lay_all(self, root: Node) -> None:
        self._lay(root, START_STATE, _FINAL_STATE, weight=0.0, enclosing=())
        laid = 1
        while laid + len(self._queue) <= MAX_EXPANDED_ITEMS:
            if not self._queue:
                return
            self._lay(*self._queue.popleft())
            laid += 1
        raise UserError(
            f"{self._path} expands past the limit of {MAX_EXPANDED_ITEMS:,} items. Lower the depth, "
            "or nest fewer rules."
        )

    def _lay(self, node: Node, source: int, target: int, weight: float, enclosing: tuple[Rule, ...]) -> None:
        """Add the node's own arcs and queue its parts. `enclosing` has the rules that it is in, outermost first."""
        if isinstance(node, Word):
            label = self._labels.setdefault(node.text, len(self._labels) + 1)
            self._arcs.append((source, target, label, weight))
        elif isinstance(node, Choice):
            for option, log_prob in node.options:
                self._queue.append((option, source, target, weight + log_prob, enclosing))
        elif isinstance(node, Repeat):
            self._lay_repeat(node, source, target, weight, enclosing)
        elif isinstance(node, Series):
            self._lay_series(node, source, target, weight, enclosing)
        else:
            self._lay_call(self._targets[node], source, target, weight, enclosing)

    def _lay_repeat(self, node: Repeat, source: int, target: int, weight: float, enclosing: tuple[Rule, ...]) -> None:
        before = next(self._new_states)
        after = next(self._new_states)
        self._add_epsilon(source, before, weight)
        self._add_epsilon(after, before, _LOG_HALF)
        self._add_epsilon(after, target, _LOG_HALF)
        self._queue.append((node.item, before, after, 0.0, enclosing))

    def _lay_series(self, node: Series, source: int, target: int, weight: float, enclosing: tuple[Rule, ...]) -> None:
        if not node.items:
            self._add_epsilon(source, target, weight)
        for number, item in enumerate(node.items, 1):
            after = target if number == len(node.items) else next(self._new_states)
            self._queue.append((item, source, after, weight, enclosing))
            source = after
            weight = 0.0  # the first item has paid it

    def _lay_call(self, rule: Rule, source: int, target: int, weight: float, enclosing: tuple[Rule, ...]) -> None:
        """Join a copy of the rule that already ends at `target` or starts at `source`, or else a new one."""
        has_copy = (rule, target) in self._start_of_copy or (rule, source) in self._end_of_copy
        if not has_copy:
            # Only the rules that this one can call again need to be counted.
            if enclosing and self._component_of[enclosing[-1]] != self._component_of[rule]:
                enclosing = ()
            if enclosing.count(rule) > self._depth:
                self.cut_rules.add(rule.name)
                return
            start, end = self._new_copy(rule, source, target, enclosing)
            shares_neither_state = start != source and end != target
            if shares_neither_state:
                self._add_epsilon(source, start, weight)
                self._add_epsilon(end, target, weight=0.0)
                return
        if (rule, target) in self._start_of_copy:
            self._add_epsilon(source, self._start_of_copy[rule, target], weight)
        else:
            self._add_epsilon(self._end_of_copy[rule, source], target, weight)

    def _new_copy(self, rule: Rule, source: int, target: int, enclosing: tuple[Rule, ...]) -> tuple[int, int]:
        """Queue the rule's body, and give its start and end. A side where it loops needs a state of its own."""
        left_recursive = rule in self._left_recursive
        right_recursive = rule in self._right_recursive
        only_left_recursive = left_recursive and not right_recursive
        start = source if only_left_recursive else next(self._new_states)
        end = next(self._new_states) if left_recursive else target
        self._queue.append((rule.body, start, end, 0.0, (*enclosing, rule)))
        if left_recursive:
            self._end_of_copy[rule, start] = end
        if not only_left_recursive:
            self._start_of_copy[rule, end] = start
        return start, end

    def _add_epsilon(self, source: int, target: int, weight: float) -> None:
        self._arcs.append((source, target, EPSILON, weight))


def _recursive_rules(calls: Sequence[_Call], adds_words: Callable[[_Call], bool]) -> set[Rule]:
    """The rules on a cycle of `calls`, leaving out cycles that add nothing, such as `<a> = <b>; <b> = <a>;`."""
    component_of = strong_components((call.caller, call.callee) for call in calls)
    on_cycle = [call for call in calls if component_of[call.caller] == component_of[call.callee]]
    recursive = {component_of[call.caller] for call in on_cycle if adds_words(call)}
    return {rule for rule, component in component_of.items() if component in recursive}


def _without_epsilon_cycles(arcs: list[_Arc], states: int, path: Path) -> list[_Arc]:
    """Remove the epsilons that lie on cycles, as in `[a]*`. Removing them all could square the size."""
    component_of = strong_components((source, target) for source, target, label, _ in arcs if label == EPSILON)
    on_cycle = [label == EPSILON and component_of[source] == component_of[target] for source, target, label, _ in arcs]
    if not any(on_cycle):
        return arcs
    # Each state of a cycle gets a copy of every arc that leaves the cycle.
    sizes = Counter(component_of.values())
    copies = sum(
        sizes[component_of[source]]
        for (source, _, _, _), is_removed in zip(arcs, on_cycle)
        if not is_removed and source in component_of
    )
    if copies > MAX_EXPANDED_ITEMS:
        raise UserError(
            f"{path} expands past the limit of {MAX_EXPANDED_ITEMS:,} items, in a repeat of parts that are "
            "all optional. Write (a | b)* in place of ([a] [b])*."
        )
    return _remove_epsilons(arcs, on_cycle, states)


def _remove_epsilons(arcs: list[_Arc], marked: list[bool], states: int) -> list[_Arc]:
    """Remove the marked epsilons alone. Labels are shifted by one, so that OpenFst takes the others for words."""
    import kaldifst

    fst = kaldifst.StdVectorFst()
    for _ in range(states):
        fst.add_state()
    fst.start = START_STATE
    fst.set_final(_FINAL_STATE, 0.0)
    for (source, target, label, weight), is_removed in zip(arcs, marked):
        shifted = EPSILON if is_removed else label + 1
        fst.add_arc(source, kaldifst.StdArc(shifted, shifted, -weight, target))
    kaldifst.rmepsilon(fst, connect=False)
    return [
        (state, arc.nextstate, arc.ilabel - 1, -arc.weight.value)
        for state in range(states)
        for arc in kaldifst.ArcIterator(fst, state)
    ]
