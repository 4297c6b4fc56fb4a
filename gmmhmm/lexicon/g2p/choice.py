"""The G2P model that goes with a lexicon."""

from pathlib import Path

from gmmhmm import cache
from gmmhmm.lexicon.g2p.model import G2P
from gmmhmm.lexicon.g2p.training import train_g2p
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.progress import say


def g2p_for(lexicon: Lexicon, cache_folder: str | Path | None = None) -> G2P:
    """A model that guesses in the lexicon's phones, learnt when first needed. Raises TooFewWords."""
    path = cache.cache_folder(cache_folder) / "g2p" / cache.digest("draft", lexicon.to_text())
    if path.is_file():
        return G2P.load(path)
    model = train_g2p(lexicon.entries)
    say(f"Learnt to guess pronunciations from {lexicon.source[0]}.")
    if cache.is_writable(path.parent):
        model.save(path)
    return model
