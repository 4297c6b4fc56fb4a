"""What a neural network needs in order to learn to score a model's pdfs."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor

from gmmhmm import ops
from gmmhmm.acoustic.model import Model, with_lexicon
from gmmhmm.align.frames import align_frames
from gmmhmm.corpus.reader import read_corpus
from gmmhmm.corpus.records import Utterance
from gmmhmm.errors import UserError
from gmmhmm.graph.pronunciation_table import PronunciationTable
from gmmhmm.graph.transcript import transcript_graphs
from gmmhmm.search.compute import Compute
from gmmhmm.speakers.aligned_frames import log_priors
from gmmhmm.speakers.pipeline import map_groups

__all__ = ["Frames", "frames", "graphs"]


@dataclass(frozen=True, eq=False, repr=False)
class Frames:
    """The first three map each aligned utterance's ID to its own."""

    features: dict[str, Tensor]  # float32 [T, D]
    pdfs: dict[str, Tensor]  # int64 [T]
    texts: dict[str, str]
    log_priors: Tensor  # [pdfs]
    skipped: dict[str, str]  # the reason for each other utterance


def frames(model: Model, data: str | Path, *, device: str | torch.device = "cpu") -> Frames:
    """What `gmmhmm export` writes for the corpus at `data`, in host memory. `device` is where it is aligned."""
    model, corpus, compute = with_lexicon(model, None), read_corpus(str(data)).transcribed(), Compute.on(device)
    texts = {utterance.id: utterance.text or "" for utterance in corpus.utterances}
    speakers: dict[str, list[Utterance]] = {}
    for utterance in corpus.utterances:
        speakers.setdefault(utterance.speaker, []).append(utterance)
    groups = list(speakers.values())
    done = map_groups(lambda own: align_frames(model, own, [texts[u.id] for u in own], compute), groups, compute)
    results = {utterance.id: result for own, found in zip(groups, done) for utterance, result in zip(own, found)}
    aligned = {name: result for name, result in results.items() if not isinstance(result, str)}
    skipped = {s.id: s.reason for s in corpus.skipped} | {n: r for n, r in results.items() if isinstance(r, str)}
    if not aligned:
        first = "".join(f" For example, {name}: {reason}." for name, reason in list(skipped.items())[:1])
        raise UserError(f"No utterance of {data} could be aligned.{first} `gmmhmm validate` lists every fault.")
    return Frames(
        {name: result.features for name, result in aligned.items()},
        {name: torch.from_numpy(result.pdfs).long() for name, result in aligned.items()},
        {name: texts[name] for name in aligned},
        log_priors((result.pdfs for result in aligned.values()), model.tree.pdf_count),
        skipped,
    )


def graphs(model: Model, texts: Sequence[str]) -> ops.Graphs:
    """A graph for each transcript, with every pronunciation and optional pauses. Its states read the pdfs' columns.

    A word that the lexicon lacks is spoken noise.
    """
    if isinstance(texts, str) or not len(texts):
        raise UserError("texts must be a list of one or more transcripts, such as ['the words'].")
    lexicon = with_lexicon(model, None).lexicon.extended(texts, model.topology.phones)
    words = [[token.word for token in lexicon.tokenize(text)] for text in texts]
    distinct = dict.fromkeys([None, *(word for own in words for word in own)])
    vocabulary = PronunciationTable.of(list(distinct), lexicon, model.topology, model.silence_probability)
    built = transcript_graphs(
        [vocabulary.numbers(w) for w in words], vocabulary, model.topology, model.tree.uses_context
    )
    return built.for_ops(torch.from_numpy(built.weights(model, lexical_scale=1.0)), built.pdfs(model.tree))
