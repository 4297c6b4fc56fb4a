"""Rescoring saved lattices, and sweeping the LM weight and the insertion penalty over them."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import asdict, astuple, replace
from pathlib import Path
from typing import Any

from gmmhmm.corpus.records import Skipped
from gmmhmm.errors import UserError
from gmmhmm.formats.fields import field_id
from gmmhmm.jobs.decode import write_transcripts
from gmmhmm.jobs.run_folder import write_report
from gmmhmm.lm.ngram.classes import LanguageModel
from gmmhmm.lm.vocabulary import NO_WORD
from gmmhmm.paths import list_files
from gmmhmm.progress import progress_bar
from gmmhmm.report.scoring import corpus_errors
from gmmhmm.search.lattice.lattice_files import FOLDER, SavedLattice, read_slf
from gmmhmm.search.lattice.rescoring import rescored

_SUFFIXES = (".slf", ".lat", ".slf.gz", ".lat.gz")
# The sweep that is made unless one is given, about the lattices' own values.
_WEIGHT_FACTORS = (0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3, 1.4)
_PENALTY_STEPS = (-2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0)


def lattice_paths(where: Path) -> list[Path]:
    """`where` is a decoding run, any folder of lattices, or one lattice."""
    if not where.exists():
        raise UserError(f"{where} does not exist. Check the path.")
    if not where.is_dir():
        return [where]
    folder = where / FOLDER if (where / FOLDER).is_dir() else where
    if paths := [folder / name for name in list_files(folder) if name.lower().endswith(_SUFFIXES)]:
        return paths
    raise UserError(f"{where} holds no .slf lattices. Make them with `gmmhmm decode lattices=true`.")


def load_lattices(
    paths: Sequence[Path], model: LanguageModel | None, encoding: str | None = None
) -> tuple[list[SavedLattice], list[Skipped]]:
    """The lattices in order of ID, rescored by `model` if there is one; and the files that could not be used."""
    loaded: dict[str, SavedLattice] = {}
    skipped = []
    with progress_bar("rescore", len(paths), "lattice") as bar:
        for path in paths:
            bar.update()
            try:
                saved = read_slf(path, encoding)
            except UserError as error:
                skipped.append(Skipped(path.stem, str(error)))
                continue
            if field_id(saved.id) in loaded:
                skipped.append(Skipped(saved.id, f"duplicate ID: {path} repeats an earlier lattice's; remove one"))
                continue
            if model is not None:
                saved = replace(saved, lattice=rescored(saved.lattice, model, saved.lm_weight, saved.insertion_penalty))
            loaded[field_id(saved.id)] = saved
    if not loaded:
        raise UserError(f"No lattice could be read. {skipped[0].reason}")
    return [loaded[name] for name in sorted(loaded)], skipped


def sweep(
    lattices: Sequence[SavedLattice],
    references: Mapping[str, str],
    weights: Sequence[float] | None,
    penalties: Sequence[float] | None,
) -> list[dict[str, float]]:
    """The WER at each pair of weight and penalty."""
    if not any(field_id(saved.id) in references for saved in lattices):
        raise UserError(f"ref= has none of the lattices' utterance IDs, such as {lattices[0].id}. Give their corpus.")
    weights = weights or [round(lattices[0].lm_weight * factor, 6) for factor in _WEIGHT_FACTORS]
    penalties = penalties or [round(lattices[0].insertion_penalty + step, 6) for step in _PENALTY_STEPS]
    rows = []
    for weight, penalty in itertools.product(dict.fromkeys(weights), dict.fromkeys(penalties)):
        errors = corpus_errors(references, {field_id(s.id): s.lattice.text(weight, penalty) for s in lattices})
        rows.append({"lm_weight": weight, "insertion_penalty": penalty, "wer": round(errors.wer, 2)})
    return rows


def rescore(
    paths: Sequence[Path],
    model: LanguageModel | None,
    references: Mapping[str, str] | None,
    weights: Sequence[float] | None,
    penalties: Sequence[float] | None,
    out: Path,
    encoding: str | None = None,
) -> dict[str, Any]:
    """Write the transcripts for the best pair of weight and penalty, and return the report."""
    lattices, skipped = load_lattices(paths, model, encoding)
    own_weight, own_penalty = lattices[0].lm_weight, lattices[0].insertion_penalty
    weight, penalty = weights[0] if weights else own_weight, penalties[0] if penalties else own_penalty
    findings: dict[str, Any] = {}
    warnings = []
    if references is not None:
        findings["sweep"] = sweep(lattices, references, weights, penalties)
        # Among equals, stay near the values that the search used.
        _, _, weight, penalty = min(
            (wer, abs(w - own_weight) + abs(p - own_penalty), w, p) for w, p, wer in map(dict.values, findings["sweep"])
        )
    best = {field_id(saved.id): saved.lattice.best(weight, penalty) for saved in lattices}
    write_transcripts(out, {name: [astuple(word) for word in words] for name, words in best.items()})
    if references is not None:
        errors = corpus_errors(references, {name: " ".join(w.label for w in words) for name, words in best.items()})
        findings |= {"wer": round(errors.wer, 2), "errors": asdict(errors)}
        if missing := sorted(references.keys() - best.keys()):
            warnings.append(f"{len(missing)} utterances, such as {missing[0]}, have no lattice and count as deleted.")
    if model is not None:
        used = {s.lattice.words[word] for s in lattices for word in set(s.lattice.word.tolist()) if word >= 0}
        if unknown := sorted(word for word in used if model.vocabulary.find(word) == NO_WORD):
            warnings.append(f"{len(unknown)} words, such as {unknown[0]}, are not in lm= and were scored as unknown.")
    counts = {"utterances": len(paths), "rescored": len(lattices), "skipped": len(skipped)}
    report = {"counts": counts, "lm_weight": weight, "insertion_penalty": penalty, **findings, "warnings": warnings}
    return write_report(out, report, skipped)
