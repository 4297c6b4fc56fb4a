"""What may be spoken: a language model or a grammar, over the words of a model's lexicon."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from gmmhmm import cache
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.topology import NON_SPEECH
from gmmhmm.errors import UserError
from gmmhmm.graph.decoding import DecodingGraph, compile_graph, graph_path
from gmmhmm.graph.settings import GraphSettings
from gmmhmm.lexicon.guessing import GUESSES_VERSION, Entries
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.lexicon.pronunciations import PackedEntries, Pronunciation
from gmmhmm.lm.acceptor import Acceptor, word_loop
from gmmhmm.lm.grammar.grammar import read_grammar
from gmmhmm.lm.load import load_language_model
from gmmhmm.lm.ngram.lookup import WordScorer
from gmmhmm.lm.ngram.model import NgramModel
from gmmhmm.recognise.missing_words import MOST_GUESSED, guesses_for, with_guesses
from gmmhmm.recognise.pruned_model import PrunedModel
from gmmhmm.text.files import read_text

GUESSES, REFUSAL = "guesses", "refusal"  # among the notes of a graph

_MAX_LISTED = 100  # dropped words in a report
_SILENCE_BETWEEN_PHONES = 0.1  # its probability, at most


def with_phones_as_words(model: Model) -> Model:
    """The model with a lexicon in which each phone is a word."""
    phones = model.topology.phones[len(NON_SPEECH) :]
    lexicon = Lexicon({phone: (Pronunciation((phone,)),) for phone in phones})
    return replace(model, lexicon=lexicon, silence_probability=min(model.silence_probability, _SILENCE_BETWEEN_PHONES))


class PronounceableGrammar(NamedTuple):
    """G without the words that the model cannot pronounce."""

    model: Model  # whose lexicon has grown by G's words that can be spelt or guessed
    acceptor: Acceptor
    dropped_words: list[str]
    guesses: Entries
    refusal: str | None  # why no word could be guessed
    pruned: PrunedModel | None  # if G holds only part of the language model

    def notes(self) -> dict[str, object]:
        """For the report and the file of guesses, in a form that a cached graph can keep."""
        return {
            "dropped_word_count": len(self.dropped_words),
            "dropped_words": self.dropped_words[:_MAX_LISTED],
            GUESSES: PackedEntries.of(self.guesses).packed,
            REFUSAL: self.refusal,
            **(self.pruned.notes() if self.pruned else {}),
        }


@dataclass(frozen=True)
class Language:
    """The user's choice of `lm=` or `grammar=`. With neither, a loop over the lexicon's words."""

    lm: str | Path | None = None
    grammar: str | Path | None = None
    lm_order: int = 3  # if `lm` is plain text
    grammar_rule: str | None = None
    grammar_depth: int = 3
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.lm and self.grammar:
            raise UserError("Give lm= or grammar=, not both.")

    def acceptor(self, model: Model, ngrams: int | None = None) -> PronounceableGrammar:
        """G for this model. It is an error if the model can pronounce none of its words.

        An n-gram model is pruned as `GraphSettings.ngrams` says, or with None is kept whole.
        """
        phones = model.topology.phones

        def is_known(word: str) -> bool:
            if model.lexicon.lookup(word) is not None:
                return True
            return (
                model.lexicon.graphemes
                and Lexicon({}, graphemes=True).extended([word], phones).lookup(word) is not None
            )

        def can_be_spoken(word: str) -> bool:
            return is_known(word) or bool(guesses_for(model, [word]))

        # A grammar is refused for a word that cannot be spoken, whereas a language model only loses it.
        whole, pruned = self._all_words(model.lexicon, can_be_spoken if self.grammar else is_known, ngrams)
        grown, guesses = with_guesses(model, whole, limit=None if self.grammar else MOST_GUESSED)
        acceptor, dropped = whole.restricted(lambda word: is_known(word) or grown.lexicon.lookup(word) is not None)
        if not acceptor.words:
            raise UserError(
                f"{self.lm or self.grammar} has no word that is in the lexicon. Give another, or lexicon=FILE."
            )
        dropped = [word for word in dropped if word != "<unk>"]
        return PronounceableGrammar(
            model=replace(grown, lexicon=grown.lexicon.extended(acceptor.words, phones)),
            acceptor=acceptor,
            dropped_words=dropped,
            guesses=guesses,
            refusal=model.pronouncer.guesser.refusal if dropped else None,
            pruned=pruned,
        )

    def digest(self) -> str:
        """A key that changes when what may be spoken does."""
        if self.grammar:  # which may import other files, so only its acceptor tells
            return cache.digest(*vars(self._grammar_acceptor(self.grammar)).values())
        if self.lm and not Path(self.lm).is_file():
            read_text(self.lm)  # for its message
        return cache.digest(self.lm and Path(self.lm).read_bytes(), self.lm_order, self.encoding)

    def _all_words(
        self, lexicon: Lexicon, is_known: Callable[[str], bool], ngrams: int | None
    ) -> tuple[Acceptor, PrunedModel | None]:
        """G with the words that cannot be pronounced too, and the pruned model that it is made from, if any."""
        if self.grammar:
            return self._grammar_acceptor(self.grammar, is_known), None
        if not self.lm:
            non_speech = set(NON_SPEECH)
            words = (word for word, variants in lexicon.entries.items() if not non_speech >= set(variants[0].phones))
            return word_loop(words), None
        model = load_language_model(self.lm, encoding=self.encoding, order=self.lm_order, known=is_known)
        pruned = PrunedModel.of(model, ngrams) if ngrams is not None and isinstance(model, NgramModel) else None
        return (pruned.searched if pruned else model).acceptor(), pruned

    def _grammar_acceptor(self, path: str | Path, is_known: Callable[[str], bool] | None = None) -> Acceptor:
        grammar = read_grammar(
            path, encoding=self.encoding, rule=self.grammar_rule, depth=self.grammar_depth, known=is_known
        )
        return grammar.acceptor()


def decoding_graph(model: Model, language: Language, settings: GraphSettings, folder: Path | None) -> DecodingGraph:
    """Compiled, or taken from the cache in `folder` if there is one."""

    def compiled() -> DecodingGraph:
        grammar = language.acceptor(model, settings.ngrams)
        graph = compile_graph(grammar.model, grammar.acceptor, settings)
        whole_model = WordScorer.of(grammar.pruned.whole, grammar.acceptor.words) if grammar.pruned else None
        notes = graph.notes | grammar.notes()
        return replace(graph, notes=notes, whole_model=whole_model, is_grammar=bool(language.grammar))

    if folder is None:
        return compiled()
    lexicon = model.lexicon
    guessing = model.word_settings.g2p and (GUESSES_VERSION, lexicon.base and lexicon.base.to_text())
    path = graph_path(folder, model, settings, lexicon.to_text().encode(), guessing, language.digest())
    return DecodingGraph.from_entry(cache.fetch(path, lambda: compiled().entry()))
