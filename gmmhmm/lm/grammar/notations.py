"""The syntax of JSGF and of HTK's BNF."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import cast

from lark import Lark, Token, Transformer, UnexpectedInput, UnexpectedToken, v_args

from gmmhmm.errors import UserError
from gmmhmm.lm.grammar.rules import NULL, VOID, Node, Reference, Repeat, Rule, Word, choice, optional, series
from gmmhmm.lm.vocabulary import END, START

_SHARED_SYNTAX = r"""
alternatives: option ("|" option)*
option: [WEIGHT] item+
WEIGHT: /\/[ \t]*[-+.\d][^\/\s]*[ \t]*\//
%ignore /\s+/
%ignore /\/\*.*?\*\//s
%ignore /\/\/[^\n]*/
"""

_JSGF_SYNTAX = r"""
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

_HTK_SYNTAX = r"""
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

MAIN = "(main)"  # the name given to the expression that closes an HTK grammar
_MAX_WEIGHT = 1e100
_COMMENT = re.compile(r"/\*.*?(\*/|\Z)|//[^\n]*", re.DOTALL)
_HMM_NAME_MARK = re.compile(r"(?<=[^\\])%")
_UNSPOKEN_IN_HTK = {"sent-start", "sent-end", "!enter", "!exit", "!null", "!sent_start", "!sent_end"}

# How much of what was found a syntax error quotes, and how it names what was expected.
_QUOTED_TEXT_LENGTH = 20
_QUOTED_TOKEN_LENGTH = 40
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
class GrammarFile:
    """One file's contents. Names are without their `<>` or `$`."""

    name: str
    imports: list[Reference]
    rules: list[Rule]
    is_jsgf: bool

    def written(self, name: str) -> str:
        """A rule's name as this file's notation writes it."""
        return f"<{name}>" if self.is_jsgf else f"${name}"


def parse_grammar(text: str, path: Path) -> GrammarFile:
    """Parse either notation, which the first thing outside comments tells. `path` names the file in messages."""
    code = _COMMENT.sub(" ", text).lstrip()
    is_jsgf = not code.startswith(("$", "("))
    syntax = _JSGF_SYNTAX if is_jsgf else _HTK_SYNTAX
    # Building nodes as the parser reduces needs no recursion, however deep the brackets go.
    parser = Lark(syntax + _SHARED_SYNTAX, parser="lalr", transformer=_NodeBuilder(path, is_jsgf))
    try:
        return cast(GrammarFile, parser.parse(text))
    except UnexpectedInput as error:
        raise UserError(f"{path}, line {error.line}: {_describe_syntax_error(error, text, is_jsgf)}") from None


def _describe_syntax_error(error: UnexpectedInput, text: str, is_jsgf: bool) -> str:
    expected = ""
    position = error.pos_in_stream or 0
    found = repr(text[position : position + _QUOTED_TEXT_LENGTH].split("\n")[0])
    if isinstance(error, UnexpectedToken):
        if error.token == "=":
            return "unexpected '='. End the rule before this one with ';'."
        found = "end of the file" if error.token.type == "$END" else repr(str(error.token)[:_QUOTED_TOKEN_LENGTH])
        acceptable = error.accepts or error.expected
        names = [name for terminal, name in _TERMINALS.items() if terminal in acceptable]
        if names:
            expected = f" Expected {' or '.join(names)}."
    example = "In JSGF a rule reads: public <name> = a | b [c];" if is_jsgf else "In HTK's BNF: $name = a | b [c];"
    return f"unexpected {found}.{expected} {example}"


def _line(token: Token) -> int:
    return token.line or 1


def _unescaped(text: str) -> str:
    return re.sub(r"\\(.)", r"\1", text)


@v_args(inline=True)
class _NodeBuilder(Transformer):
    """Builds the nodes. Lark calls each method for the rule or alias of the same name in the syntaxes above."""

    def __init__(self, path: Path, is_jsgf: bool) -> None:
        super().__init__()
        self.path = path
        self.is_jsgf = is_jsgf

    def start(self, *parts: str | Reference | Rule) -> GrammarFile:
        return GrammarFile(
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
        return Rule(name[1:-1], body, public=public is not None, path=self.path, line=_line(name))

    def variable(self, name: Token, body: Node) -> Rule:
        return Rule(name[1:], body, public=False, path=self.path, line=_line(name))

    def main(self, bracket: Token, body: Node) -> Rule:
        return Rule(MAIN, body, public=True, path=self.path, line=_line(bracket))

    def alternatives(self, *options: tuple[Node, float]) -> Node:
        return choice(options)

    def option(self, weight: Token | None, *items: Node) -> tuple[Node, float]:
        if weight is None:
            return series(items), 1.0
        try:
            value = float(weight.strip("/ \t").rstrip("fF"))  # JSGF allows Java's 1.0f
        except ValueError:
            value = math.nan
        if not 0 <= value < _MAX_WEIGHT:
            raise UserError(f"{self.path}, line {weight.line}: {weight} is not a weight. Write 0 or more, as in /2.5/.")
        return series(items), value

    def word(self, token: Token) -> Node:
        return self._words(token, _line(token))

    def quoted(self, token: Token) -> Node:
        return self._words(_unescaped(token[1:-1]), _line(token))

    def node(self, token: Token) -> Node:
        name = _HMM_NAME_MARK.split(token)[0]  # what follows % names an HMM, not a word
        is_unspoken = name.lower() in _UNSPOKEN_IN_HTK  # but with a backslash, as in \!NULL, it is a word
        return NULL if is_unspoken else self._words(_unescaped(name), _line(token))

    def reference(self, token: Token) -> Node:
        if token == "<NULL>":
            return NULL
        if token == "<VOID>":
            return VOID
        name = token[1:-1] if self.is_jsgf else token[1:]
        return Reference(name, _line(token))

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
