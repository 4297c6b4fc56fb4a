"""The record that each pass leaves, in the checkpoint and under `passes` in the report."""

from collections.abc import Sequence
from typing import Any

# What one pass reports of its update. The keys depend on its kind, and JSON must be able to hold the values.
Diagnostics = dict[str, Any]

# In this order: stage, kind, the pass's diagnostics, pdfs, gaussians, bytes_reduced and seconds.
PassRecord = dict[str, Any]

_HEADLINE_FIGURES = ("pdfs", "gaussians", "likelihood", "valid_likelihood", "loss", "valid_loss", "valid_wer")


def stage_summary(history: Sequence[PassRecord], stage_name: str) -> dict[str, float]:
    """The latest of each headline figure in one stage, then its number of `passes` and their `seconds`."""
    records = [record for record in history if record["stage"] == stage_name]
    summary = {key: record[key] for record in records for key in _HEADLINE_FIGURES if key in record}
    summary["passes"] = len(records)
    summary["seconds"] = round(sum(record["seconds"] for record in records), 2)
    return summary
