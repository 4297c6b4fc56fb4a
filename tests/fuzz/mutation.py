"""Strategies that damage a valid file a little, so that a parser gets past its first check."""

import copy
import gzip
import re

from hypothesis import strategies as st

NUMBERS = ["0", "1", "2", "7", "-1", "-0", "0.5", "1,5", "-99", "999", "1_0", "٣", "²", "0:01", "9" * 20, "9" * 5000]
NUMBERS += ["1e9", "1e38", "-1e38", "1e308", "-1e308", "1e-320", "1e999", "nan", "inf", "-inf"]
WORDS = ["", "<s>", "</s>", "<unk>", "<eps>", "!NULL", "sil", "ma", "MA", "é", "語", "..", "~a", "a" * 300]
MARKS = [*"\"'\\#!;,=|()[]<>{}/*+%$ \t\n\r\0\x0b\x1c\x85\xa0\u0301\u2028\ufeff", "(2)"]
JSON_VALUES = [None, True, [], {}, [[]], [1], 0, 1, 2, 7, -1, 100, 10**5, 10**400, 0.5, 1e-320, 1e38, 1e308]
JSON_VALUES += [float("nan"), float("inf"), "0.5", "a b", "a\nb", "\0", "\ud800", *WORDS]

_TOKEN = re.compile(r"(-?\d+(?:\.\d+)?|\w+|.)", re.DOTALL)
_NUMBER = re.compile(r"-?\d+(?:\.\d+)?")
_LINE = re.compile(r".*\n|.+")


def position_in(draw, items):
    return draw(st.integers(0, max(len(items) - 1, 0)))


def _change_a_number(draw, text, _keywords):
    numbers = list(_NUMBER.finditer(text))
    if not numbers:
        return text
    old = numbers[position_in(draw, numbers)]
    return text[: old.start()] + draw(st.sampled_from(NUMBERS)) + text[old.end() :]


def _change_a_token(draw, text, keywords):
    tokens = _TOKEN.findall(text)
    at = position_in(draw, tokens)
    new = draw(st.one_of(*map(st.sampled_from, [keywords, tokens or [""], WORDS, MARKS])))
    tokens[at : at + draw(st.integers(0, 1))] = [new]
    return "".join(tokens)


def _change_a_line(draw, text, _keywords):
    lines = _LINE.findall(text) or [""]
    at = position_in(draw, lines)
    action = draw(st.sampled_from(["delete", "copy", "move"]))
    line = lines[at] if action == "copy" else lines.pop(at)
    if action != "delete":
        lines.insert(position_in(draw, lines), line)
    return "".join(lines)


@st.composite
def damaged_text(draw, samples, keywords):
    """One of `samples` with up to three numbers, tokens or lines changed. `keywords` are the format's own tokens."""
    text = draw(st.sampled_from(samples))
    changes = st.sampled_from([_change_a_number, _change_a_token, _change_a_line])
    for change in draw(st.lists(changes, min_size=1, max_size=3)):
        text = change(draw, text, keywords)
    return text


@st.composite
def damaged_bytes(draw, data):
    """`data` with a stretch replaced, which may run to its end."""
    at = position_in(draw, data)
    removed = draw(st.sampled_from([0, 1, 2, 20, len(data)]))
    return data[:at] + draw(st.binary(max_size=3)) + data[at + removed :]


def damaged_files(samples, keywords):
    """The bytes of a text file that is damaged in its structure or, less often, in its bytes."""
    encoded = [sample.encode(encoding) for sample in samples for encoding in ("utf-8", "utf-16")]
    encoded.append(gzip.compress(encoded[0], mtime=0))
    by_structure = damaged_text(samples, keywords).map(str.encode)
    by_bytes = st.sampled_from(encoded).flatmap(damaged_bytes)
    return st.sampled_from([by_structure] * 4 + [by_bytes]).flatmap(lambda strategy: strategy)


@st.composite
def damaged_json(draw, document):
    """`document` with one value, at any depth, replaced, removed or added."""
    document = copy.deepcopy(document)
    places = list(_places(document))
    parent, key = places[position_in(draw, places)]
    value = copy.deepcopy(draw(st.sampled_from(JSON_VALUES)))
    action = draw(st.sampled_from(["replace", "replace", "remove", "add"]))
    if action == "replace":
        parent[key] = value
    elif action == "remove":
        del parent[key]
    elif isinstance(parent, list):
        parent.insert(key, value)
    else:
        parent[draw(st.sampled_from(WORDS))] = value
    return document


def _places(parent):
    for key in parent if isinstance(parent, dict) else range(len(parent)):
        yield parent, key
        if isinstance(parent[key], dict | list):
            yield from _places(parent[key])
