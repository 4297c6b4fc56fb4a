"""Word lattices as HTK's Standard Lattice Format (SLF), and as OpenFst text."""

import graphlib
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gmmhmm.errors import UserError
from gmmhmm.formats.fields import field_id
from gmmhmm.search.lattice.word_lattice import NO_WORD, Lattice
from gmmhmm.text.files import numbered_lines

FOLDER = "lattices"  # inside that of a decoding run

_EPSILON, _NULL = "<eps>", "!NULL"
_NOT_WORDS = frozenset({_NULL, "!SENT_START", "!SENT_END", "!ENTER", "!EXIT", "<s>", "</s>"})
_FIELD = re.compile(r"""([^\s=]+)=(?:(["'])((?:\\.|[^\\])*?)\2|((?:\\.|[^\s\\])*))(?:\s+|$)""")
_SHORT_NAMES = {
    **{"UTTERANCE": "U", "NODES": "N", "LINKS": "L", "START": "S", "END": "E", "WORD": "W"},
    **{"time": "t", "acoustic": "a", "language": "l"},
}


@dataclass(frozen=True)
class SavedLattice:
    """A lattice with the weights that it was made with."""

    id: str
    lattice: Lattice
    lm_weight: float
    insertion_penalty: float


def symbol_table_text(words: Iterable[str]) -> str:
    symbols = dict.fromkeys([_EPSILON, *map(field_id, words)])
    return "".join(f"{symbol} {number}\n" for number, symbol in enumerate(symbols))


def openfst_text(saved: SavedLattice) -> str:
    """Words on both sides, and costs that are minus the whole weighted score."""
    lattice, lines = saved.lattice, []
    costs = 0.0 - lattice.weights(saved.lm_weight, saved.insertion_penalty)
    order = np.argsort(lattice.source, kind="stable")  # the first line names the start
    for source, target, word, cost in zip(
        *(column[order].tolist() for column in (lattice.source, lattice.target, lattice.word, costs))
    ):
        label = _EPSILON if word == NO_WORD else field_id(lattice.words[word])
        lines.append(f"{source} {target} {label} {label} {cost:.4f}\n")
    return "".join(lines) + f"{len(lattice.times) - 1}\n"


def slf_text(saved: SavedLattice) -> str:
    lattice, weight = saved.lattice, saved.lm_weight
    lines = [
        "VERSION=1.0",
        f"UTTERANCE={_escaped(saved.id)}",
        f"lmscale={weight!r} prscale={weight!r} wdpenalty={0.0 - weight * saved.insertion_penalty!r}",
        f"N={len(lattice.times)} L={len(lattice.source)}",
        *(f"I={node} t={round(time, 6)}" for node, time in enumerate(lattice.times.tolist())),
    ]
    labels = {word: _NULL if word == NO_WORD else _escaped(lattice.words[word]) for word in set(lattice.word.tolist())}
    columns = lattice.source, lattice.target, lattice.word, lattice.acoustic, lattice.language, lattice.pronunciation
    for arc, (source, target, word, *scores) in enumerate(zip(*(column.tolist() for column in columns))):
        lines.append(f"J={arc} S={source} E={target} W={labels[word]} " + "a={:.4f} l={:.5f} r={:.5f}".format(*scores))
    return "\n".join(lines) + "\n"


def read_slf(path: Path, encoding: str | None = None) -> SavedLattice:
    """Words may be on the links or on their end nodes, and nodes may come in any order."""
    header: dict[str, str] = {}
    nodes: dict[str, dict[str, str]] = {}
    links: list[dict[str, str]] = []
    for number, line in numbered_lines(path, encoding):
        if line.startswith("#"):
            continue
        if not (fields := _fields(line)):
            raise UserError(f"{path}, line {number}: expected name=value fields. Give a lattice in HTK's SLF.")
        if "J" in fields:
            links.append(fields)
        elif "I" in fields:
            nodes[fields["I"]] = fields
        else:
            header |= fields
    try:
        return _assembled(header, nodes, links, path.name.removesuffix(".gz").rsplit(".", 1)[0])
    except KeyError as error:
        problem = f"a field {error.args[0]}= is missing"
    except graphlib.CycleError:
        problem = "its links form a cycle"
    except ValueError as error:
        problem = str(error)
    raise UserError(f"{path} is not a usable SLF lattice: {problem}. Write it again with `decode lattices=true`.")


def _assembled(
    header: dict[str, str], nodes: dict[str, dict[str, str]], links: list[dict[str, str]], name: str
) -> SavedLattice:
    if not links or len(links) != int(header["L"]):
        raise ValueError(f"it has {len(links)} links where its header says {header['L']}")
    before: dict[str, list[str]] = {}
    for link in links:
        before.setdefault(link["E"], []).append(link["S"])
    order = list(graphlib.TopologicalSorter(before).static_order())
    if len(order) - len(before) != 1 or len(order) - len({link["S"] for link in links}) != 1:
        raise ValueError("it needs exactly one start node and one end node")
    place = {node: index for index, node in enumerate(order)}
    links = sorted(links, key=lambda link: place[link["E"]])
    labels = [link.get("W", nodes.get(link["E"], {}).get("W", _NULL)) for link in links]
    words = {word: index for index, word in enumerate(dict.fromkeys(w for w in labels if w not in _NOT_WORDS))}
    base, weight = _number(header.get("base", math.e)), _number(header.get("lmscale", 1))
    if base <= 1 or weight <= 0:
        raise ValueError("base= must be above 1, and lmscale= above 0")
    lattice = Lattice(
        tuple(words),
        np.array([_number(nodes.get(node, {}).get("t", 0)) for node in order]),
        np.array([place[link["S"]] for link in links]),
        np.array([place[link["E"]] for link in links]),
        np.array([words.get(label, NO_WORD) for label in labels]),
        *(math.log(base) * np.array([_number(link.get(score, 0)) for link in links]) for score in "alr"),
    )
    penalty = 0.0 - math.log(base) * _number(header.get("wdpenalty", 0)) / weight
    return SavedLattice(header.get("U", name), lattice, weight, round(penalty, 9))


def _number(written: str | float) -> float:
    if not math.isfinite(value := float(written)):
        raise ValueError(f"{written} is not a finite number")
    return value


def _fields(line: str) -> dict[str, str]:
    """Empty if the line is not all fields."""
    fields, position = {}, 0
    while match := _FIELD.match(line, position):
        value = match[3] if match[2] else match[4]
        fields[_SHORT_NAMES.get(match[1], match[1])] = _unescaped(value) if "\\" in value else value
        position = match.end()
    return fields if position == len(line) else {}


def _escaped(text: str) -> str:
    """HTK's strings: a backslash before a backslash or an opening quote, and white space as octal bytes."""
    text = re.sub(r"""\\|^["']""", r"\\\g<0>", text)
    return re.sub(r"\s", lambda space: "".join(f"\\{byte:03o}" for byte in space[0].encode()), text)


def _unescaped(text: str) -> str:
    data = re.sub(rb"\\(?:([0-3][0-7]{2})|(.))", lambda m: bytes([int(m[1], 8)]) if m[1] else m[2], text.encode())
    return data.decode(errors="replace")
