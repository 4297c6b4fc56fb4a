"""The conventions of CHAT, in which CHILDES and TalkBank are written."""

import re
from collections.abc import Iterator, Sequence

from gmmhmm.text.markup.spans import Span

_MAIN_TIER = re.compile(r"\*[A-Z][\w-]{0,11}:(?!\S)")
_OTHER_LINE = re.compile(r"@[A-Z]|%\w{2,8}:")  # a header, or a dependent tier such as %mor
_CODE = re.compile(
    r"(?P<time>[\x15•]\d+_\d+[\x15•])"
    r"|\[[^\w\s][^][]{0,200}\]|\[x \d+\]"  # a retracing, a correction, an explanation
    r"|(?<!\S)\+[^\w\s]+"  # an interruption or a trailing off
    r"|(?<!\S)0\w*"  # a word that was left unsaid
    r"|(?<!\S)&[-+~]?(?=\w)"  # before a filler or a fragment
    r"|(?<=\w)@[\w:]+"  # after a special form
    r"|(?P<scope>[<>])"  # around the words that a code applies to
)


def is_chat(lines: Sequence[str]) -> bool:
    """Whether any line is a main tier, such as `*CHI:`."""
    return any(_MAIN_TIER.match(line) for line in lines)


def unspoken_lines(lines: Sequence[str]) -> set[int]:
    """The numbers of the headers and dependent tiers, with the indented lines that continue them."""
    numbers: set[int] = set()
    for number, line in enumerate(lines):
        continues = number - 1 in numbers and line[:1].isspace()
        if continues or _OTHER_LINE.match(line):
            numbers.add(number)
    return numbers


def without_codes(text: str) -> Iterator[Span]:
    """The text of a main tier as its codes, and the speech between them."""
    position = 0
    for code in _CODE.finditer(text):
        yield Span("speech", text[position : code.start()])
        if not code["scope"]:
            yield Span("time" if code["time"] else "markup", code[0].strip("\x15"))
        position = code.end()
    yield Span("speech", text[position:])
