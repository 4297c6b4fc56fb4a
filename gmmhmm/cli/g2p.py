"""The `gmmhmm g2p` commands."""

from collections import defaultdict
from pathlib import Path

from omegaconf import DictConfig

from gmmhmm.cli import inputs, values
from gmmhmm.cli.process import print_as_utf8
from gmmhmm.errors import UserError
from gmmhmm.jobs.input_files import InputFiles
from gmmhmm.jobs.single_file import Kind, SingleFile
from gmmhmm.lexicon.g2p.choice import english_g2p, g2p_for
from gmmhmm.lexicon.g2p.model import G2P, check_nbest
from gmmhmm.lexicon.g2p.storage import is_g2p_file
from gmmhmm.lexicon.g2p.training import train_g2p
from gmmhmm.lexicon.g2p.word_lists import lexicon_text, read_words
from gmmhmm.lexicon.pronunciations import without_stress
from gmmhmm.progress import say

_MODEL = Kind("a G2P model", is_g2p_file)
_GUESSES = Kind("a result of `gmmhmm g2p apply`", recognises=None)  # a lexicon of the user's own has the same form
_MAX_QUOTED_CHARACTERS = 60


def train(cfg: DictConfig) -> None:
    if cfg.lexicon == "graphemes":
        raise UserError("lexicon=graphemes spells every word, so there is nothing to learn. Name a file, or english.")
    path = values.out_file(cfg, "g2p", "model.g2p")
    out = SingleFile(path, _MODEL, InputFiles(values.named_files(cfg, "lexicon")), overwrite=cfg.overwrite)
    lexicon = inputs.lexicon(cfg, texts=(), keep_stress=True)
    # Stress is learnt even where it is not kept, since it tells which vowels are reduced.
    model = train_g2p(lexicon.entries)
    if not cfg.keep_stress and any(without_stress(phone) != phone for phone in model.phones):
        kept = inputs.lexicon(cfg, texts=(), keep_stress=False).phones  # the reader tells stress from tones
        model = G2P(model.parts.renamed({phone: without_stress(phone) for phone in model.phones if phone not in kept}))
    with out.writing() as scratch:
        model.save(scratch)
    sizes = f"{len(model.alphabet.letters):,} letters and {len(model.phones):,} phones"
    print(f"Wrote {out.path}: {sizes}, from a lexicon of {len(lexicon.entries):,} words")


def apply(cfg: DictConfig) -> None:
    check_nbest(cfg.nbest)
    name = values.typed(cfg, "model", str)
    path = values.out_path(cfg, "guesses.dict")
    # The files of an acoustic model need no listing, since they are no result of this command.
    read = InputFiles(values.named_files(cfg, "words", "model"))
    out = None if path is None else SingleFile(path, _GUESSES, read, overwrite=cfg.overwrite)
    words = read_words(values.typed(cfg, "words", str), values.text(cfg, "encoding"))
    model = _model(name, keep_stress=cfg.keep_stress, cache=values.text(cfg, "cache"))

    guesses = {word: variants for word, variants in zip(words, model.guess(words, cfg.nbest)) if variants}
    _report_unguessed([word for word in words if word not in guesses], model)
    if not guesses:
        raise UserError(f"No word of {cfg.words} could be guessed. Check that model= is for their language.")
    text = lexicon_text(guesses, probabilities=cfg.probabilities)
    if out is None:
        print_as_utf8([text])
    else:
        out.write_text(text)
        print(f"Wrote {out.path}: guesses for {len(guesses):,} of {len(words):,} words")


def _model(name: str, *, keep_stress: bool, cache: str | None) -> G2P:
    """What `model=` names. As in other commands, a model of the user's own may be called `english`."""
    path = Path(name)
    is_users = is_g2p_file(path) or (path / "model.json").is_file() or (path / "model/model.json").is_file()
    if name == "english" and not is_users:
        return english_g2p(keep_stress)
    if keep_stress:
        raise UserError("keep_stress=true is only for model=english. Another model has the phones that it learnt.")
    if not path.is_dir():
        return G2P.load(path)

    from gmmhmm.acoustic.storage import load_model

    lexicon = load_model(path).lexicon
    if lexicon.graphemes:
        raise UserError(f"{path} was trained with lexicon=graphemes, so it spells new words and needs no guesses.")
    return g2p_for(lexicon, cache)


def _report_unguessed(words: list[str], model: G2P) -> None:
    """A line for each reason, with all its words."""
    by_reason = defaultdict(list)
    for word in words:
        shortened = word if len(word) <= _MAX_QUOTED_CHARACTERS else word[:_MAX_QUOTED_CHARACTERS] + "..."
        by_reason[model.why_no_guess(word)].append(shortened)
    for reason, listed in by_reason.items():
        say(f"No guess for {len(listed):,} word(s), as {reason}: {' '.join(listed)}")
