"""Rescoring saved lattices, and sweeping the LM weight and the insertion penalty over them."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from gmmhmm.corpus.outcomes import Outcomes
from gmmhmm.corpus.records import Skipped
from gmmhmm.errors import UserError
from gmmhmm.formats.fields import field_id
from gmmhmm.jobs.run_folder import RunFolder
from gmmhmm.jobs.run_report import Report
from gmmhmm.jobs.transcript_files import write_transcripts
from gmmhmm.lm.ngram.classes import LanguageModel
from gmmhmm.lm.ngram.lookup import NgramTrie, WordScorer, WordTokens
from gmmhmm.lm.vocabulary import NO_WORD
from gmmhmm.paths import list_files
from gmmhmm.progress import progress_bar
from gmmhmm.report.scoring import WordErrors, corpus_errors
from gmmhmm.search.lattice.lattice_files import FOLDER, SavedLattice, read_slf
from gmmhmm.search.lattice.rescoring import rescored

_SUFFIXES = (".slf", ".lat", ".slf.gz", ".lat.gz")
# The sweep that is made unless one is given, about the lattices' own values.
_WEIGHT_FACTORS = (0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3, 1.4)
_PENALTY_STEPS = (-2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0)

Lattices = Mapping[str, SavedLattice]  # by ID as it stands in hyp.txt, and in that order


@dataclass(frozen=True)
class SweepPoint:
    lm_weight: float
    insertion_penalty: float
    wer: float


@dataclass(frozen=True)
class RescoreFindings:
    """The last three are None without references."""

    lm_weight: float
    insertion_penalty: float
    sweep: list[SweepPoint] | None
    wer: float | None
    errors: WordErrors | None


def lattice_paths(where: Path) -> list[Path]:
    """`where` is a decoding run, any folder of lattices, or one lattice."""
    if not where.exists():
        raise UserError(f"{where} does not exist. Check the path.")
    if not where.is_dir():
        return [where]
    folder = where / FOLDER if (where / FOLDER).is_dir() else where
    paths = [folder / name for name in list_files(folder) if name.lower().endswith(_SUFFIXES)]
    if not paths:
        raise UserError(f"{where} holds no .slf lattices. Make them with `gmmhmm decode lattices=true`.")
    return paths


def rescore(
    paths: Sequence[Path],
    folder: RunFolder,
    *,
    model: LanguageModel | None,
    references: Mapping[str, str] | None,
    weights: Sequence[float] | None,
    penalties: Sequence[float] | None,
    encoding: str | None = None,
) -> Report[RescoreFindings]:
    """Write the transcripts for the best pair of weight and penalty, and the report."""
    loaded = _load(paths, model, encoding)
    lattices = loaded.results
    first = next(iter(lattices.values()))
    if references is None:
        sweep = None
        weight = weights[0] if weights else first.lm_weight
        penalty = penalties[0] if penalties else first.insertion_penalty
    else:
        sweep = _sweep(lattices, references, weights, penalties)
        chosen = _best_point(sweep, first)
        weight = chosen.lm_weight
        penalty = chosen.insertion_penalty

    best = {name: saved.lattice.best(weight, penalty) for name, saved in lattices.items()}
    write_transcripts(folder.files, best)
    hypotheses = {name: " ".join(word.label for word in words) for name, words in best.items()}
    errors = None if references is None else corpus_errors(references, hypotheses)
    report = Report(
        counts={"utterances": len(paths), "rescored": len(lattices), "skipped": len(loaded.skipped)},
        findings=RescoreFindings(weight, penalty, sweep, wer=round(errors.wer, 2) if errors else None, errors=errors),
        warnings=_warnings(lattices, references, model),
        skipped=loaded.skipped,
    )
    return folder.finish(report)


def _load(paths: Sequence[Path], model: LanguageModel | None, encoding: str | None) -> Outcomes[SavedLattice]:
    """The lattices, rescored by `model` if there is one. It is an error if none can be read."""
    lattices: dict[str, SavedLattice] = {}
    skipped = []
    trie = model and NgramTrie.of(model)
    with progress_bar("rescore", len(paths), "lattice") as bar:
        for path in paths:
            bar.update()
            try:
                saved = read_slf(path, encoding)
            except UserError as error:
                skipped.append(Skipped(path.stem, str(error)))
                continue
            if field_id(saved.id) in lattices:
                skipped.append(Skipped(saved.id, f"duplicate ID: {path} repeats an earlier lattice's; remove one"))
                continue
            if model and trie:
                scorer = WordScorer(trie, WordTokens.of(model, saved.lattice.words))
                lattice = rescored(saved.lattice, scorer, saved.lm_weight, saved.insertion_penalty)
                saved = replace(saved, lattice=lattice)
            lattices[field_id(saved.id)] = saved
    if not lattices:
        raise UserError(f"No lattice could be read. {skipped[0].reason}")
    return Outcomes({name: lattices[name] for name in sorted(lattices)}, skipped)


def _sweep(
    lattices: Lattices,
    references: Mapping[str, str],
    weights: Sequence[float] | None,
    penalties: Sequence[float] | None,
) -> list[SweepPoint]:
    first = next(iter(lattices.values()))
    if not lattices.keys() & references.keys():
        raise UserError(f"ref= has none of the lattices' utterance IDs, such as {first.id}. Give their corpus.")
    weights = weights or [round(first.lm_weight * factor, 6) for factor in _WEIGHT_FACTORS]
    penalties = penalties or [round(first.insertion_penalty + step, 6) for step in _PENALTY_STEPS]
    points = []
    for weight, penalty in itertools.product(dict.fromkeys(weights), dict.fromkeys(penalties)):
        hypotheses = {name: saved.lattice.text(weight, penalty) for name, saved in lattices.items()}
        points.append(SweepPoint(weight, penalty, wer=round(corpus_errors(references, hypotheses).wer, 2)))
    return points


def _best_point(sweep: Sequence[SweepPoint], searched: SavedLattice) -> SweepPoint:
    """The lowest WER. Among equals, the nearest to the values that the search used."""

    def rank(point: SweepPoint) -> tuple[float, ...]:
        distance = abs(point.lm_weight - searched.lm_weight) + abs(point.insertion_penalty - searched.insertion_penalty)
        return point.wer, distance, point.lm_weight, point.insertion_penalty

    return min(sweep, key=rank)


def _warnings(lattices: Lattices, references: Mapping[str, str] | None, model: LanguageModel | None) -> list[str]:
    warnings = []
    if references is not None and (missing := sorted(references.keys() - lattices.keys())):
        warnings.append(f"{len(missing)} utterances, such as {missing[0]}, have no lattice and count as deleted.")
    if model is not None:
        used: set[str] = set()
        for saved in lattices.values():
            used.update(saved.lattice.words[word] for word in set(saved.lattice.word.tolist()) if word >= 0)
        if unknown := sorted(word for word in used if model.vocabulary.find(word) == NO_WORD):
            warnings.append(f"{len(unknown)} words, such as {unknown[0]}, are not in lm= and were scored as unknown.")
    return warnings
