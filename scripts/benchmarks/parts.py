"""Features, Gaussian scores, search and alignment, each beside its peer on one thread."""

import importlib.util
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import kaldifst
import numpy as np
import torch
from harness import Stopwatch, median_seconds
from torch import Tensor

import gmmhmm
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.pdf_scores import all_scores
from gmmhmm.acoustic.scorer import lazy_scorer, score_column
from gmmhmm.audio.reading import read_audio
from gmmhmm.corpus.reader import read_corpus
from gmmhmm.corpus.records import Utterance
from gmmhmm.features.mfcc import mfcc
from gmmhmm.graph.decoding import KIND, SYMBOL, TARGET, WEIGHT, DecodingGraph
from gmmhmm.graph.engines.openfst_engine import to_openfst
from gmmhmm.graph.fst import Fst
from gmmhmm.graph.settings import GraphSettings
from gmmhmm.recognise.language import Language, decoding_graph
from gmmhmm.report.scoring import corpus_errors
from gmmhmm.search.compute import Compute
from gmmhmm.search.decoder.decoder import Decoder
from gmmhmm.search.settings import SearchSettings
from gmmhmm.speakers.pipeline import SpeakerPipeline

SAMPLE_RATE = 16000
INT16_SCALE = 32768
SCORED_FRAMES = 1024
PRODUCT_FRAMES = 256  # in the plain matrix product that scoring is compared with


class PartRow(NamedTuple):
    """The cells of a row of the table."""

    job: str
    ours: str
    peer: str
    ratio: str


def _seconds_row(job: str, seconds: float, peer: str, peer_seconds: float) -> PartRow:
    return PartRow(job, f"{seconds:.2f} s", f"{peer} {peer_seconds:.2f} s", f"{peer_seconds / seconds:.1f}×")


def features(model: Model, waves: list[np.ndarray], device: torch.device, repeats: int) -> PartRow:
    """MFCCs, beside kaldi-native-fbank."""
    import kaldi_native_fbank as knf

    samples = [(wave * INT16_SCALE).tolist() for wave in waves]

    def peer() -> None:
        options = knf.MfccOptions()
        options.frame_opts.dither = 0
        for wave in samples:
            computer = knf.OnlineMfcc(options)
            computer.accept_waveform(SAMPLE_RATE, wave)
            computer.input_finished()

    seconds = median_seconds(lambda: mfcc(waves, model.front_end.settings, device), repeats, device)
    return _seconds_row("MFCCs", seconds, "kaldi-native-fbank", median_seconds(peer, repeats))


def gaussians(model: Model, frames: Tensor, device: torch.device, repeats: int) -> Iterator[PartRow]:
    """The rate of scoring, beside that of the matrix product at its heart."""
    gmm = model.output
    frames = frames[:SCORED_FRAMES].to(device)
    rows, _ = gmm.to(device).natural
    gigaflop_per_frame = 2 * rows.numel() / 1e9

    block = torch.cat([frames, frames**2], 1)[:PRODUCT_FRAMES]
    product = torch.empty(PRODUCT_FRAMES, len(rows), device=device)
    product_seconds = median_seconds(lambda: torch.mm(block, rows.T, out=product), 10 * repeats, device)
    peak = PRODUCT_FRAMES * gigaflop_per_frame / product_seconds

    jobs = {"all at once": lambda: all_scores(gmm, frames)}
    if device.type == "cpu":
        scorer = lazy_scorer(gmm, frames)
        column = np.empty(len(frames), np.float32)
        jobs["on demand"] = lambda: [score_column(scorer, pdf, column) for pdf in range(gmm.pdf_count)]
    for name, job in jobs.items():
        rate = len(frames) * gigaflop_per_frame / median_seconds(job, repeats, device)
        yield PartRow(
            job=f"Gaussian scores, {name}",
            ours=f"{rate:.0f} GFLOP/s",
            peer=f"torch.mm {peak:.0f} GFLOP/s",
            ratio=f"{rate / peak:.0%}",
        )


