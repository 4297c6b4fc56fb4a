"""Grammar rules as trees, whichever notation they were written in.

Nodes and rules compare by identity, so that two references of the same name can lead to different rules.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple


@dataclass(eq=False)
class Word:
    """A word to be spoken, and the line that it is on."""

    text: str
    line: int


@dataclass(eq=False)
class Reference:
    """A use of a rule by its name, and the line that it is on."""

    name: str
    line: int


@dataclass(eq=False)
class Series:
    """Each of the items in turn."""

    items: Sequence["Node"]


@dataclass(eq=False)
class Choice:
    """One of the options, each of which comes with its log-probability."""

    options: Sequence[tuple["Node", float]]


@dataclass(eq=False)
class Repeat:
    """The item once or more."""

    item: "Node"


Node = Word | Reference | Series | Choice | Repeat
NULL = Series(())  # passed without a word
VOID = Choice(())  # cannot be passed


@dataclass(eq=False)
class Rule:
    """A named expression, and where it is defined. A sentence may start from a public rule."""

    name: str
    body: Node
    public: bool
    path: Path
    line: int


class Leaf(NamedTuple):
    """A word or a reference, and whether it has to come first, or last, in the expression that holds it."""

    node: Word | Reference
    is_first: bool
    is_last: bool


def series(items: Sequence[Node]) -> Node:
    """The simplest node for `items` in turn."""
    items = [item for item in items if item is not NULL]
    if not items:
        return NULL
    if len(items) == 1:
        return items[0]
    return Series(items)


def choice(options: Sequence[tuple[Node, float]]) -> Node:
    """The simplest node for alternatives with weights of any scale. Those of weight 0 are dropped."""
    options = [(node, weight) for node, weight in options if weight > 0]
    if len(options) == 1:
        node, _ = options[0]
        return node
    total = sum(weight for _, weight in options)
    return Choice([(node, math.log(weight) - math.log(total)) for node, weight in options])


def optional(item: Node) -> Node:
    """`item` or nothing, at even odds."""
    return choice([(item, 1), (NULL, 1)])


def leaves(body: Node) -> Iterator[Leaf]:
    """The words and references of an expression, in written order."""
    stack = [(body, True, True)]
    while stack:
        node, is_first, is_last = stack.pop()
        if isinstance(node, Series):
            last = len(node.items) - 1
            for index in reversed(range(len(node.items))):
                stack.append((node.items[index], is_first and index == 0, is_last and index == last))
        elif isinstance(node, Choice):
            stack += [(option, is_first, is_last) for option, _ in reversed(node.options)]
        elif isinstance(node, Repeat):
            stack.append((node.item, False, False))  # another repeat may come before or after
        else:
            yield Leaf(node, is_first, is_last)
