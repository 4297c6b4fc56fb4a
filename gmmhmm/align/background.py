"""A model of any sound at all, against which the fit of a transcript is judged."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.scorer import Scorer, lazy_scorer, score_column, table_scorer
from gmmhmm.search.trellis.posteriors import all_scores

_DEPTH = 2  # questions below each root: up to four Gaussians for each state of each phone


@lru_cache(maxsize=4)
def _with_background(model: Model) -> DiagonalGmm:
    """The model's Gaussians, and one more pdf in which they are merged branch by branch."""
    gmm = model.output
    assert isinstance(gmm, DiagonalGmm)
    branches = torch.from_numpy(np.unique(model.tree.branches(_DEPTH), return_inverse=True)[1])
    mass, means, variances = gmm.merged(branches[gmm.owners], gmm.weights * model.log_priors.exp()[gmm.owners])
    more = {"sizes": torch.tensor([len(mass)]), "weights": mass / mass.sum(), "means": means, "variances": variances}
    return replace(gmm, **{name: torch.cat([x, more[name].to(x)]) for name, x in gmm.tensors().items()})


def _from_scores(model: Model, scores: Tensor) -> Tensor:
    return (scores + model.log_priors.to(scores.device)).logsumexp(1)


def scorer_with_background(model: Model, features: Tensor) -> Scorer:
    """A CPU scorer in which the pdf after the model's last is the background."""
    if isinstance(model.output, DiagonalGmm):
        return lazy_scorer(_with_background(model), features.cpu())
    scores = all_scores(model.output, features)
    return table_scorer(torch.cat([scores, _from_scores(model, scores)[:, None]], 1))


def background_scores(model: Model, features: Tensor) -> np.ndarray:
    result = np.empty(len(features), np.float32)
    score_column(scorer_with_background(model, features), model.tree.pdf_count, result)
    return result
