"""Speech recognition from Python."""

from collections.abc import Iterable
from pathlib import Path

import torch

from gmmhmm import schema
from gmmhmm.acoustic.model import Model, with_network, with_words
from gmmhmm.errors import UtteranceError
from gmmhmm.graph.settings import GraphSettings
from gmmhmm.kernels.probe import usable_device
from gmmhmm.lexicon.combining import LexiconChoice
from gmmhmm.recognise.continuous import ContinuousSearch
from gmmhmm.recognise.isolated import IsolatedSearch
from gmmhmm.recognise.language import Language, decoding_graph
from gmmhmm.recognise.speaker_recognizer import SpeakerRecognizer
from gmmhmm.recognise.transcription import Transcription
from gmmhmm.recognise.word_search import WordSearch
from gmmhmm.search.compute import Compute
from gmmhmm.search.settings import SearchSettings
from gmmhmm.speakers.api_batches import AudioInput, only, run_batch
from gmmhmm.speakers.api_lists import as_recordings
from gmmhmm.speakers.api_pickling import sent_by_value


@sent_by_value
class Recognizer:
    """Turns speech into words.

    It can be pickled, copied, and used in other threads and processes.

    Args:
        model: From `gmmhmm.load`.
        lm: An ARPA file, or plain text to estimate a model from.
        grammar: A JSGF or HTK file. With neither this nor `lm`, any of the lexicon's words may follow any other.
        lexicon: A file, "english" or "graphemes", in place of the model's own. In a list of those, "model" is
            the model's own, and a later one's entry wins.
        g2p: Guess the pronunciations of the words of `lm` or `grammar` that the lexicon lacks.
        isolated: Each recording holds one word, and its result has `posteriors`.
        network: Scores the frames in place of the model's Gaussians. It maps features [1, T, D] to
            log-likelihoods [1, T, pdfs].
        device: Where the work runs.
        cache: A folder in which to keep the compiled graph.
        **settings: The `search.*` settings of `gmmhmm decode`, such as `lm_weight`, `beam` and `trim`.
            With `trim`, which is the default, long stretches of silence, noise and music are left out of the search.

    Raises:
        UserError: A file cannot be read or does not suit the model, or a setting is unknown or out of range.
    """

    def __init__(
        self,
        model: Model,
        lm: str | Path | None = None,
        *,
        grammar: str | Path | None = None,
        lexicon: LexiconChoice | None = None,
        g2p: bool = True,
        isolated: bool = False,
        network: torch.nn.Module | None = None,
        device: str | torch.device = "cpu",
        cache: str | Path | None = None,
        **settings: float | bool | str,
    ) -> None:
        model = with_network(with_words(model, lexicon, g2p=g2p, cache=cache), network)
        search_settings = schema.build(SearchSettings, settings)
        language = Language(lm=lm, grammar=grammar)
        compute = Compute.on(usable_device(device))
        search: WordSearch
        if isolated:
            search = IsolatedSearch(model, language, search_settings, compute)
        else:
            graph = decoding_graph(model, language, GraphSettings(), Path(cache) if cache else None)
            search = ContinuousSearch(model, graph, search_settings, compute)
        self._recognizer = SpeakerRecognizer(search, compute)

    def transcribe(self, audio: AudioInput, *, sample_rate: int | None = None) -> Transcription:
        """Recognise one recording.

        Args:
            audio: A path, or an array or tensor: [samples], [samples, channels] or [channels, samples].
            sample_rate: Of an array or tensor. By default it is the model's.

        Raises:
            UserError: The audio cannot be read, or is too short for any sentence.
        """
        return only(self.transcribe_batch([audio], sample_rate=sample_rate))

    def transcribe_batch(
        self,
        audios: Iterable[AudioInput],
        *,
        speakers: Iterable[object] | None = None,
        sample_rate: int | None = None,
    ) -> list[Transcription | UtteranceError]:
        """Recognise several recordings. A list may also be an array, a tensor or a pandas Series, read by position.

        Args:
            audios: Each as for `transcribe`.
            speakers: One for each recording. A speaker's recordings are normalised and adapted together, which is
                more accurate. Labels are compared by value. By default, or where its label is None or NaN, a
                recording is a speaker of its own.
            sample_rate: Of all the arrays and tensors.

        Returns:
            For each recording its transcription, or the error that `transcribe` would raise.

        Raises:
            UserError: An argument is not a list or the like, or the lists differ in length.
        """
        audios = as_recordings(audios)
        return run_batch(self._recognizer.transcribe, self._recognizer.pipeline, audios, speakers, sample_rate)
