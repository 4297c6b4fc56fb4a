"""The mean error of boundaries against true times: as the search finds them, refined, and calibrated.

Each CORPUS is a folder of speakers' folders, with `true_words.ctm` and `true_phones.ctm` in it. With --calibrate, each
speaker is also aligned by a model that was calibrated on the phones of the others.

usage: python scripts/benchmarks/boundaries.py [--model MODEL] [--calibrate] CORPUS...
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from harness import print_table
from markup import align_all

import gmmhmm
from gmmhmm.acoustic.model import Model
from gmmhmm.align.alignment import Alignment
from gmmhmm.corpus.records import Utterance
from gmmhmm.formats.labels import read_labels
from gmmhmm.report.boundaries import boundary_errors
from gmmhmm.speakers.grouping import by_speaker
from gmmhmm.training.calibration import CorrectedUtterance, learn_calibration

Alignments = dict[Utterance, Alignment]


def aligned(model: Model, utterances: Sequence[Utterance], *, refine: bool = True) -> Alignments:
    results = align_all(gmmhmm.Aligner(model, refine=refine), utterances, [item.text or "" for item in utterances])
    if None in results:
        raise SystemExit(f"{utterances[results.index(None)].id} could not be aligned.")
    return {utterance: result for utterance, result in zip(utterances, results) if result}


def calibrated_by_others(model: Model, refined: Alignments, corpus: Path) -> Alignments:
    phones = read_labels(corpus / "true_phones.ctm")
    results: Alignments = {}
    for own in by_speaker(list(refined)):
        others = [
            CorrectedUtterance(utterance.speaker, alignment, phones[utterance.id])
            for utterance, alignment in refined.items()
            if utterance not in own
        ]
        calibration, _ = learn_calibration(model, others)
        results |= aligned(replace(model, calibration=calibration), own)
    return results


def mean_errors(alignments: Alignments, corpus: Path) -> str:
    figures = []
    for tier in ("words", "phones"):
        found = {utterance.id: getattr(alignment, tier) for utterance, alignment in alignments.items()}
        errors = boundary_errors(read_labels(corpus / f"true_{tier}.ctm"), found)
        assert errors is not None
        figures.append(f"{errors.mean_error_ms:.1f}")
    return " / ".join(figures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpora", nargs="+", type=Path)
    parser.add_argument("--model", default="english")
    parser.add_argument("--calibrate", action="store_true")
    arguments = parser.parse_args()
    model = gmmhmm.load(arguments.model)
    rows = []
    for corpus in arguments.corpora:
        utterances = gmmhmm.read_corpus(corpus).transcribed().utterances
        refined = aligned(model, utterances)
        results = [aligned(model, utterances, refine=False), refined]
        if arguments.calibrate:
            results.append(calibrated_by_others(model, refined, corpus))
        rows.append([corpus.name, *(mean_errors(result, corpus) for result in results)])
    print("Mean error in ms, words / phones:")
    print_table(["Corpus", "Found", "Refined", "Calibrated"][: len(rows[0])], rows)


if __name__ == "__main__":
    main()
