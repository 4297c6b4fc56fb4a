"""Tables of scores: of the pdfs that each utterance needs, or of all."""

import itertools

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm, Mixtures
from gmmhmm.acoustic.output import Output
from gmmhmm.acoustic.table_kernel import fill_table
from gmmhmm.kernels.backends import Backend, chosen_backend
from gmmhmm.kernels.transfer import on_device

UNWANTED = -1  # in place of a column's pdf

_SCORE_BLOCK = 1 << 25  # Gaussian scores that the references hold at once


def all_scores(output: Output, features: Tensor, *, backend: Backend = "auto") -> Tensor:
    """Log-likelihoods [N, pdfs] of `features` [N, dimension], on their device."""
    if _uses_triton(output, features, backend):
        every_pdf = np.arange(output.pdf_count)[None]
        return chosen_scores(output, features, np.array([0, len(features)]), every_pdf, backend=backend).squeeze(0)
    block_frames = 1 + _SCORE_BLOCK // output.component_count
    return torch.cat([output.score(block) for block in features.split(block_frames)])


def chosen_scores(
    output: Output,
    features: Tensor,
    offsets: np.ndarray,
    pdfs: np.ndarray,
    *,
    scale: float = 1.0,
    backend: Backend = "auto",
) -> Tensor:
    """Each utterance's log-likelihoods under pdfs of its own. Nothing waits for the device.

    Args:
        output: Gives the scores.
        features: float32 [N, dimension], the utterances end to end.
        offsets: [B + 1], where each utterance's frames start.
        pdfs: [B, C], the pdf of each column, or `UNWANTED`. Neighbours that are the same are scored once.
        scale: Multiplies the scores.
        backend: Only mixtures have a Triton kernel, and only diagonal ones a numba kernel.

    Returns:
        [B, longest, C], on the device of `features`. The padding and the unwanted columns hold anything.
    """
    if pdfs.max(initial=UNWANTED) >= output.pdf_count:
        raise ValueError(f"pdf {pdfs.max()} is wanted, but there are {output.pdf_count}")
    if _uses_triton(output, features, backend):
        from gmmhmm.acoustic import triton_kernels

        assert isinstance(output, Mixtures)
        return triton_kernels.chosen_scores(output, features, offsets, pdfs, scale)

    scores = features.new_empty(len(pdfs), int(np.diff(offsets).max()), pdfs.shape[1])
    if isinstance(output, DiagonalGmm) and chosen_backend(backend, features.device) == "numba":
        _fill_with_numba(output, features, offsets, pdfs, scale, scores)
    else:
        _fill_with_torch(output, features, offsets, pdfs, scale, scores)
    return scores


def scoring_ranks(output: Output) -> np.ndarray:
    """[pdfs]: the place of each in the order in which they are scored. Columns in that order are written together."""
    if not isinstance(output, Mixtures):
        return np.arange(output.pdf_count)
    return np.argsort(np.argsort(output.sizes.numpy(), kind="stable"))


def _uses_triton(output: Output, features: Tensor, backend: Backend) -> bool:
    is_triton = chosen_backend(backend, features.device) == "triton"
    return is_triton and isinstance(output, Mixtures) and features.dtype == output.means.dtype == torch.float32


def _fill_with_torch(
    output: Output, features: Tensor, offsets: np.ndarray, pdfs: np.ndarray, scale: float, scores: Tensor
) -> None:
    """The reference."""
    for table, wanted, (first, end) in zip(scores.unbind(), pdfs, itertools.pairwise(offsets.tolist())):
        distinct, places = np.unique(wanted.clip(min=0), return_inverse=True)
        blocks = features.narrow(0, first, end - first).split(1 + _SCORE_BLOCK // output.component_count)
        by_pdf = torch.cat([output.score_pdfs(block, distinct) for block in blocks])
        table.narrow(0, 0, end - first).copy_(by_pdf.index_select(1, on_device(places, scores.device)) * scale)


def _fill_with_numba(
    gmm: DiagonalGmm, features: Tensor, offsets: np.ndarray, pdfs: np.ndarray, scale: float, scores: Tensor
) -> None:
    frames = features.contiguous().numpy()
    for table, wanted, (first, end) in zip(scores.numpy(), pdfs, itertools.pairwise(offsets.tolist())):
        columns = np.flatnonzero(wanted != UNWANTED)
        if len(columns):
            fill_table(gmm, frames[first:end], wanted[: columns[-1] + 1].clip(min=0), scale, table)
