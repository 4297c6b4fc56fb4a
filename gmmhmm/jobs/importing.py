"""Storing another tool's model as one of ours."""

from dataclasses import dataclass

from gmmhmm.acoustic.importers.conversion import Converted
from gmmhmm.acoustic.storage import model_digest
from gmmhmm.jobs.model_files import write_model
from gmmhmm.jobs.run_folder import RunFolder
from gmmhmm.jobs.run_report import Report


@dataclass(frozen=True)
class ImportFindings:
    notes: list[str]  # what was found where, and what was assumed


def store_imported(converted: Converted, folder: RunFolder) -> Report[ImportFindings]:
    """The model, which has its lexicon by now, goes where that of a training run does."""
    model = converted.model
    target = folder.out / "model"
    folder.claim_to_resume({"model": model_digest(model)}, [target])
    write_model(folder.files, model, target)
    counts: dict[str, float] = {
        "phones": len(model.topology.phones),
        "pdfs": model.tree.pdf_count,
        "gaussians": model.output.component_count,
        "words": len(model.lexicon.entries),
    }
    findings = ImportFindings(converted.notes)
    return folder.finish(Report(counts=counts, findings=findings, warnings=converted.warnings, skipped=[]))
