"""Kaldi's `tree`: one decision tree for all phones, which gives the pdf of a state in context."""

from dataclasses import dataclass, field
from typing import NamedTuple

from gmmhmm.acoustic.importers.kaldi_model import MAX_PHONE_ID
from gmmhmm.acoustic.importers.kaldi_stream import Stream
from gmmhmm.errors import UserError

PDF_CLASS = -1  # a key; the others are places in the window of phones
NO_PHONE = 0  # past an end of the utterance

_MAX_NODES = 1_000_000


@dataclass
class Node:
    """A leaf has a `pdf` or nothing. A split has a `yes_set` and two children. A table has a child for each value."""

    pdf: int | None = None
    key: int | None = None
    yes_set: frozenset[int] | None = None
    children: list[int] = field(default_factory=list)  # places in the tree's `nodes`

    def child_for(self, value: int) -> int | None:
        if self.yes_set is not None:
            return self.children[0 if value in self.yes_set else 1]
        return self.children[value] if 0 <= value < len(self.children) else None


class KaldiTree(NamedTuple):
    centre: int  # the key of the phone itself
    nodes: list[Node]  # the root comes first
    label: str  # the file's name, for messages


class _Open(NamedTuple):
    """A node whose children are being read."""

    node: Node
    child_count: int
    closing_token: str


def read_tree(data: bytes, label: str) -> KaldiTree:
    """Raises `UserError` if the file is damaged, or looks further than one phone each way."""
    stream = Stream.of(data, label)
    stream.expect("ContextDependency")
    width = stream.integer()
    centre = stream.integer()
    if not 0 <= centre < width:
        raise stream.damaged("its window of phones has no centre")
    if centre > 1 or width - centre > 2:
        raise UserError(
            f"{label} has a context of {width} phones. Only the phone on each side is supported, "
            "as in all of MFA's models and Kaldi's usual recipes."
        )
    stream.expect("ToPdf")
    nodes = _nodes(stream, width)
    stream.expect("EndContextDependency")
    return KaldiTree(centre, nodes, label)


def _nodes(stream: Stream, width: int) -> list[Node]:
    """Without recursion, since a tree may be as deep as it has leaves."""
    nodes: list[Node] = []
    unfinished: list[_Open] = []
    while unfinished or not nodes:
        if len(nodes) == _MAX_NODES:
            raise stream.damaged(f"it passes the limit of {_MAX_NODES:,} nodes")
        if unfinished:
            unfinished[-1].node.children.append(len(nodes))
        node = Node()
        nodes.append(node)
        kind = stream.expect("CE", "SE", "TE", "NULL")
        if kind == "CE":
            node.pdf = stream.integer()
        elif kind != "NULL":
            unfinished.append(_open(stream, node, width, is_split=kind == "SE"))
        while unfinished and len(unfinished[-1].node.children) == unfinished[-1].child_count:
            stream.expect(unfinished.pop().closing_token)
    return nodes


def _open(stream: Stream, node: Node, width: int, *, is_split: bool) -> _Open:
    node.key = stream.integer()
    if not PDF_CLASS <= node.key < width:
        raise stream.damaged("a question is about no phone of the window")
    if is_split:
        node.yes_set = frozenset(stream.integers().tolist())
        stream.expect("{")
        return _Open(node, child_count=2, closing_token="}")
    size = stream.count("entries of a table", MAX_PHONE_ID + 1)
    stream.expect("(")
    return _Open(node, child_count=size, closing_token=")")
