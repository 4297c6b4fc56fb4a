"""Finding the rule that each reference means, across imported files."""

import difflib
import re
from pathlib import Path
from typing import NamedTuple

from gmmhmm.errors import UserError
from gmmhmm.lm.grammar.notations import MAIN, GrammarFile, parse_grammar
from gmmhmm.lm.grammar.rules import Node, Reference, Rule, choice, leaves
from gmmhmm.text.files import read_text
from gmmhmm.text.folding import composed

_DECLARED_ENCODING = re.compile(r"\s*#JSGF[ \t]+\S+[ \t]+([^\s;]+)", re.IGNORECASE)
_GRAMMAR_NAME = re.compile(r"[\w$-]+(\.[\w$-]+)*")
_MAX_GRAMMAR_NAME_BYTES = 200  # it has to fit in a file's name
_SUFFIXES = (".gram", ".jsgf")
_RULES_SHOWN = 20


class _Scope(NamedTuple):
    """A file, and the rules that it defines by their names."""

    path: Path
    file: GrammarFile
    rules: dict[str, Rule]


class Linker:
    """Reads a grammar and those it imports. `targets` then has the rule of every reference."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path = path
        self.encoding = encoding
        self.targets: dict[Reference, Rule] = {}
        self._scopes: dict[Path, _Scope] = {}
        self._unlinked: list[_Scope] = []
        self._read(path)
        while self._unlinked:
            self._link(self._unlinked.pop())

    def root(self, name: str | None) -> Node:
        """The rule called `name`, or else a choice of all the public rules."""
        references = {Reference(rule.name, rule.line): rule for rule in self._start_rules(name)}
        self.targets |= references
        return choice([(reference, 1) for reference in references])

    def _start_rules(self, name: str | None) -> list[Rule]:
        _, file, rules = self._read(self.path)
        if not rules:
            raise UserError(f"{self.path} has no rules. Write one such as: public <answer> = yes | no;")
        names = ", ".join(other for other in list(rules)[:_RULES_SHOWN] if other != MAIN) or "none"
        if name is None:
            public = [rule for rule in rules.values() if rule.public]
            if not public:
                remedy = "Mark one public" if file.is_jsgf else "End the file with an expression in ( )"
                raise UserError(f"{self.path} has no rule to start from. {remedy}, or name one of: {names}.")
            return public
        bare = name.strip("<>$")
        rule = rules.get(bare) or rules.get(bare.removeprefix(f"{file.name}."))
        if rule is None:
            raise UserError(f"{self.path} has no rule {name}. It has: {names}.")
        return [rule]

    def _read(self, path: Path) -> _Scope:
        """Parse a file and queue it for linking, unless that has been done."""
        if path not in self._scopes:
            file = parse_grammar(composed(self._text(path)), path)
            self._scopes[path] = _Scope(path, file, _rules_by_name(file, path))
            self._unlinked.append(self._scopes[path])
        return self._scopes[path]

    def _text(self, path: Path) -> str:
        """The file's text. The encoding in its JSGF header is the last resort."""
        try:
            return read_text(path, self.encoding)
        except UserError:
            if self.encoding:
                raise
            header = _DECLARED_ENCODING.match(read_text(path, "latin-1"))
            if header is None or header[1].lower() in ("utf-8", "utf8"):
                raise
            return read_text(path, encoding=header[1])

    def _link(self, scope: _Scope) -> None:
        imported = self._imported_rules(scope)
        for rule in scope.file.rules:
            for leaf in leaves(rule.body):
                if isinstance(leaf.node, Reference):
                    self.targets[leaf.node] = self._resolve(leaf.node, scope, imported)

    def _imported_rules(self, scope: _Scope) -> dict[str, set[Rule]]:
        """What the file's imports bring in, both as `rule` and as `grammar.rule`."""
        imported: dict[str, set[Rule]] = {}
        for statement in scope.file.imports:
            grammar, _, _ = statement.name.rpartition(".")
            for rule in self._public_rules(scope.path, statement):
                for name in (rule.name, f"{_without_package(grammar)}.{rule.name}"):
                    imported.setdefault(name, set()).add(rule)
        return imported

    def _resolve(self, reference: Reference, scope: _Scope, imported: dict[str, set[Rule]]) -> Rule:
        """A rule of the file itself, else an imported one, else one of the grammar that the reference names."""
        path, file, rules = scope
        grammar, _, bare = reference.name.rpartition(".")
        names_this_file = grammar in (file.name, _without_package(file.name))
        if reference.name in rules:
            return rules[reference.name]
        if names_this_file and bare in rules:
            return rules[bare]

        found = list(imported.get(reference.name, ()))
        names_another_file = file.is_jsgf and grammar != "" and not names_this_file
        if not found and names_another_file:
            found = self._public_rules(path, reference)
        where = f"{path}, line {reference.line}: {file.written(reference.name)}"
        if len(found) > 1:
            raise UserError(f"{where} is in several imported grammars. Write <grammar.{bare}>.")
        if not found:
            close = difflib.get_close_matches(reference.name, [*rules, *imported], n=1)
            remedy = f"Did you mean {file.written(close[0])}?" if close else "Add a rule for it."
            raise UserError(f"{where} is not defined. {remedy}")
        return found[0]

    def _public_rules(self, importer: Path, reference: Reference) -> list[Rule]:
        """What `<package.grammar.rule>` or `<package.grammar.*>` names."""
        grammar, _, name = reference.name.rpartition(".")
        where = f"{importer}, line {reference.line}"
        if not _GRAMMAR_NAME.fullmatch(grammar) or len(grammar.encode()) > _MAX_GRAMMAR_NAME_BYTES:
            raise UserError(f"{where}: <{reference.name}> should read <grammar.rule> or <grammar.*>.")
        path = self._find_file(grammar, importer)
        if path is None:
            raise UserError(
                f"{where}: the grammar {grammar} was not found. Put {_without_package(grammar)}.gram beside this file."
            )
        rules = [rule for rule in self._read(path).rules.values() if rule.public and name in ("*", rule.name)]
        if not rules:
            raise UserError(f"{where}: {path} has no public rule <{name}>. Define it there, marked public.")
        return rules

    def _find_file(self, grammar: str, importer: Path) -> Path | None:
        """Look for a grammar beside the file that imports it, then beside the main one."""
        for folder in (importer.parent, self.path.parent):
            for stem in (grammar.replace(".", "/"), grammar, _without_package(grammar)):
                for suffix in _SUFFIXES:
                    candidate = folder / f"{stem}{suffix}"
                    if candidate.is_file():
                        return candidate
        return None


def _rules_by_name(file: GrammarFile, path: Path) -> dict[str, Rule]:
    rules: dict[str, Rule] = {}
    for rule in file.rules:
        if rule.name in rules:
            raise UserError(
                f"{path}, line {rule.line}: {file.written(rule.name)} is already defined on line "
                f"{rules[rule.name].line}. Join the two with '|', or rename one."
            )
        rules[rule.name] = rule
    return rules


def _without_package(grammar: str) -> str:
    """`digits`, of `com.acme.digits`."""
    return grammar.rpartition(".")[2]
