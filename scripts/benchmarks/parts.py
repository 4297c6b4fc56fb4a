"""Features, Gaussian scores, search and alignment, each beside its peer on one thread."""

import importlib.util
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from benchmarks.harness import median_seconds

import gmmhmm
from gmmhmm.acoustic.scorer import lazy_scorer, score_column
from gmmhmm.audio.reading import read_audio
from gmmhmm.corpus.reader import read_corpus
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
from gmmhmm.search.trellis.posteriors import all_scores
from gmmhmm.speakers.pipeline import make_parts, read_speaker

Row = tuple[str, str, str, str]  # job, gmmhmm, peer, ratio


def _row(job: str, ours: float, peer: str, theirs: float) -> Row:
    return job, f"{ours:.2f} s", f"{peer} {theirs:.2f} s", f"{theirs / ours:.1f}×"


def _waited(result: object, device: torch.device) -> object:
    if device.type == "cuda":
        torch.cuda.synchronize(device)
    return result


def features(model, waves, device, repeats) -> Row:
    import kaldi_native_fbank as knf

    samples = [(wave * 32768).tolist() for wave in waves]

    def peer() -> None:
        options = knf.MfccOptions()
        options.frame_opts.dither = 0
        for wave in samples:
            computer = knf.OnlineMfcc(options)
            computer.accept_waveform(16000, wave)
            computer.input_finished()

    ours = median_seconds(lambda: _waited(mfcc(waves, model.front_end.settings, device), device), repeats)
    return _row("MFCCs", ours, "kaldi-native-fbank", median_seconds(peer, repeats))


def gaussians(model, frames, device, repeats) -> Iterator[Row]:
    gmm, frames = model.output, frames[:1024].to(device)
    rows = gmm.to(device).natural[0]
    block, product = torch.cat([frames, frames**2], 1)[:256], torch.empty(256, len(rows), device=device)
    flops = 2 * rows.numel() / 1e9
    peak = 256 * flops / median_seconds(lambda: _waited(torch.mm(block, rows.T, out=product), device), 10 * repeats)
    jobs = {"all at once": lambda: _waited(all_scores(gmm, frames), device)}
    if device.type == "cpu":
        scorer, column = lazy_scorer(gmm, frames), np.empty(len(frames), np.float32)
        jobs["on demand"] = lambda: [score_column(scorer, pdf, column) for pdf in range(gmm.pdf_count)]
    for name, job in jobs.items():
        rate = len(frames) * flops / median_seconds(job, repeats)
        yield f"Gaussian scores, {name}", f"{rate:.0f} GFLOP/s", f"torch.mm {peak:.0f} GFLOP/s", f"{rate / peak:.0%}"


