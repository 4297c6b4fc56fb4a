"""What may be spoken: the choice of lexicon, and of language model or grammar."""

from dataclasses import dataclass, replace
from pathlib import Path

from gmmhmm import cache
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.topology import NON_SPEECH
from gmmhmm.errors import UserError
from gmmhmm.graph.decoding import DecodingGraph, compile_graph, graph_path
from gmmhmm.graph.settings import GraphSettings
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.lexicon.pronunciations import Pronunciation
from gmmhmm.lm.acceptor import Acceptor, word_loop
from gmmhmm.lm.grammar.grammar import read_grammar
from gmmhmm.lm.load import load_language_model
from gmmhmm.text.files import read_text


def with_phones_as_words(model: Model) -> Model:
    phones = model.topology.phones[len(NON_SPEECH) :]
    lexicon = Lexicon({phone: (Pronunciation((phone,)),) for phone in phones})
    return replace(model, lexicon=lexicon, silence_probability=min(model.silence_probability, 0.1))


@dataclass(frozen=True)
class Language:
    """With neither file, a loop over the lexicon's words."""

    lm: str | Path | None = None
    grammar: str | Path | None = None
    lm_order: int = 3  # if `lm` is plain text
    grammar_rule: str | None = None
    grammar_depth: int = 3
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.lm and self.grammar:
            raise UserError("Give lm= or grammar=, not both.")

    def acceptor(self, model: Model) -> tuple[Model, Acceptor, list[str]]:
        """The model, whose lexicon may have grown; G; and the words dropped from G for want of a pronunciation."""
        phones = model.topology.phones

        def known(word: str) -> bool:
            spellable = model.lexicon.graphemes and Lexicon({}, True).extended([word], phones).lookup(word) is not None
            return spellable or model.lexicon.lookup(word) is not None

        if self.grammar:
            options = {"rule": self.grammar_rule, "depth": self.grammar_depth, "encoding": self.encoding}
            whole = read_grammar(self.grammar, known=known, **options).acceptor()  # type: ignore[arg-type]
        elif self.lm:
            whole = load_language_model(self.lm, encoding=self.encoding, order=self.lm_order, known=known).acceptor()
        else:
            entries = model.lexicon.entries
            whole = word_loop(word for word in entries if not set(entries[word][0].phones) <= set(NON_SPEECH))
        acceptor, dropped = whole.restricted(known)
        if not acceptor.words:
            raise UserError(
                f"{self.lm or self.grammar} has no word that is in the lexicon. Give another, or lexicon=FILE."
            )
        model = replace(model, lexicon=model.lexicon.extended(acceptor.words, phones))
        return model, acceptor, [word for word in dropped if word != "<unk>"]

    def digest(self) -> str:
        if self.grammar:  # which may import other files, so only its acceptor tells
            acceptor = read_grammar(
                self.grammar, rule=self.grammar_rule, depth=self.grammar_depth, encoding=self.encoding
            ).acceptor()
            return cache.digest(*vars(acceptor).values())
        if self.lm and not Path(self.lm).is_file():
            read_text(self.lm)  # for its message
        return cache.digest(self.lm and Path(self.lm).read_bytes(), self.lm_order, self.encoding)


def decoding_graph(model: Model, language: Language, settings: GraphSettings, folder: Path | None) -> DecodingGraph:
    """Compiled, or taken from the cache in `folder`."""

    def make() -> DecodingGraph:
        spelled, acceptor, dropped = language.acceptor(model)
        graph = compile_graph(spelled, acceptor, settings)
        return replace(graph, notes=graph.notes | {"dropped_word_count": len(dropped), "dropped_words": dropped[:100]})

    if folder is None:
        return make()
    path = graph_path(folder, model, settings, model.lexicon.to_text().encode(), language.digest())
    return DecodingGraph.from_entry(cache.fetch(path, lambda: make().entry()))
