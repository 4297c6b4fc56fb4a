"""Word lattices as HTK's Standard Lattice Format (SLF), and as OpenFst text."""

import graphlib
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gmmhmm.errors import UserError
from gmmhmm.formats.fields import field_id
from gmmhmm.search.lattice.word_lattice import NO_WORD, Lattice
from gmmhmm.text.files import numbered_lines

FOLDER = "lattices"  # inside that of a decoding run

_EPSILON = "<eps>"
_NULL = "!NULL"
# In SLF these stand for no word. A word that is so spelt gets a backslash, which HTK reads past.
_NOT_WORDS = frozenset({_NULL, "!SENT_START", "!SENT_END", "!ENTER", "!EXIT", "<s>", "</s>"})
_TIME_DECIMALS = 6
_PENALTY_DECIMALS = 9  # so that a penalty comes back as it was before it was multiplied by the LM weight
# Within these, sums of weighted scores stay finite. HTK's stand-in for log 0 is -1e10.
_MAX_MAGNITUDE = 1e12
_MIN_LM_WEIGHT = 1e-9

_FIELD = re.compile(
    r"""
    (?P<name> [^\s=]+ ) =
    (?: (?P<quote> ["'] ) (?P<quoted> (?: \\. | [^\\] )*? ) (?P=quote)
      | (?P<bare> (?: \\. | [^\s\\] )* )
    )
    (?: \s+ | $ )
    """,
    re.VERBOSE,
)
_ESCAPE = re.compile(rb"\\(?:(?P<octal>[0-3][0-7]{2})|(?P<literal>.))")
_SHORT_NAMES = {
    "UTTERANCE": "U",
    "NODES": "N",
    "LINKS": "L",
    "START": "S",
    "END": "E",
    "WORD": "W",
    "time": "t",
    "acoustic": "a",
    "language": "l",
}

_Fields = dict[str, str]  # of one line of SLF, by their short names


@dataclass(frozen=True)
class SavedLattice:
    """A lattice with the weights that it was made with."""

    id: str
    lattice: Lattice
    lm_weight: float
    insertion_penalty: float


class _SlfLines(NamedTuple):
    """The lines of an SLF file, sorted by kind."""

    header: _Fields  # all its lines together
    nodes: dict[str, _Fields]  # by their I=
    links: list[_Fields]


class _SlfHeader(NamedTuple):
    utterance: str
    log_base: float  # turns the file's scores into natural logarithms
    lm_weight: float
    word_score: float  # added for each word, in the file's base

    @classmethod
    def of(cls, fields: _Fields, default_utterance: str) -> "_SlfHeader":
        base = _number(fields, "base", default=math.e)
        lm_weight = _number(fields, "lmscale", default=1.0)
        if base <= 1 or lm_weight < _MIN_LM_WEIGHT:
            raise ValueError("base= must be above 1, and lmscale= above 0")
        return cls(
            utterance=fields.get("U") or default_utterance,
            log_base=math.log(base),
            lm_weight=lm_weight,
            word_score=_number(fields, "wdpenalty"),
        )

    @property
    def insertion_penalty(self) -> float:
        return round(_negated(self.log_base * self.word_score / self.lm_weight), _PENALTY_DECIMALS)


class _SlfNode(NamedTuple):
    time: float
    word: str  # for the links into it that have none; empty for no word

    @classmethod
    def of(cls, fields: _Fields) -> "_SlfNode":
        return cls(time=_number(fields, "t"), word=fields.get("W", ""))


class _SlfLink(NamedTuple):
    start: str
    end: str
    word: str
    acoustic: float
    language: float
    pronunciation: float

    @classmethod
    def of(cls, fields: _Fields, nodes: dict[str, _SlfNode]) -> "_SlfLink":
        start = nodes[fields["S"]]
        end = nodes[fields["E"]]
        word = fields.get("W", end.word)
        if word and not 0 <= start.time <= end.time:
            raise ValueError(f"the word of link J={fields['J']} runs from {start.time:g} to {end.time:g} s")
        return cls(
            start=fields["S"],
            end=fields["E"],
            word=word,
            acoustic=_number(fields, "a"),
            language=_number(fields, "l"),
            pronunciation=_number(fields, "r"),
        )