def _as_kaldi_graph(graph: DecodingGraph, model, settings: SearchSettings):
    """Self-loops and transition probabilities made explicit, and weights on the acoustic scale."""
    arcs, slots, table = graph.arcs, model.transitions.shape[1], model.log_transitions
    kind, ends_word = arcs[:, KIND], arcs[:, SYMBOL] >= 0
    weight = settings.lm_weight * (arcs.view(np.float32)[:, WEIGHT] - settings.insertion_penalty * ends_word)
    staying, first = np.unique(arcs[kind >= 0, TARGET], return_index=True)
    pdfs = kind[kind >= 0][first] // slots
    columns = [
        (np.repeat(np.arange(len(graph.final)), np.diff(graph.arc_offsets)), staying),
        (arcs[:, TARGET], staying),
        (np.where(kind >= 0, kind // slots + 1, 0), pdfs + 1),
        (np.where(ends_word, graph.symbol_words[arcs[:, SYMBOL]] + 1, 0), 0 * pdfs),
        (weight + np.where(kind >= 0, table.ravel()[kind.clip(min=0)], 0), table[pdfs, 0]),
    ]
    return to_openfst(Fst(*map(np.concatenate, columns), settings.lm_weight * graph.final))


def search(model, graph, utterances, scores) -> Row:
    """The same graph, scores and beams. Ours also makes lattices."""
    import kaldi_decoder
    import kaldifst

    settings = SearchSettings(engine="native").suited(model.tree.uses_context)
    fst = kaldifst.StdConstFst(_as_kaldi_graph(graph, model, settings))
    options = kaldi_decoder.FasterDecoderOptions(settings.beam, settings.max_active, beam_delta=0.05 * settings.beam)
    decoder, peer = Decoder(graph, model), kaldi_decoder.FasterDecoder(fst, options)

    def ours(table: torch.Tensor) -> list[str]:
        lattice = decoder.search_scores(table, np.array([0, len(table)]), settings)[0].words(graph, model, settings)
        return [word.label for word in lattice.best(settings.lm_weight, settings.insertion_penalty)]

    def theirs(table: torch.Tensor) -> list[str]:
        peer.decode(kaldi_decoder.DecodableCtc(table.numpy()))
        return [graph.words[label - 1] for label in kaldifst.get_linear_symbol_sequence(peer.get_best_path()[1])[2]]

    results = []
    for function in (ours, theirs):
        function(scores[0])
        started = time.perf_counter()
        heard = {utterance.id: " ".join(function(table)) for utterance, table in zip(utterances, scores)}
        results.append((time.perf_counter() - started, corpus_errors({u.id: u.text for u in utterances}, heard).wer))
    (seconds, wer), (peer_seconds, peer_wer) = results
    return _row(f"Search (WER {wer:.1f}% and {peer_wer:.1f}%)", seconds, "kaldi-decoder", peer_seconds)


def alignment(model, utterances, waves, device, repeats) -> Row:
    """Words and phones. PocketSphinx uses its own English model, and cannot take words that its lexicon lacks."""
    from pocketsphinx import Decoder as Sphinx

    sphinx, aligner = (
        Sphinx(samprate=16000, lm=None, bestpath=False, loglevel="FATAL"),
        gmmhmm.Aligner(model, device=device),
    )
    chosen = [(u, w) for u, w in zip(utterances, waves) if all(map(sphinx.lookup_word, u.text.lower().split()))]

    def listen(wave: np.ndarray) -> None:
        sphinx.start_utt()
        sphinx.process_raw((wave * 32767).astype(np.int16).tobytes(), full_utt=True)
        sphinx.end_utt()

    def peer() -> None:
        for utterance, wave in chosen:
            sphinx.set_align_text(utterance.text.lower())
            listen(wave)
            if sphinx.hyp():
                sphinx.set_alignment()
                listen(wave)

    texts, speakers = [u.text for u, _ in chosen], [u.speaker for u, _ in chosen]
    ours = median_seconds(lambda: aligner.align_batch([w for _, w in chosen], texts, speakers=speakers), repeats)
    return _row("Alignment", ours, "PocketSphinx", median_seconds(peer, 1))


def measure(librispeech: Path, run: Path, cache: Path, device: torch.device, repeats: int) -> Iterator[Row]:
    """On every fifth utterance of `dev`. A peer that does not import is left out."""
    model, utterances = gmmhmm.load(run), read_corpus(librispeech / "dev").utterances[::5]
    waves = [read_audio(utterance, 16000).samples for utterance in utterances]
    cepstra = [read_speaker([utterance], model, Compute())[0].cepstra for utterance in utterances]
    frames = [make_parts([own], model, Compute())[0].unadapted for own in cepstra]
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    if importlib.util.find_spec("kaldi_native_fbank"):
        yield features(model, waves, device, repeats)
    yield from gaussians(model, torch.cat(frames), device, repeats)
    if importlib.util.find_spec("kaldi_decoder"):
        graph = decoding_graph(model, Language(librispeech / "lm.arpa.gz"), GraphSettings(), cache)
        yield search(model, graph, utterances, [all_scores(model.speaker_independent.output, own) for own in frames])
    if importlib.util.find_spec("pocketsphinx"):
        yield alignment(model, utterances, waves, device, repeats)
    torch.set_num_threads(threads)
