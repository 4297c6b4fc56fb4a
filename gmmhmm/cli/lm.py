"""The `gmmhmm lm` commands."""

import re
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from gmmhmm import lm
from gmmhmm.cli import values
from gmmhmm.cli.process import print_as_utf8
from gmmhmm.errors import UserError
from gmmhmm.jobs.input_files import InputFiles
from gmmhmm.jobs.single_file import Kind, SingleFile, opening_text
from gmmhmm.lm.ngram.arpa import write_pieces
from gmmhmm.lm.ngram.classes import ClassModel
from gmmhmm.lm.ngram.interpolation import fit_weights
from gmmhmm.lm.ngram.sentences import read_sentences

_INPUT_KEYS = ("text", "heldout", "vocabulary", "classes", "grammar", "lm", "models")
# Stricter than the readers, which pass over any text before the heading.
_MODEL_OPENING = re.compile(r"\s*\\(data|classes)\\\s")
_MODEL = Kind("a language model", lambda path: _MODEL_OPENING.match(opening_text(path)) is not None)
_SENTENCES = Kind("a result of `gmmhmm lm sample`", recognises=None)


def train(cfg: DictConfig) -> None:
    out = _out(cfg, "lm.classlm" if cfg.classes else "lm.arpa", _MODEL)
    model = lm.train_language_model(
        values.typed(cfg, "text", str),
        order=cfg.order,
        smoothing=values.typed(cfg, "smoothing", str),
        add=cfg.add,
        heldout=cfg.heldout,
        vocabulary=cfg.vocabulary,
        max_words=values.typed(cfg, "max_words", int | None),
        min_counts=values.typed(cfg, "min_counts", tuple[int, ...]),
        classes=cfg.classes,
        **_text_settings(cfg),
    )
    _save(model, out)


def perplexity(cfg: DictConfig) -> None:
    result = lm.perplexity(_load(cfg), values.typed(cfg, "text", str), **_text_settings(cfg))
    print(f"perplexity: {result.perplexity:.6g}")
    print(f"OOV rate: {result.oov_rate:.2%} ({result.oov_words} of {result.words} words, left out)")
    print(f"sentences: {result.sentences}")
    if result.impossible_words:
        print(f"probability zero: {result.impossible_words} words or sentence ends; train with smoothing")


def sample(cfg: DictConfig) -> None:
    if (cfg.lm is None) == (cfg.grammar is None):
        raise UserError("Give either lm=FILE or grammar=FILE to draw sentences from.")
    if cfg.lm is not None:
        sentences = lm.sample(_load(cfg), cfg.count, seed=cfg.seed)
    else:
        rule = values.text(cfg, "grammar_rule")
        grammar = lm.read_grammar(
            cfg.grammar, encoding=values.text(cfg, "encoding"), rule=rule, depth=cfg.grammar_depth
        )
        sentences = grammar.sample(cfg.count, seed=cfg.seed)
    lines = (" ".join(words) + "\n" for words in sentences)
    if cfg.out is None:
        print_as_utf8(lines)
    else:
        with _out(cfg, "sentences.txt", _SENTENCES).writing() as scratch:
            write_pieces(scratch, lines)


def mix(cfg: DictConfig) -> None:
    out = _out(cfg, "lm.arpa", _MODEL)
    paths = values.typed(cfg, "models", tuple[str, ...])
    weights = values.typed(cfg, "weights", tuple[float, ...] | None)
    if len(paths) < 2:
        raise UserError("Give two models or more, as in models=[a.arpa,b.arpa].")
    if weights is not None and cfg.heldout is not None:
        raise UserError("Give weights=, or heldout= to fit them on, but not both.")
    models = [lm.load_language_model(Path(path).expanduser(), encoding=values.text(cfg, "encoding")) for path in paths]
    if cfg.heldout is not None:
        weights = fit_weights(models, read_sentences(cfg.heldout, **_text_settings(cfg)))
        print(f"weights=[{','.join(f'{weight:.4f}' for weight in weights)}]")
    _save(lm.mix(models, weights), out)


def prune(cfg: DictConfig) -> None:
    out = _out(cfg, "lm.arpa", _MODEL)
    threshold = values.typed(cfg, "threshold", float | None)
    size = values.typed(cfg, "size", int | None)
    _save(lm.prune(_load(cfg), threshold=threshold, size=size), out)


def _text_settings(cfg: DictConfig) -> dict[str, Any]:
    return {"tokens": cfg.tokens, "normalize": cfg.normalize, "encoding": values.text(cfg, "encoding")}


def _load(cfg: DictConfig) -> lm.LanguageModel:
    return lm.load_language_model(values.typed(cfg, "lm", str), encoding=values.text(cfg, "encoding"))


def _out(cfg: DictConfig, name: str, kind: Kind) -> SingleFile:
    """`out=`, or else a file called `name` in a sweep's folder or in a new one."""
    path = values.out_file(cfg, "lm", name)
    read = InputFiles(values.named_files(cfg, *(key for key in _INPUT_KEYS if key in cfg)))
    return SingleFile(path, kind, read, overwrite=cfg.overwrite)


def _save(model: lm.LanguageModel, out: SingleFile) -> None:
    with out.writing() as scratch:
        lm.save_language_model(model, scratch)
    ngrams = model.classes if isinstance(model, ClassModel) else model
    unit = "class " if isinstance(model, ClassModel) else ""
    sizes = (f"{len(level.keys):,} {unit}{order}-grams" for order, level in enumerate(ngrams.levels, 1))
    print(f"Wrote {out.path}: {len(model.words):,} words; {', '.join(sizes)}")
