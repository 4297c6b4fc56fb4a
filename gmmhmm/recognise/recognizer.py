"""Speech recognition."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gmmhmm import schema
from gmmhmm.acoustic.model import Model, with_lexicon
from gmmhmm.acoustic.network import with_network
from gmmhmm.errors import UtteranceError
from gmmhmm.graph.decoding import DecodingGraph
from gmmhmm.graph.settings import GraphSettings
from gmmhmm.recognise.isolated import IsolatedRecognizer
from gmmhmm.recognise.language import Language, decoding_graph
from gmmhmm.recognise.transcription import Transcription
from gmmhmm.search.compute import Compute
from gmmhmm.search.decoder.decoder import Decoder
from gmmhmm.search.lattice.state_lattice import StateLattice
from gmmhmm.search.lattice.word_lattice import Lattice
from gmmhmm.search.settings import SearchSettings
from gmmhmm.speakers.pipeline import Part, Source, adapt, make_parts, map_parts, map_speakers, only, read_speaker
from gmmhmm.statistics.occupancy import SparseOccupancy


class Recognizer:
    """Turns speech into words.

    `lm` is an ARPA file or plain text, and `grammar` a JSGF or HTK file; with neither, any of the lexicon's
    words may follow any other. `cache` is a folder in which to keep the compiled graph. Further keywords are
    the `search.*` settings of `gmmhmm decode`, such as `lm_weight` and `beam`. With `isolated`, each recording
    holds one word, and its result has `posteriors`. A `network` scores the frames in place of the model's Gaussians:
    it maps features [1, T, D] to log-likelihoods [1, T, pdfs].
    """

    def __init__(
        self,
        model: Model,
        lm: str | Path | None = None,
        *,
        grammar: str | Path | None = None,
        lexicon: str | Path | None = None,
        isolated: bool = False,
        network: torch.nn.Module | None = None,
        device: str | torch.device = "cpu",
        cache: str | Path | None = None,
        **settings: Any,
    ) -> None:
        model, search = with_network(with_lexicon(model, lexicon), network), schema.build(SearchSettings, settings)
        self._core: SpeakerRecognizer | IsolatedRecognizer
        if isolated:
            self._core = IsolatedRecognizer(model, Language(lm, grammar), search, Compute.on(device))
            return
        graph = decoding_graph(model, Language(lm, grammar), GraphSettings(), Path(cache) if cache else None)
        self._core = SpeakerRecognizer(model, graph, search, Compute.on(device))

    def transcribe(self, audio: Any, *, sample_rate: int | None = None) -> Transcription:
        """`audio` is a path, or samples at `sample_rate`, which defaults to the model's."""
        return only(self.transcribe_batch([audio], sample_rate=sample_rate))

    def transcribe_batch(
        self, audios: Sequence[Any], *, speakers: Sequence[Hashable] | None = None, sample_rate: int | None = None
    ) -> list[Transcription | UtteranceError]:
        """Items of one speaker are normalised and adapted together. An item that fails gives its error."""
        core = self._core
        return map_speakers(lambda _, sources: core(sources), audios, speakers, sample_rate, core.model, core.compute)


class SpeakerRecognizer:
    def __init__(self, model: Model, graph: DecodingGraph, settings: SearchSettings, compute: Compute) -> None:
        self.model, self.graph, self.compute = model, graph, compute
        self.settings = settings.suited(model.tree.uses_context)
        self.words, self.notes = graph.words, graph.notes
        self._decoder = Decoder(graph, model)
        self.engine = self._decoder.engine(settings, compute.device.type)

    def __call__(self, sources: Sequence[Source]) -> list[Transcription | str]:
        """Each utterance's words, or the reason why it has none."""
        model, settings = self.model, self.settings
        audio = read_speaker(sources, model, self.compute)
        parts = make_parts([item.cepstra for item in audio if not isinstance(item, str)], model, self.compute)
        transform = None
        if settings.adapt and model.adaptation != "none":
            transform = adapt(parts, map_parts(self._first_pass, parts), rounds=3)
        lattices = (
            lattice for own in map_parts(lambda part: self._word_lattices(part, transform), parts) for lattice in own
        )
        results: list[Transcription | str] = []
        for item in audio:
            if isinstance(item, str):
                results.append(item)
            elif (found := next(lattices)) is None:
                results.append("no path of the grammar is as long as the audio")
            else:
                words = found[0].best(settings.lm_weight, settings.insertion_penalty)
                adapted = transform is not None
                results.append(
                    Transcription(words, item.duration, found[1], adapted, item.source_rate, found[0], settings)
                )
        return results

    def _search(self, part: Part, transform: Tensor | None, settings: SearchSettings) -> list[StateLattice | None]:
        model, features = part.view(transform)
        return self._decoder(model.output, features, part.cepstra.offsets, settings, part.compute.dense)

    def _first_pass(self, part: Part) -> SparseOccupancy:
        """Posteriors of the pdfs from a quick search with the speaker-independent model."""
        full = self.settings
        quick = replace(
            full,
            beam=0.75 * full.beam,
            max_active=max(full.max_active // 4, 10),
            lattice_beam=min(30.0, full.lattice_beam),
        )
        offsets = part.cepstra.offsets
        each = [states.occupancy(self.model, quick) if states else None for states in self._search(part, None, quick)]
        entries = [(o.frames + np.int32(first), o.classes, o.weights) for o, first in zip(each, offsets) if o]
        nothing = (np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0, np.float32))
        frames, pdfs, weights = map(np.concatenate, zip(nothing, *entries))
        return SparseOccupancy(frames, pdfs, weights, (int(offsets[-1]), self.model.tree.pdf_count))

    def _word_lattices(self, part: Part, transform: Tensor | None) -> list[tuple[Lattice, bool] | None]:
        return [
            (states.words(self.graph, self.model, self.settings), states.complete) if states else None
            for states in self._search(part, transform, self.settings)
        ]