def symbol_table_text(words: Iterable[str]) -> str:
    """The table of symbols that OpenFst needs beside `openfst_text`."""
    symbols = dict.fromkeys([_EPSILON, *map(_openfst_symbol, words)])
    return "".join(f"{symbol} {number}\n" for number, symbol in enumerate(symbols))


def openfst_text(saved: SavedLattice) -> str:
    """The lattice as OpenFst text, with words on both sides, and costs that are minus the whole weighted score."""
    lattice = saved.lattice
    weights = lattice.weights(saved.lm_weight, saved.insertion_penalty)
    order = np.argsort(lattice.source, kind="stable")  # the first line names the start
    columns = [column[order].tolist() for column in (lattice.source, lattice.target, lattice.word, weights)]
    lines = []
    for source, target, word, weight in zip(*columns):
        label = _EPSILON if word == NO_WORD else _openfst_symbol(lattice.words[word])
        lines.append(f"{source} {target} {label} {label} {_negated(weight):.4f}\n")
    final_node = len(lattice.times) - 1
    return "".join(lines) + f"{final_node}\n"


def slf_text(saved: SavedLattice) -> str:
    """The lattice in SLF, with words on the links and scores as natural logarithms."""
    lattice = saved.lattice
    word_score = _negated(saved.lm_weight * saved.insertion_penalty)
    lines = [
        "VERSION=1.0",
        f"UTTERANCE={_escaped(saved.id)}",
        f"lmscale={saved.lm_weight!r} prscale={saved.lm_weight!r} wdpenalty={word_score!r}",
        f"N={len(lattice.times)} L={len(lattice.source)}",
    ]
    lines += [f"I={node} t={round(time, _TIME_DECIMALS)}" for node, time in enumerate(lattice.times.tolist())]

    labels = {word: _NULL if word == NO_WORD else _slf_word(lattice.words[word]) for word in set(lattice.word.tolist())}
    columns = (lattice.source, lattice.target, lattice.word, lattice.acoustic, lattice.language, lattice.pronunciation)
    arcs = zip(*(column.tolist() for column in columns))
    for arc, (source, target, word, acoustic, language, pronunciation) in enumerate(arcs):
        scores = f"a={acoustic:.4f} l={language:.5f} r={pronunciation:.5f}"
        lines.append(f"J={arc} S={source} E={target} W={labels[word]} {scores}")
    return "\n".join(lines) + "\n"


def read_slf(path: Path, encoding: str | None = None) -> SavedLattice:
    """The lattice in an SLF file. Words may be on the links or on their end nodes, and nodes may come in any order.

    Raises:
        UserError: The file is not SLF, or its links do not run from one start to one end without a cycle.
    """
    lines = _slf_lines(path, encoding)
    stem = path.name.removesuffix(".gz").rsplit(".", 1)[0]
    try:
        return _saved_lattice(lines, default_utterance=stem)
    except KeyError as error:
        problem = f"a field {error.args[0]}= is missing"
    except graphlib.CycleError:
        problem = "its links form a cycle"
    except ValueError as error:
        problem = str(error)
    raise UserError(f"{path} is not a usable SLF lattice: {problem}. Write it again with `decode lattices=true`.")


def _openfst_symbol(word: str) -> str:
    """The word `<eps>` gets a backslash, and so does a word that it would then be taken for."""
    return "\\" + word if word.lstrip("\\") == _EPSILON else field_id(word)


def _slf_word(word: str) -> str:
    return "\\" + word if word in _NOT_WORDS else _escaped(word)


def _slf_lines(path: Path, encoding: str | None) -> _SlfLines:
    lines = _SlfLines(header={}, nodes={}, links=[])
    for number, line in numbered_lines(path, encoding):
        if line.startswith("#"):
            continue
        fields = _fields(line)
        if not fields:
            raise UserError(f"{path}, line {number}: expected name=value fields. Give a lattice in HTK's SLF.")
        if "J" in fields:
            lines.links.append(fields)
        elif "I" in fields:
            if lines.nodes.get(fields["I"], fields) != fields:
                raise UserError(f"{path}, line {number}: node I={fields['I']} is listed again. Keep one line.")
            lines.nodes[fields["I"]] = fields
        else:
            lines.header.update(fields)
    return lines


