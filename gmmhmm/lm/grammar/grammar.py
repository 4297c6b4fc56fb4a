"""Grammars in JSGF or HTK's BNF."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from gmmhmm.errors import UserError
from gmmhmm.lm.acceptor import Acceptor
from gmmhmm.lm.grammar.expansion import Expander
from gmmhmm.lm.grammar.rules import Node, Reference, Rule, leaves
from gmmhmm.lm.sampling import sample_paths

DEFAULT_DEPTH = 3
MAX_DEPTH = 100
_MISSING_WORDS_SHOWN = 20
_SNIFFED_CHARACTERS = 10_000
_HEADER_OR_RULE = re.compile(r"^[ \t]*(#JSGF|(public[ \t]+<[^<>\s]+>|\$\w+)[ \t]*=)", re.MULTILINE)


class _Location(NamedTuple):
    path: Path
    line: int


class Grammar:
    """A compiled grammar, as `read_grammar` gives it.

    Attributes:
        cut_rules: The names of the rules whose nesting stops at the depth limit.
    """

    def __init__(self, acceptor: Acceptor, cut_rules: tuple[str, ...]) -> None:
        self._acceptor = acceptor
        self.cut_rules = cut_rules

    @property
    def words(self) -> tuple[str, ...]:
        """The words that are in some sentence."""
        return self._acceptor.words

    def acceptor(self) -> Acceptor:
        """G, whose paths are the grammar's sentences."""
        return self._acceptor

    def sample(self, count: int = 1, *, seed: int | None = None) -> list[list[str]]:
        """Draw sentences, by the grammar's weights.

        Args:
            count: How many sentences to draw.
            seed: The same seed and count give the same sentences. With None they differ each time.

        Returns:
            The words of each sentence.

        Raises:
            UserError: If `count` is below 1 or `seed` is negative, or a sentence does not end in 10,000 steps.
        """
        return sample_paths(self._acceptor, count, seed)


def read_grammar(
    path: str | Path,
    *,
    encoding: str | None = None,
    rule: str | None = None,
    depth: int = DEFAULT_DEPTH,
    known: Callable[[str], bool] | None = None,
) -> Grammar:
    """Compile a grammar, with those that it imports.

    Args:
        path: A file in JSGF or in HTK's BNF. The notation is detected.
        encoding: The code page of a file that is not Unicode. By default, the one in its JSGF header.
        rule: The rule to start from, public or not. By default, any public rule.
        depth: How many times a rule may be nested in itself, from 0 to 100. Left and right recursion are exact,
            and do not count.
        known: Whether the lexicon has a word. By default words are not checked.

    Returns:
        The compiled grammar.

    Raises:
        UserError: For a syntax error, an undefined rule or a word that fails `known`, each with its line. Also if
            `depth` is out of range, or the grammar allows no words or expands past a million items.
    """
    from gmmhmm.lm.grammar.linking import Linker  # which imports lark

    if not 0 <= depth <= MAX_DEPTH:
        raise UserError(f"A grammar depth of {depth} is outside the limits of 0 to {MAX_DEPTH}.")
    path = Path(path)
    linker = Linker(path, encoding)
    root = linker.root(rule)
    if known is not None:
        missing = _missing_words(root, path, linker.targets, known)
        if missing:
            raise UserError(_describe_missing(missing))
    expander = Expander(linker.targets, depth, path)
    acceptor = expander.acceptor(root)
    return Grammar(acceptor, cut_rules=tuple(sorted(expander.cut_rules)))


def looks_like_grammar(text: str) -> bool:
    """Whether a line near the start is a JSGF header, or begins a rule in either notation."""
    return _HEADER_OR_RULE.search(text[:_SNIFFED_CHARACTERS]) is not None


def _missing_words(
    root: Node, path: Path, targets: Mapping[Reference, Rule], known: Callable[[str], bool]
) -> dict[str, _Location]:
    """The words that `root` can reach and that fail `known`, each with the first place where it is."""
    missing: dict[str, _Location] = {}
    seen: set[Rule] = set()
    pending = [(root, path)]
    while pending:
        body, file = pending.pop()
        for leaf in leaves(body):
            node = leaf.node
            if isinstance(node, Reference):
                rule = targets[node]
                if rule not in seen:
                    seen.add(rule)
                    pending.append((rule.body, rule.path))
            elif not known(node.text):
                location = _Location(file, node.line)
                missing[node.text] = min(location, missing.get(node.text, location))
    return missing


def _describe_missing(missing: Mapping[str, _Location]) -> str:
    shown = sorted(missing, key=lambda word: missing[word])[:_MISSING_WORDS_SHOWN]
    lines = [f"{missing[word].path}, line {missing[word].line}: the lexicon lacks '{word}'." for word in shown]
    if len(missing) > len(shown):
        lines.append(f"It lacks {len(missing) - len(shown)} more.")
    lines.append("Add each to the lexicon, or change the grammar.")
    return "\n".join(lines)
