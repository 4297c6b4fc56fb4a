"""From grammar rules to an acceptor.

Every node is laid between two given states. A rule that calls itself last is called again towards the
same end state, and one that calls itself first from the same start state. So remembering each copy of a
rule by that state turns both kinds of recursion into loops. Any other recursion needs a fresh copy.
"""

from collections import Counter, deque
from collections.abc import Hashable, Iterable, Mapping
from itertools import count
from pathlib import Path
from typing import TypeVar

import numpy as np

from gmmhmm.errors import UserError
from gmmhmm.lm.acceptor import Acceptor, trimmed
from gmmhmm.lm.grammar.rules import LOG_HALF, Choice, Node, Reference, Repeat, Rule, Series, Word, leaves

MAX_EXPANDED_ITEMS = 1_000_000

_Vertex = TypeVar("_Vertex", bound=Hashable)
_Arc = tuple[int, int, int, float]  # source, target, label, weight
_START, _FINAL = 0, 1


class Expander:
    def __init__(self, targets: Mapping[Reference, Rule], depth: int, path: Path) -> None:
        self._targets, self._depth, self._path = targets, depth, path
        calls = [
            (rule, targets[leaf], first, last)
            for rule in set(targets.values())
            for leaf, first, last in leaves(rule.body)
            if isinstance(leaf, Reference)
        ]
        self._cycle_of = _components((rule, callee) for rule, callee, _, _ in calls)
        self._left = _growing([(rule, callee, not last) for rule, callee, first, last in calls if first])
        self._right = _growing([(rule, callee, not first) for rule, callee, first, last in calls if last])
        self._entries: dict[tuple[Rule, int], int] = {}  # by the state where the copy ends
        self._exits: dict[tuple[Rule, int], int] = {}  # by the state where the copy starts
        self._states = count(_FINAL + 1)
        self._labels: dict[str, int] = {}
        self._arcs: list[_Arc] = []
        self._queue: deque[tuple[Node, int, int, float, tuple[Rule, ...]]] = deque()
        self.cut_rules: set[str] = set()

    def acceptor(self, root: Node) -> Acceptor:
        self._queue.append((root, _START, _FINAL, 0.0, ()))
        done = 0
        while self._queue:
            self._lay(*self._queue.popleft())
            done += 1
            if done + len(self._queue) > MAX_EXPANDED_ITEMS:
                raise UserError(
                    f"{self._path} expands past the limit of {MAX_EXPANDED_ITEMS:,} items. Lower the depth, "
                    "or nest fewer rules."
                )
        final = np.full(next(self._states), -np.inf)
        final[_FINAL] = 0
        table = np.array(_without_epsilon_cycles(self._arcs, len(final), self._path)).reshape(-1, 4)
        source, target, label = table[:, :3].T.astype(np.int32)
        result = trimmed(Acceptor(tuple(self._labels), source, target, label, table[:, 3], final))
        if result is None or not result.words:
            raise UserError(
                f"{self._path} allows no sentence with a word in it. Check that every recursive rule has "
                "an alternative that ends it, and look for <VOID> and weights of 0."
            )
        return result

    def _lay(self, node: Node, source: int, target: int, weight: float, enclosing: tuple[Rule, ...]) -> None:
        if isinstance(node, Word):
            label = self._labels.setdefault(node.text, len(self._labels) + 1)
            self._arcs.append((source, target, label, weight))
        elif isinstance(node, Choice):
            self._queue += ((item, source, target, weight + own, enclosing) for item, own in node.options)
        elif isinstance(node, Repeat):
            before, after = next(self._states), next(self._states)
            self._arcs += (source, before, 0, weight), (after, before, 0, LOG_HALF)
            self._arcs.append((after, target, 0, LOG_HALF))
            self._queue.append((node.item, before, after, 0.0, enclosing))
        elif isinstance(node, Series):
            if not node.items:
                self._arcs.append((source, target, 0, weight))
            for number, item in enumerate(node.items, 1):
                after = target if number == len(node.items) else next(self._states)
                self._queue.append((item, source, after, weight, enclosing))
                source, weight = after, 0.0
        else:
            self._call(self._targets[node], source, target, weight, enclosing)

    def _call(self, rule: Rule, source: int, target: int, weight: float, enclosing: tuple[Rule, ...]) -> None:
        if (rule, target) not in self._entries and (rule, source) not in self._exits:
            # Only the rules that this one can call again need to be counted.
            if enclosing and self._cycle_of[enclosing[-1]] != self._cycle_of[rule]:
                enclosing = ()
            if enclosing.count(rule) > self._depth:
                self.cut_rules.add(rule.name)
                return
            left, right = rule in self._left, rule in self._right
            start = source if left and not right else next(self._states)
            end = next(self._states) if left else target
            self._queue.append((rule.body, start, end, 0.0, (*enclosing, rule)))
            if left:
                self._exits[rule, start] = end
            if right or not left:
                self._entries[rule, end] = start
            if left and right:
                self._arcs += (source, start, 0, weight), (end, target, 0, 0.0)
                return
        if (rule, target) in self._entries:
            self._arcs.append((source, self._entries[rule, target], 0, weight))
        else:
            self._arcs.append((self._exits[rule, source], target, 0, weight))


