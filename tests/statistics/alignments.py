"""Occupancies for the tests of statistics."""

import numpy as np

from gmmhmm.statistics.occupancy import SparseOccupancy


def hard_occupancy(pdfs, pdf_count):
    """Each frame wholly in its one pdf."""
    return SparseOccupancy(
        frames=np.arange(len(pdfs), dtype=np.int32),
        classes=pdfs.astype(np.int32),
        weights=np.ones(len(pdfs), np.float32),
        shape=(len(pdfs), pdf_count),
    )
