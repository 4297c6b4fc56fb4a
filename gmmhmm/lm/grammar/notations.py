"""The syntax of JSGF and of HTK's BNF."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lark import Lark, Token, Transformer, UnexpectedInput, UnexpectedToken, v_args

from gmmhmm.errors import UserError
from gmmhmm.lm.grammar.rules import NULL, VOID, Node, Reference, Repeat, Rule, Word, choice, optional, series
from gmmhmm.lm.vocabulary import END, START

_SHARED = r"""
alternatives: option ("|" option)*
option: [WEIGHT] item+
WEIGHT: /\/[ \t]*[-+.\d][^\/\s]*[ \t]*\//
%ignore /\s+/
%ignore /\/\*.*?\*\//s
%ignore /\/\/[^\n]*/
"""

_JSGF = r"""
start: _HEADER? (name | imported | rule)*
name: "grammar" WORD ";"
imported: "import" NAME ";"
rule: [PUBLIC] NAME "=" alternatives ";"
?item: WORD -> word
    | QUOTED -> quoted
    | NAME -> reference
    | "(" alternatives ")"
    | "[" alternatives "]" -> optional
    | item "*" -> zero_or_more
    | item "+" -> one_or_more
    | item _TAG
_HEADER: /#JSGF[^;\n]*;?/i
PUBLIC: "public"
NAME: /<[^<>\s]+>/
WORD: /[^\s;=|*+<>()\[\]{}\/"]+/
QUOTED: /"(\\.|[^\\"\n])*"/
_TAG: /\{(\\.|[^\\}])*\}/s
"""

_HTK = r"""
start: variable* main?
variable: NAME "=" alternatives ";"
main: OPEN alternatives ")" ";"?
?item: WORD -> node
    | NAME -> reference
    | OPEN alternatives ")" -> group
    | "[" alternatives "]" -> optional
    | "{" alternatives "}" -> zero_or_more
    | "<" alternatives ">" -> one_or_more
    | CONTEXT_LOOP -> context_loop
OPEN: "("
CONTEXT_LOOP: "<<"
NAME: /\$[^\s{}\[\]<>|=$();\\\/*]+/
WORD.2: /<\/?s>|(\\.|[^\s{}\[\]<>|=$();\\\/*])+/
"""

MAIN = "(main)"
_UNSPOKEN_IN_HTK = {"sent-start", "sent-end", "!enter", "!exit", "!null", "!sent_start", "!sent_end"}
_TERMINALS = {
    "WORD": "a word",
    "NAME": "a rule's name",
    "SEMICOLON": "';'",
    "EQUAL": "'='",
    "VBAR": "'|'",
    "RPAR": "')'",
    "RSQB": "']'",
    "RBRACE": "'}'",
    "MORETHAN": "'>'",
}


@dataclass(frozen=True)
class Source:
    """One file's contents. Names are without their `<>` or `$`."""

    name: str
    imports: list[Reference]
    rules: list[Rule]
    is_jsgf: bool

    def written(self, name: str) -> str:
        return f"<{name}>" if self.is_jsgf else f"${name}"


def parse_source(text: str, path: Path) -> Source:
    code = re.sub(r"/\*.*?(\*/|\Z)|//[^\n]*", " ", text, flags=re.DOTALL).lstrip()
    is_jsgf = not code.startswith(("$", "("))
    # Building nodes as the parser reduces needs no recursion, however deep the brackets go.
    parser = Lark((_JSGF if is_jsgf else _HTK) + _SHARED, parser="lalr", transformer=_Builder(path, is_jsgf))
    try:
        source: Any = parser.parse(text)
    except UnexpectedInput as error:
        raise UserError(f"{path}, line {error.line}: {_explained(error, text, is_jsgf)}") from None
    return source


def _explained(error: UnexpectedInput, text: str, is_jsgf: bool) -> str:
    expected = ""
    found = repr(text[error.pos_in_stream or 0 :][:20].split("\n")[0])
    if isinstance(error, UnexpectedToken):
        if error.token == "=":
            return "unexpected '='. End the rule before this one with ';'."
        found = "end of the file" if error.token.type == "$END" else repr(str(error.token)[:40])
        names = [name for terminal, name in _TERMINALS.items() if terminal in (error.accepts or error.expected)]
        expected = f" Expected {' or '.join(names)}." if names else ""
    example = "In JSGF a rule reads: public <name> = a | b [c];" if is_jsgf else "In HTK's BNF: $name = a | b [c];"
    return f"unexpected {found}.{expected} {example}"


def _line(token: Token) -> int:
    return token.line or 1


def _unescaped(text: str) -> str:
    return re.sub(r"\\(.)", r"\1", text)


@v_args(inline=True)
class _Builder(Transformer):
    def __init__(self, path: Path, is_jsgf: bool) -> None:
        super().__init__()
        self.path, self.is_jsgf = path, is_jsgf

    def start(self, *parts: str | Reference | Rule) -> Source:
        return Source(
            name=next((part for part in parts if isinstance(part, str)), self.path.stem),
            imports=[part for part in parts if isinstance(part, Reference)],
            rules=[part for part in parts if isinstance(part, Rule)],
            is_jsgf=self.is_jsgf,
        )

    def name(self, token: Token) -> str:
        return str(token)

    def imported(self, token: Token) -> Reference:
        return Reference(token[1:-1], _line(token))

    def rule(self, public: Token | None, name: Token, body: Node) -> Rule:
        return Rule(name[1:-1], body, public is not None, self.path, _line(name))

    def variable(self, name: Token, body: Node) -> Rule:
        return Rule(name[1:], body, False, self.path, _line(name))

    def main(self, bracket: Token, body: Node) -> Rule:
        return Rule(MAIN, body, True, self.path, _line(bracket))

    def alternatives(self, *options: tuple[Node, float]) -> Node:
        return choice(options)

    def option(self, weight: Token | None, *items: Node) -> tuple[Node, float]:
        if weight is None:
            return series(items), 1.0
        try:
            value = float(weight.strip("/ \t").rstrip("fF"))
        except ValueError:
            value = math.nan
        if not 0 <= value < 1e100:
            raise UserError(f"{self.path}, line {weight.line}: {weight} is not a weight. Write 0 or more, as in /2.5/.")
        return series(items), value

    def word(self, token: Token) -> Node:
        return self._words(token, _line(token))

    def quoted(self, token: Token) -> Node:
        return self._words(_unescaped(token[1:-1]), _line(token))

    def node(self, token: Token) -> Node:
        name = _unescaped(re.split(r"(?<=[^\\])%", token)[0])  # what follows % names an HMM, not a word
        return NULL if name.lower() in _UNSPOKEN_IN_HTK else self._words(name, _line(token))

    def reference(self, token: Token) -> Node:
        if token in ("<NULL>", "<VOID>"):
            return NULL if token == "<NULL>" else VOID
        return Reference(token[1:-1] if self.is_jsgf else token[1:], _line(token))

    def group(self, _: Token, body: Node) -> Node:
        return body

    def optional(self, item: Node) -> Node:
        return optional(item)

    def zero_or_more(self, item: Node) -> Node:
        return optional(Repeat(item))

    def one_or_more(self, item: Node) -> Node:
        return Repeat(item)

    def context_loop(self, token: Token) -> Node:
        raise UserError(
            f"{self.path}, line {token.line}: << >> joins context-dependent phones, which a word grammar "
            "does not need. Write < > for one or more, with a space between nested brackets."
        )

    def _words(self, text: str, line: int) -> Node:
        return series([Word(word, line) for word in text.split() if word.lower() not in (START, END)])