def _growing(calls: list[tuple[Rule, Rule, bool]]) -> set[Rule]:
    """The rules on a cycle of `calls` that adds something, which the flag says of each call."""
    cycle_of = _components((rule, callee) for rule, callee, _ in calls)
    cycles = {cycle_of[rule] for rule, callee, adds in calls if adds and cycle_of[rule] == cycle_of[callee]}
    return {rule for rule, cycle in cycle_of.items() if cycle in cycles}


def _components(edges: Iterable[tuple[_Vertex, _Vertex]]) -> dict[_Vertex, _Vertex]:
    """One representative for each strongly connected component, by Kosaraju's algorithm."""
    after: dict[_Vertex, list[_Vertex]] = {}
    before: dict[_Vertex, list[_Vertex]] = {}
    for source, target in edges:
        after.setdefault(source, []).append(target)
        before.setdefault(target, []).append(source)
    finished, seen = [], set()
    for root in after:
        path = [] if root in seen else [root]
        while path:
            seen.add(path[-1])
            if not (successors := after.get(path[-1])):
                finished.append(path.pop())
            elif (successor := successors.pop()) not in seen:
                path.append(successor)
    component: dict[_Vertex, _Vertex] = {}
    for root in reversed(finished):
        stack = [root]
        while stack:
            if (vertex := stack.pop()) not in component:
                component[vertex] = root
                stack += before.get(vertex, ())
    return component


def _without_epsilon_cycles(arcs: list[_Arc], states: int, path: Path) -> list[_Arc]:
    """Remove the epsilons that lie on cycles, as in `[a]*`. Removing them all could square the size."""
    cycle_of = _components((source, target) for source, target, label, _ in arcs if label == 0)
    on_cycle = [label == 0 and cycle_of[source] == cycle_of[target] for source, target, label, _ in arcs]
    if not any(on_cycle):
        return arcs
    # Each state of a cycle gets a copy of every arc that leaves the cycle.
    sizes = Counter(cycle_of.values())
    copies = sum(sizes[cycle_of[arc[0]]] for arc, on in zip(arcs, on_cycle) if not on and arc[0] in cycle_of)
    if copies > MAX_EXPANDED_ITEMS:
        raise UserError(
            f"{path} expands past the limit of {MAX_EXPANDED_ITEMS:,} items, in a repeat of parts that are "
            "all optional. Write (a | b)* in place of ([a] [b])*."
        )
    import kaldifst

    fst = kaldifst.StdVectorFst()
    for _ in range(states):
        fst.add_state()
    fst.start = _START
    fst.set_final(_FINAL, 0.0)
    for (source, target, label, weight), remove in zip(arcs, on_cycle):
        shifted = 0 if remove else label + 1
        fst.add_arc(source, kaldifst.StdArc(shifted, shifted, -weight, target))
    kaldifst.rmepsilon(fst, connect=False)
    return [
        (state, arc.nextstate, arc.ilabel - 1, -arc.weight.value)
        for state in range(states)
        for arc in kaldifst.ArcIterator(fst, state)
    ]
