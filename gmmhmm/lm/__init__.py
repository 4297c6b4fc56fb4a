"""What may be spoken: n-gram language models and grammars."""

from gmmhmm.lm.acceptor import Acceptor
from gmmhmm.lm.grammar.grammar import Grammar, read_grammar
from gmmhmm.lm.load import load_language_model, save_language_model
from gmmhmm.lm.ngram.classes import LanguageModel
from gmmhmm.lm.ngram.estimation import train_language_model
from gmmhmm.lm.ngram.evaluation import perplexity
from gmmhmm.lm.ngram.interpolation import mix
from gmmhmm.lm.ngram.pruning import prune
from gmmhmm.lm.sampling import sample

__all__ = [
    "Acceptor",
    "Grammar",
    "LanguageModel",
    "load_language_model",
    "mix",
    "perplexity",
    "prune",
    "read_grammar",
    "sample",
    "save_language_model",
    "train_language_model",
]
