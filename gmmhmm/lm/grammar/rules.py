"""Grammar rules as trees, whichever notation they were written in."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(eq=False)
class Word:
    text: str
    line: int


@dataclass(eq=False)
class Reference:
    name: str
    line: int


@dataclass(eq=False)
class Series:
    items: Sequence["Node"]


@dataclass(eq=False)
class Choice:
    options: Sequence[tuple["Node", float]]  # each with its log-probability


@dataclass(eq=False)
class Repeat:
    """Once or more."""

    item: "Node"


Node = Word | Reference | Series | Choice | Repeat
NULL, VOID = Series(()), Choice(())
LOG_HALF = math.log(0.5)


@dataclass(eq=False)
class Rule:
    name: str
    body: Node
    public: bool
    path: Path
    line: int


def series(items: Sequence[Node]) -> Node:
    items = [item for item in items if item is not NULL]
    return NULL if not items else items[0] if len(items) == 1 else Series(items)


def choice(options: Sequence[tuple[Node, float]]) -> Node:
    """Alternatives with weights of any scale."""
    options = [(node, weight) for node, weight in options if weight > 0]
    if len(options) == 1:
        return options[0][0]
    total = sum(weight for _, weight in options)
    return Choice([(node, math.log(weight) - math.log(total)) for node, weight in options])


def optional(item: Node) -> Node:
    return choice([(item, 1), (NULL, 1)])


def leaves(body: Node) -> Iterator[tuple[Word | Reference, bool, bool]]:
    """The words and references in written order, with whether each must come first and last."""
    stack = [(body, True, True)]
    while stack:
        node, first, last = stack.pop()
        if isinstance(node, Series):
            end = len(node.items) - 1
            stack += [(node.items[i], first and i == 0, last and i == end) for i in range(end, -1, -1)]
        elif isinstance(node, Choice):
            stack += [(option, first, last) for option, _ in reversed(node.options)]
        elif isinstance(node, Repeat):
            stack.append((node.item, False, False))
        else:
            yield node, first, last
