"""A model of any sound at all, against which the fit of a transcript is judged."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.pdf_scores import all_scores
from gmmhmm.acoustic.scorer import Scorer, lazy_scorer, score_column, table_scorer
from gmmhmm.kernels.transfer import on_device

BACKGROUND_DEPTH = 2  # questions below each root: up to four Gaussians for each state of each phone


def scorer_with_background(model: Model, features: Tensor) -> Scorer:
    """A CPU scorer in which the pdf after the model's last is the background."""
    if isinstance(model.output, DiagonalGmm):
        return lazy_scorer(_gaussians_with_background(model), features.cpu())
    scores = all_scores(model.output, features)
    return table_scorer(torch.cat([scores, _mixed_by_priors(model, scores)[:, None]], 1))


def background_scores(model: Model, features: Tensor) -> np.ndarray:
    """The background's log-likelihood of each frame: float32 [N]."""
    scores = np.empty(len(features), np.float32)
    score_column(scorer_with_background(model, features), model.tree.pdf_count, scores)
    return scores


def clear_speech_scores(model: Model, features: Tensor) -> np.ndarray:
    """As `background_scores`, but without whatever simulated conditions the model has learnt."""
    if model.clear_speech is None:
        return background_scores(model, features)
    scores = np.empty(len(features), np.float32)
    score_column(lazy_scorer(model.clear_speech, features), 0, scores)
    return scores


def dense_background_scores(model: Model, features: Tensor) -> Tensor:
    """As `background_scores`, on the device of `features`. Any but diagonal Gaussians need a table of every pdf."""
    if isinstance(model.output, DiagonalGmm):
        return all_scores(_background_gaussians(model), features).flatten()
    return _mixed_by_priors(model, all_scores(model.output, features))


def _mixed_by_priors(model: Model, scores: Tensor) -> Tensor:
    return (scores + on_device(model.log_priors, scores.device)).logsumexp(1)


@lru_cache(maxsize=4)
def _gaussians_with_background(model: Model) -> DiagonalGmm:
    """The model's Gaussians, with the background as one more pdf."""
    gmm = model.output
    assert isinstance(gmm, DiagonalGmm)
    return gmm.followed_by(_background_gaussians(model))


@lru_cache(maxsize=4)
def _background_gaussians(model: Model) -> DiagonalGmm:
    """One pdf, in which the model's Gaussians are merged branch by branch of the tree."""
    gmm = model.output
    assert isinstance(gmm, DiagonalGmm)
    _, pdf_branches = np.unique(model.tree.branches(BACKGROUND_DEPTH), return_inverse=True)
    gaussian_branches = torch.from_numpy(pdf_branches)[gmm.owners]
    gaussian_priors = gmm.weights * model.log_priors.exp()[gmm.owners]
    mass, means, variances = gmm.merged(gaussian_branches, gaussian_priors)
    background = {
        "sizes": torch.tensor([len(mass)]),
        "weights": mass / mass.sum(),
        "means": means,
        "variances": variances,
    }
    return replace(gmm, **{name: background[name].to(tensor) for name, tensor in gmm.tensors().items()})
