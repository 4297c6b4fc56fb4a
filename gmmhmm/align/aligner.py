"""Forced alignment from Python."""

import reprlib
from collections.abc import Iterable

import torch

from gmmhmm import schema
from gmmhmm.acoustic.model import Model, with_network, with_words
from gmmhmm.align.alignment import Alignment
from gmmhmm.align.speaker_aligner import SpeakerAligner
from gmmhmm.corpus.outcomes import Outcomes
from gmmhmm.corpus.records import Skipped
from gmmhmm.errors import UserError, UtteranceError
from gmmhmm.features.extraction import Source
from gmmhmm.kernels.probe import usable_device
from gmmhmm.lexicon.combining import LexiconChoice
from gmmhmm.search.compute import Compute
from gmmhmm.search.settings import AlignmentSettings
from gmmhmm.speakers.api_batches import AudioInput, item_ids, only, run_batch
from gmmhmm.speakers.api_lists import as_list, as_recordings
from gmmhmm.speakers.api_pickling import sent_by_value


@sent_by_value
class Aligner:
    """Finds when each word and phone of a transcript was spoken.

    It can be pickled, copied, and used in other threads and processes.

    Args:
        model: From `gmmhmm.load`.
        lexicon: A file, "english" or "graphemes", in place of the model's own. In a list of them, such as
            `["model", "extra.dict"]`, a later entry for a word wins.
        g2p: Guess the pronunciations of words that the lexicon lacks. Otherwise they are spoken noise.
        language: In which numbers are read, such as "en" or "de", or "none". By default it is the model's, or English
            if the lexicon is.
        keep_stress: Label vowels with the lexicon's stress digits, as in `AH0`.
        network: Scores the frames in place of the model's Gaussians. It maps features [1, T, D] to
            log-likelihoods [1, T, pdfs].
        device: Where the work runs.
        **settings: The `alignment.*` settings of `gmmhmm align`: `beam`, `adapt`, `long_seconds`, `trim` and `refine`.
            With `trim`, long stretches of silence, noise and music are left out of the search. With `refine`, each
            boundary is then placed to a millisecond. Both are on by default.

    Raises:
        UserError: A setting is unknown or out of range, or the lexicon does not suit the model.
    """

    def __init__(
        self,
        model: Model,
        lexicon: LexiconChoice | None = None,
        *,
        g2p: bool = True,
        language: str | None = None,
        keep_stress: bool = False,
        network: torch.nn.Module | None = None,
        device: str | torch.device = "cpu",
        **settings: float | bool,
    ) -> None:
        model = with_words(model, lexicon, g2p=g2p, language=language, keep_stress=keep_stress)
        model = with_network(model, network)
        compute = Compute.on(usable_device(device))
        self._aligner = SpeakerAligner(model, schema.build(AlignmentSettings, settings), compute)

    def align(self, audio: AudioInput, text: str, *, sample_rate: int | None = None) -> Alignment:
        """Align one recording.

        Args:
            audio: A path, or an array or tensor: [samples], [samples, channels] or [channels, samples].
            text: What was said. It may hold numbers, comments, time stamps and speaker labels.
            sample_rate: Of an array or tensor. By default it is the model's.

        Raises:
            UserError: The audio cannot be read, the text has no words, or the two do not fit each other.
        """
        return only(self.align_batch([audio], [text], sample_rate=sample_rate))

    def align_batch(
        self,
        audios: Iterable[AudioInput],
        texts: Iterable[str],
        *,
        speakers: Iterable[object] | None = None,
        sample_rate: int | None = None,
    ) -> list[Alignment | UtteranceError]:
        """Align several recordings. A list may also be an array, a tensor or a pandas Series, read by position.

        Args:
            audios: Each as for `align`.
            texts: One for each recording.
            speakers: One for each recording. A speaker's recordings are normalised and adapted together, which is
                more accurate. Labels are compared by value. By default, or where its label is None or NaN, a
                recording is a speaker of its own.
            sample_rate: Of all the arrays and tensors.

        Returns:
            For each recording its alignment, or the error that `align` would raise.

        Raises:
            UserError: An argument is not a list or the like, or the lists differ in length.
        """
        audios = as_recordings(audios)
        texts = as_list(texts, "texts")
        if len(audios) != len(texts):
            raise UserError(f"There are {len(audios)} recordings but {len(texts)} transcripts.")
        text_of = dict(zip(item_ids(len(texts)), texts))
        refused = [
            Skipped(item, f"the transcript must be a string, not {type(text).__name__} {reprlib.repr(text)}")
            for item, text in text_of.items()
            if not isinstance(text, str)
        ]

        def align_speaker(sources: list[Source]) -> Outcomes[Alignment]:
            spoken = [text_of[source.id] for source in sources]
            return self._aligner.align(sources, spoken, write=lambda _, aligned: aligned.alignment)

        return run_batch(align_speaker, self._aligner.pipeline, audios, speakers, sample_rate, refused)
