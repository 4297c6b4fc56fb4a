"""Grammars in JSGF or HTK's BNF."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path

from gmmhmm.errors import UserError
from gmmhmm.lm.acceptor import Acceptor
from gmmhmm.lm.grammar.expansion import Expander
from gmmhmm.lm.grammar.rules import Node, Reference, Rule, leaves
from gmmhmm.lm.sampling import sample_paths

DEFAULT_DEPTH = 3
MAX_DEPTH = 100
_MISSING_WORDS_SHOWN = 20
_SIGN = re.compile(r"^[ \t]*(#JSGF|(public[ \t]+<[^<>\s]+>|\$\w+)[ \t]*=)", re.MULTILINE)


class Grammar:
    """A compiled grammar. `cut_rules` names the rules whose nesting stops at the depth limit."""

    def __init__(self, acceptor: Acceptor, cut_rules: tuple[str, ...]) -> None:
        self._acceptor = acceptor
        self.cut_rules = cut_rules

    @property
    def words(self) -> tuple[str, ...]:
        return self._acceptor.words

    def acceptor(self) -> Acceptor:
        return self._acceptor

    def sample(self, count: int = 1, *, seed: int | None = None) -> list[list[str]]:
        """Draw `count` sentences, by the grammar's weights."""
        return sample_paths(self._acceptor, count, seed)


def read_grammar(
    path: str | Path,
    *,
    encoding: str | None = None,
    rule: str | None = None,
    depth: int = DEFAULT_DEPTH,
    known: Callable[[str], bool] | None = None,
) -> Grammar:
    """Compile `rule`, or else every public rule.

    Left and right recursion are exact. Otherwise a rule may be nested in itself `depth` times. A word
    that fails `known`, the lexicon's test, is an error.
    """
    from gmmhmm.lm.grammar.linking import Linker

    if not 0 <= depth <= MAX_DEPTH:
        raise UserError(f"A grammar depth of {depth} is outside the limits of 0 to {MAX_DEPTH}.")
    linker = Linker(Path(path), encoding)
    root = linker.root(rule)
    if known is not None:
        _check_words(root, linker.targets, known, Path(path))
    expander = Expander(linker.targets, depth, Path(path))
    return Grammar(expander.acceptor(root), tuple(sorted(expander.cut_rules)))


def looks_like_grammar(text: str) -> bool:
    return _SIGN.search(text[:10_000]) is not None


def _check_words(root: Node, targets: Mapping[Reference, Rule], known: Callable[[str], bool], path: Path) -> None:
    missing: dict[str, tuple[Path, int]] = {}
    pending, seen = [(root, path)], set()
    while pending:
        body, file = pending.pop()
        for leaf, _, _ in leaves(body):
            if not isinstance(leaf, Reference):
                if not known(leaf.text):
                    missing[leaf.text] = min((file, leaf.line), missing.get(leaf.text, (file, leaf.line)))
            elif (rule := targets[leaf]) not in seen:
                seen.add(rule)
                pending.append((rule.body, rule.path))
    if missing:
        shown = sorted(missing, key=missing.__getitem__)[:_MISSING_WORDS_SHOWN]
        lines = [f"{missing[word][0]}, line {missing[word][1]}: the lexicon lacks '{word}'." for word in shown]
        if len(missing) > len(shown):
            lines.append(f"It lacks {len(missing) - len(shown)} more.")
        raise UserError("\n".join([*lines, "Add each to the lexicon, or change the grammar."]))