def _saved_lattice(lines: _SlfLines, default_utterance: str) -> SavedLattice:
    """A node that no link touches is ignored, and one that has no line takes the defaults."""
    if not lines.links or len(lines.links) != int(lines.header["L"]):
        raise ValueError(f"it has {len(lines.links)} links where its header says {lines.header['L']}")
    node_order = _topological_order(lines.links)
    header = _SlfHeader.of(lines.header, default_utterance)
    nodes = {name: _SlfNode.of(lines.nodes.get(name, {})) for name in node_order}
    node_numbers = {name: number for number, name in enumerate(node_order)}
    links = [_SlfLink.of(fields, nodes) for fields in lines.links]
    links.sort(key=lambda link: node_numbers[link.end])

    words = tuple(dict.fromkeys(link.word for link in links if link.word))
    word_numbers = {word: number for number, word in enumerate(words)}
    lattice = Lattice(
        words=words,
        times=np.array([node.time for node in nodes.values()]),
        source=np.array([node_numbers[link.start] for link in links]),
        target=np.array([node_numbers[link.end] for link in links]),
        word=np.array([word_numbers.get(link.word, NO_WORD) for link in links]),
        acoustic=header.log_base * np.array([link.acoustic for link in links]),
        language=header.log_base * np.array([link.language for link in links]),
        pronunciation=header.log_base * np.array([link.pronunciation for link in links]),
    )
    return SavedLattice(header.utterance, lattice, header.lm_weight, header.insertion_penalty)


def _topological_order(links: list[_Fields]) -> list[str]:
    """The names of the nodes, from the one start to the one end."""
    predecessors: dict[str, list[str]] = {}
    for link in links:
        predecessors.setdefault(link["E"], []).append(link["S"])
    order = list(graphlib.TopologicalSorter(predecessors).static_order())
    start_count = len(order) - len(predecessors)
    end_count = len(order) - len({link["S"] for link in links})
    if start_count != 1 or end_count != 1:
        raise ValueError("it needs exactly one start node and one end node")
    return order


def _negated(value: float) -> float:
    """Never -0.0, which would be written with its sign."""
    return 0.0 - value


def _number(fields: _Fields, name: str, default: float = 0.0) -> float:
    value = float(fields.get(name, default))
    if not math.isfinite(value):
        raise ValueError(f"{fields[name]} is not a finite number")
    if abs(value) > _MAX_MAGNITUDE:
        raise ValueError(f"{name}={fields[name]} is out of range")
    return value


def _fields(line: str) -> _Fields:
    """Empty if the line is not all fields. A W= that stands for no word has an empty value."""
    fields = {}
    position = 0
    while position < len(line):
        match = _FIELD.match(line, position)
        if not match:
            return {}
        name, quote, quoted, bare = match.groups()
        value = quoted if quote else bare
        name = _SHORT_NAMES.get(name, name)
        if name == "W" and value in _NOT_WORDS:
            value = ""
        fields[name] = _unescaped(value) if "\\" in value else value
        position = match.end()
    return fields


def _escaped(text: str) -> str:
    """HTK's strings: a backslash before a backslash or an opening quote, and white space as octal bytes."""

    def as_octal(space: re.Match[str]) -> str:
        return "".join(f"\\{byte:03o}" for byte in space[0].encode())

    text = re.sub(r"""\\|^["']""", r"\\\g<0>", text)
    return re.sub(r"\s", as_octal, text)


def _unescaped(text: str) -> str:
    """The inverse of `_escaped`."""

    def as_byte(escape: re.Match[bytes]) -> bytes:
        return bytes([int(escape["octal"], 8)]) if escape["octal"] else escape["literal"]

    return _ESCAPE.sub(as_byte, text.encode()).decode(errors="replace")
