"""The model that a run ends with."""

import os
from pathlib import Path

from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.storage import save_model
from gmmhmm.jobs.ledger import file_digest
from gmmhmm.jobs.result_files import ResultFiles


def write_model(files: ResultFiles, model: Model, folder: Path) -> None:
    """Save `model`. One that is there already is never replaced, though files that it has lost are restored."""
    if not os.path.lexists(folder):
        save_model(model, folder)
        return
    with files.staging() as staging:
        save_model(model, staging / "model")
        staged = {folder / path.name: path for path in (staging / "model").iterdir()}
        present = [path for path in staged if os.path.lexists(path)]
        if any(file_digest(path) != file_digest(staged[path]) for path in present):
            files.keep(folder, "model")
            return
        for path in staged.keys() - present:
            os.replace(staged[path], path)
