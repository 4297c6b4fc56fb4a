"""Gaussians for spoken noise, where training has met too little of it.

It stands for words that have no pronunciation. A corpus with none leaves it one Gaussian of all the frames, which fits
so badly that an unknown word would shrink to a few frames and leave its sound to its neighbours.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import torch

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.topology import is_speech, unheard_noise_pdfs

_DEPTH = 1  # questions below each root: up to two Gaussians for each state of each phone


def with_spoken_noise(model: Model) -> Model:
    """The model, in which each state of a spoken noise that was seldom heard is a mixture of all speech."""
    noise_pdfs = unheard_noise_pdfs(model.pdf_phones, model.occupancy.numpy())
    if not len(noise_pdfs) or not isinstance(model.output, DiagonalGmm):
        return model
    changed: dict[str, Any] = {
        role: _with_any_speech(output, noise_pdfs, model)
        for role, output in model.outputs.items()
        if isinstance(output, DiagonalGmm)
    }
    return replace(model, **changed)


def _with_any_speech(gmm: DiagonalGmm, noise_pdfs: np.ndarray, model: Model) -> DiagonalGmm:
    owners = gmm.owners.numpy()
    _, first_members, groups = np.unique(model.tree.branches(_DEPTH)[owners], return_index=True, return_inverse=True)
    is_of_speech = torch.from_numpy(is_speech(model.pdf_phones[owners[first_members]]))
    merged = gmm.merged(torch.from_numpy(groups), gmm.weights * model.log_priors.exp()[gmm.owners])
    masses, means, variances = (values[is_of_speech].float() for values in merged)
    any_speech = {"weights": masses / masses.sum(), "means": means, "variances": variances}

    is_kept = ~np.isin(owners, noise_pdfs)
    new_owners = np.concatenate([owners[is_kept], noise_pdfs.repeat(len(means))])
    in_order_of_pdf = torch.from_numpy(np.argsort(new_owners, kind="stable"))
    parameters = {
        name: torch.cat([gmm.tensors()[name][torch.from_numpy(is_kept)], *[added] * len(noise_pdfs)])[in_order_of_pdf]
        for name, added in any_speech.items()
    }
    return DiagonalGmm(sizes=torch.from_numpy(np.bincount(new_owners)), **parameters)
