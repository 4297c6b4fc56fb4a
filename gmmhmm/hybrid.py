"""What a neural network needs in order to learn to score a model's pdfs."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor

from gmmhmm import ops
from gmmhmm.acoustic.model import Model, with_words
from gmmhmm.align.frames import align_frames
from gmmhmm.corpus.outcomes import Outcomes
from gmmhmm.corpus.reader import read_corpus
from gmmhmm.corpus.records import Utterance
from gmmhmm.errors import UserError
from gmmhmm.graph.tokenised import TokenisedTexts
from gmmhmm.kernels.probe import usable_device
from gmmhmm.lexicon.combining import LexiconChoice
from gmmhmm.search.compute import Compute
from gmmhmm.speakers.aligned_frames import AlignedFrames, log_priors
from gmmhmm.speakers.grouping import by_speaker, map_groups

__all__ = ["Frames", "frames", "graphs"]


@dataclass(frozen=True, eq=False, repr=False)
class Frames:
    """A corpus with the pdf of each frame.

    Attributes:
        features: For each aligned utterance's ID, float32 [T, D], with no speaker's transform.
        pdfs: For each, int64 [T].
        texts: For each, its transcript.
        log_priors: [pdfs], the log of each pdf's share of the frames.
        skipped: For each other utterance, the reason.
    """

    features: dict[str, Tensor]
    pdfs: dict[str, Tensor]
    texts: dict[str, str]
    log_priors: Tensor
    skipped: dict[str, str]


def frames(
    model: Model,
    data: str | Path,
    *,
    lexicon: LexiconChoice | None = None,
    g2p: bool = True,
    language: str | None = None,
    device: str | torch.device = "cpu",
) -> Frames:
    """What `gmmhmm export` writes, in host memory.

    Args:
        model: From `gmmhmm.load`.
        data: A corpus of any kind, with transcripts.
        lexicon, g2p, language: As for `Aligner`.
        device: Where it is aligned.

    Raises:
        UserError: The corpus cannot be read, or none of it can be aligned.
    """
    model = with_words(model, lexicon, g2p=g2p, language=language)
    corpus = read_corpus(str(data)).transcribed()
    compute = Compute.on(usable_device(device))
    texts = {utterance.id: utterance.text or "" for utterance in corpus.utterances}

    def align_speaker(utterances: list[Utterance]) -> Outcomes[AlignedFrames]:
        return align_frames(model, utterances, [texts[utterance.id] for utterance in utterances], compute)

    outcomes = Outcomes.joined(map_groups(align_speaker, by_speaker(corpus.utterances), compute))
    aligned = outcomes.results
    skipped = [*corpus.skipped, *outcomes.skipped]
    if not aligned:
        example = f" For example, {skipped[0].id}: {skipped[0].reason}." if skipped else ""
        raise UserError(f"No utterance of {data} could be aligned.{example} `gmmhmm validate` lists every fault.")
    return Frames(
        features={name: result.features for name, result in aligned.items()},
        pdfs={name: torch.from_numpy(result.pdfs).long() for name, result in aligned.items()},
        texts={name: texts[name] for name in aligned},
        log_priors=log_priors((result.pdfs for result in aligned.values()), model.tree.pdf_count),
        skipped={item.id: item.reason for item in skipped},
    )


def graphs(
    model: Model,
    texts: Sequence[str],
    *,
    lexicon: LexiconChoice | None = None,
    g2p: bool = True,
    language: str | None = None,
) -> ops.Graphs:
    """A graph for each transcript, with every reading and pronunciation, and optional pauses.

    Args:
        model: From `gmmhmm.load`.
        texts: One or more transcripts. A word that can be neither found nor guessed is spoken noise.
        lexicon, g2p, language: As for `Aligner`.

    Returns:
        Graphs on the CPU whose states read the columns of scores [len(texts), T, pdfs].

    Raises:
        UserError: `texts` is empty or is one string, or a transcript gives a phone that the model lacks.
    """
    if isinstance(texts, str) or not len(texts):
        raise UserError("texts must be a list of one or more transcripts, such as ['the words'].")
    tokenised = TokenisedTexts.of(texts, with_words(model, lexicon, g2p=g2p, language=language))
    for number, transcript in enumerate(tokenised.transcripts):
        if transcript.error:
            raise UserError(f"texts[{number}]: {transcript.error}")
    built = tokenised.graphs([transcript.words for transcript in tokenised.transcripts])
    return built.for_ops(torch.from_numpy(built.weights(model, lexical_scale=1.0)), built.pdfs(model.tree))