def _as_kaldi_graph(graph: DecodingGraph, model: Model, settings: SearchSettings) -> kaldifst.StdVectorFst:
    """Self-loops and transition probabilities made explicit, and weights on the acoustic scale.

    Input labels are pdfs and output labels are words, each plus one, since 0 is epsilon.
    """
    arcs = graph.arcs
    slots = model.transitions.shape[1]
    log_transitions = model.log_transitions
    transition = arcs[:, KIND]
    emits = transition >= 0
    ends_word = arcs[:, SYMBOL] >= 0

    source = np.repeat(np.arange(len(graph.final)), np.diff(graph.arc_offsets))
    ilabel = np.where(emits, transition // slots + 1, 0)
    olabel = np.where(ends_word, graph.symbol_words[arcs[:, SYMBOL]] + 1, 0)
    weight = settings.lm_weight * (arcs.view(np.float32)[:, WEIGHT] - settings.insertion_penalty * ends_word)
    weight = weight + np.where(emits, log_transitions.ravel()[transition.clip(min=0)], 0)

    # A state that an emitting arc enters loops on that arc's pdf.
    loop_states, entering = np.unique(arcs[emits, TARGET], return_index=True)
    loop_pdfs = transition[emits][entering] // slots
    fst = Fst(
        source=np.concatenate([source, loop_states]),
        target=np.concatenate([arcs[:, TARGET], loop_states]),
        ilabel=np.concatenate([ilabel, loop_pdfs + 1]),
        olabel=np.concatenate([olabel, np.zeros_like(loop_pdfs)]),
        weight=np.concatenate([weight, log_transitions[loop_pdfs, 0]]),
        final=settings.lm_weight * graph.final,
    )
    return to_openfst(fst)


def _seconds_and_wer(
    recognise: Callable[[Tensor], list[str]], utterances: Sequence[Utterance], scores: list[Tensor]
) -> tuple[float, float]:
    recognise(scores[0])  # warms caches and loads kernels
    with Stopwatch() as watch:
        hypotheses = {utterance.id: " ".join(recognise(table)) for utterance, table in zip(utterances, scores)}
    references = {utterance.id: utterance.text for utterance in utterances}
    return watch.seconds, corpus_errors(references, hypotheses).wer


def search(model: Model, graph: DecodingGraph, utterances: Sequence[Utterance], scores: list[Tensor]) -> PartRow:
    """Beam search, beside kaldi-decoder on the same graph, scores and beams. Ours also makes lattices."""
    import kaldi_decoder

    settings = SearchSettings(engine="native").suited(model.tree.uses_context)
    decoder = Decoder(graph, model)
    fst = kaldifst.StdConstFst(_as_kaldi_graph(graph, model, settings))
    options = kaldi_decoder.FasterDecoderOptions(settings.beam, settings.max_active, beam_delta=0.05 * settings.beam)
    peer_decoder = kaldi_decoder.FasterDecoder(fst, options)

    def ours(table: Tensor) -> list[str]:
        (states,) = decoder.search_scores(table, np.array([0, len(table)]), settings)
        lattice = states.words(graph, model, settings)
        return [word.label for word in lattice.best(settings.lm_weight, settings.insertion_penalty)]

    def peer(table: Tensor) -> list[str]:
        peer_decoder.decode(kaldi_decoder.DecodableCtc(table.numpy()))
        _, path = peer_decoder.get_best_path()
        _, _, olabels, _ = kaldifst.get_linear_symbol_sequence(path)
        return [graph.words[label - 1] for label in olabels]

    seconds, wer = _seconds_and_wer(ours, utterances, scores)
    peer_seconds, peer_wer = _seconds_and_wer(peer, utterances, scores)
    return _seconds_row(f"Search (WER {wer:.1f}% and {peer_wer:.1f}%)", seconds, "kaldi-decoder", peer_seconds)


def alignment(
    model: Model, utterances: Sequence[Utterance], waves: list[np.ndarray], device: torch.device, repeats: int
) -> PartRow:
    """Words and phones. PocketSphinx uses its own English model, and cannot take words that its lexicon lacks."""
    from pocketsphinx import Decoder as Sphinx

    sphinx = Sphinx(samprate=SAMPLE_RATE, lm=None, bestpath=False, loglevel="FATAL")
    aligner = gmmhmm.Aligner(model, device=device)
    audios, texts, speakers = [], [], []
    for utterance, wave in zip(utterances, waves):
        if all(sphinx.lookup_word(word) for word in utterance.text.lower().split()):
            audios.append(wave)
            texts.append(utterance.text)
            speakers.append(utterance.speaker)

    def sphinx_pass(wave: np.ndarray) -> None:
        sphinx.start_utt()
        sphinx.process_raw((wave * (INT16_SCALE - 1)).astype(np.int16).tobytes(), full_utt=True)
        sphinx.end_utt()

    def peer() -> None:
        for text, wave in zip(texts, audios):
            sphinx.set_align_text(text.lower())
            sphinx_pass(wave)
            if sphinx.hyp():  # phones take a second pass
                sphinx.set_alignment()
                sphinx_pass(wave)

    seconds = median_seconds(lambda: aligner.align_batch(audios, texts, speakers=speakers), repeats)
    return _seconds_row("Alignment", seconds, "PocketSphinx", median_seconds(peer, repeats=1))


def _unadapted_features(utterance: Utterance, model: Model) -> Tensor:
    pipeline = SpeakerPipeline(model, Compute())
    (batch,) = pipeline.batches([pipeline.read([utterance]).results[utterance.id].cepstra])
    return batch.features


def measure(librispeech: Path, run: Path, cache: Path, device: torch.device, repeats: int) -> Iterator[PartRow]:
    """On every fifth utterance of `dev`. A peer that does not import is left out."""
    model = gmmhmm.load(run)
    utterances = read_corpus(librispeech / "dev").utterances[::5]
    waves = [read_audio(utterance, SAMPLE_RATE).samples for utterance in utterances]
    frames = [_unadapted_features(utterance, model) for utterance in utterances]
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    if importlib.util.find_spec("kaldi_native_fbank"):
        yield features(model, waves, device, repeats)
    yield from gaussians(model, torch.cat(frames), device, repeats)
    if importlib.util.find_spec("kaldi_decoder"):
        graph = decoding_graph(model, Language(librispeech / "lm.arpa.gz"), GraphSettings(), cache)
        scores = [all_scores(model.speaker_independent.output, utterance_frames) for utterance_frames in frames]
        yield search(model, graph, utterances, scores)
    if importlib.util.find_spec("pocketsphinx"):
        yield alignment(model, utterances, waves, device, repeats)
    torch.set_num_threads(threads)
