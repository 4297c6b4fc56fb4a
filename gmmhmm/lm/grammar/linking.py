"""Finding the rule that each reference means, across imported files."""

import difflib
import re
import unicodedata
from pathlib import Path

from gmmhmm.errors import UserError
from gmmhmm.lm.grammar.notations import MAIN, Source, parse_source
from gmmhmm.lm.grammar.rules import Node, Reference, Rule, choice, leaves
from gmmhmm.text.files import read_text

_DECLARED_ENCODING = re.compile(r"\s*#JSGF[ \t]+\S+[ \t]+([^\s;]+)", re.IGNORECASE)


class Linker:
    """Reads a grammar and those it imports. `targets` then has the rule of every reference."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path, self.encoding = path, encoding
        self.targets: dict[Reference, Rule] = {}
        self._files: dict[Path, tuple[Source, dict[str, Rule]]] = {}
        self._unlinked: list[Path] = []
        self._read(path)
        while self._unlinked:
            self._link(self._unlinked.pop())

    def root(self, name: str | None) -> Node:
        """The rule called `name`, or else a choice of all the public rules."""
        source, rules = self._read(self.path)
        if not rules:
            raise UserError(f"{self.path} has no rules. Write one such as: public <answer> = yes | no;")
        names = ", ".join(other for other in list(rules)[:20] if other != MAIN) or "none"
        if name is None:
            chosen = [rule for rule in rules.values() if rule.public]
            if not chosen:
                remedy = "Mark one public" if source.is_jsgf else "End the file with an expression in ( )"
                raise UserError(f"{self.path} has no rule to start from. {remedy}, or name one of: {names}.")
        else:
            bare = name.strip("<>$")
            rule = rules.get(bare) or rules.get(bare.removeprefix(f"{source.name}."))
            if rule is None:
                raise UserError(f"{self.path} has no rule {name}. It has: {names}.")
            chosen = [rule]
        references = {Reference(rule.name, rule.line): rule for rule in chosen}
        self.targets |= references
        return choice([(reference, 1) for reference in references])

    def _read(self, path: Path) -> tuple[Source, dict[str, Rule]]:
        if path not in self._files:
            source = parse_source(unicodedata.normalize("NFC", self._text(path)), path)
            rules: dict[str, Rule] = {}
            for rule in source.rules:
                if rules.setdefault(rule.name, rule) is not rule:
                    raise UserError(
                        f"{path}, line {rule.line}: {source.written(rule.name)} is already defined on line "
                        f"{rules[rule.name].line}. Join the two with '|', or rename one."
                    )
            self._files[path] = source, rules
            self._unlinked.append(path)
        return self._files[path]

    def _text(self, path: Path) -> str:
        try:
            return read_text(path, self.encoding)
        except UserError:
            declared = None if self.encoding else _DECLARED_ENCODING.match(read_text(path, "latin-1"))
            if declared is None or declared[1].lower() in ("utf-8", "utf8"):
                raise
            return read_text(path, declared[1])

    def _link(self, path: Path) -> None:
        source, rules = self._files[path]
        imported: dict[str, set[Rule]] = {}
        for statement in source.imports:
            grammar = statement.name.rpartition(".")[0]
            for rule in self._public_rules(path, statement):
                for name in (rule.name, f"{grammar.rpartition('.')[2]}.{rule.name}"):
                    imported.setdefault(name, set()).add(rule)

        for rule in source.rules:
            for leaf, _, _ in leaves(rule.body):
                if not isinstance(leaf, Reference):
                    continue
                grammar, _, bare = leaf.name.rpartition(".")
                is_own = grammar in (source.name, source.name.rpartition(".")[2])
                local = rules.get(leaf.name) or (rules.get(bare) if is_own else None)
                found = [local] if local else list(imported.get(leaf.name, ()))
                if not found and grammar and not is_own and source.is_jsgf:
                    found = self._public_rules(path, leaf)
                where = f"{path}, line {leaf.line}: {source.written(leaf.name)}"
                if len(found) > 1:
                    raise UserError(f"{where} is in several imported grammars. Write <grammar.{bare}>.")
                if not found:
                    close = difflib.get_close_matches(leaf.name, [*rules, *imported], 1)
                    remedy = f"Did you mean {source.written(close[0])}?" if close else "Add a rule for it."
                    raise UserError(f"{where} is not defined. {remedy}")
                self.targets[leaf] = found[0]

    def _public_rules(self, importer: Path, reference: Reference) -> list[Rule]:
        """What `<package.grammar.rule>` or `<package.grammar.*>` names."""
        grammar, _, name = reference.name.rpartition(".")
        where = f"{importer}, line {reference.line}"
        if not re.fullmatch(r"[\w$-]+(\.[\w$-]+)*", grammar) or len(grammar.encode()) > 200:
            raise UserError(f"{where}: <{reference.name}> should read <grammar.rule> or <grammar.*>.")
        stems = grammar.replace(".", "/"), grammar, grammar.rpartition(".")[2]
        candidates = (
            folder / f"{stem}{suffix}"
            for folder in (importer.parent, self.path.parent)
            for stem in stems
            for suffix in (".gram", ".jsgf")
        )
        path = next((candidate for candidate in candidates if candidate.is_file()), None)
        if path is None:
            raise UserError(f"{where}: the grammar {grammar} was not found. Put {stems[2]}.gram beside this file.")
        rules = [rule for rule in self._read(path)[1].values() if rule.public and name in ("*", rule.name)]
        if not rules:
            raise UserError(f"{where}: {path} has no public rule <{name}>. Define it there, marked public.")
        return rules
