"""Small models with known parameters, and frames drawn from them."""

import numpy as np
import torch

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.settings import TopologySettings
from gmmhmm.acoustic.topology import make_topology
from gmmhmm.acoustic.tree import Tree
from gmmhmm.features.front_end import FrontEnd
from gmmhmm.features.settings import FeatureSettings


def random_gmm(sizes, dimension, seed=0, spread=2.0):
    random, count = np.random.default_rng(seed), sum(sizes)
    weights = np.concatenate([random.dirichlet(np.full(size, 8.0)) for size in sizes])
    arrays = weights, random.normal(0, spread, (count, dimension)), random.uniform(0.5, 1.5, (count, dimension))
    return DiagonalGmm(torch.tensor(sizes), *(torch.from_numpy(array).float() for array in arrays))


def draw(gmm, pdfs, random):
    """A frame from each of `pdfs`."""
    weights = gmm.weights.double().numpy()
    gaussians = np.cumsum(weights).searchsorted(pdfs + random.uniform(1e-4, 1 - 1e-4, len(pdfs)))
    noise = torch.from_numpy(random.normal(size=(len(pdfs), gmm.dimension))).float()
    return gmm.means[gaussians] + noise * gmm.variances[gaussians].sqrt()


def monophone_model(lexicon, dimension=3, seed=0, spread=2.0, **topology_settings):
    topology, transitions = make_topology(lexicon.phones, TopologySettings(**topology_settings))
    tree = Tree.monophone(topology)
    front_end = FrontEnd.spliced(FeatureSettings(sample_rate=16000, cepstra=dimension, delta_order=0), 0)
    gmm = random_gmm([1] * tree.pdf_count, dimension, seed, spread)
    return Model(
        front_end, topology, tree, torch.from_numpy(transitions).float(), gmm, torch.ones(tree.pdf_count), lexicon
    )
