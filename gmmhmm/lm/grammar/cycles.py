"""Finding the cycles of a directed graph, without recursion."""

from collections.abc import Hashable, Iterable
from typing import TypeVar

_Vertex = TypeVar("_Vertex", bound=Hashable)


def strong_components(edges: Iterable[tuple[_Vertex, _Vertex]]) -> dict[_Vertex, _Vertex]:
    """For each vertex, one that stands for its strongly connected component, by Kosaraju's algorithm.

    An edge is on a cycle if its ends get the same one: a→b, b→a and b→c give {a: a, b: a, c: c}.
    """
    successors: dict[_Vertex, list[_Vertex]] = {}
    predecessors: dict[_Vertex, list[_Vertex]] = {}
    for source, target in edges:
        successors.setdefault(source, []).append(target)
        predecessors.setdefault(target, []).append(source)

    component: dict[_Vertex, _Vertex] = {}
    for root in reversed(_postorder(successors)):
        stack = [root]
        while stack:
            vertex = stack.pop()
            if vertex not in component:
                component[vertex] = root
                stack += predecessors.get(vertex, ())
    return component


def _postorder(successors: dict[_Vertex, list[_Vertex]]) -> list[_Vertex]:
    """The vertices in the order in which a depth-first search finishes them. It empties the lists."""
    finished = []
    seen = set()
    for root in successors:
        if root in seen:
            continue
        path = [root]
        while path:
            vertex = path[-1]
            seen.add(vertex)
            unexplored = successors.get(vertex)
            if not unexplored:
                finished.append(path.pop())
                continue
            successor = unexplored.pop()
            if successor not in seen:
                path.append(successor)
    return finished
