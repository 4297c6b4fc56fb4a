"""The boundaries of one passage, by forward-backward through its phones in a band around where the search put them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gmmhmm.acoustic.refiner import AS_RECORDED, STATES, ConditionModel, PackedGaussians, Refiner
from gmmhmm.acoustic.topology import SILENCE
from gmmhmm.align.refinement.hearing import HeardPassage
from gmmhmm.align.refinement.passages import Passage
from gmmhmm.search.trellis.placement import Band, cell_scores, median_ends

# How far a boundary may move, in frames of 5 ms.
_REACH = 10
_REACH_OF_PAUSE = 40  # into the word beside it, since the search counts a word's echo and a breath as part of it
_SECOND_REACH = 6  # from where the first round put it

_ACOUSTIC_SCALE = 0.1  # frames are far from independent
_OWN_SOUND_WEIGHT = 0.4  # how far a phone's Gaussians move towards the middle of this very utterance of it

_FIT_STRIDE = 8  # frames
_RECORDED_BONUS = 1.0  # nats a frame: a simulated condition must fit clearly better
_LEAST_WEIGHT = 0.2  # of a condition, against that of the best

# A passage may begin or end with speech. Its pause then lies in these frames, which are added at either end.
_PADDING = STATES


class WeightedModel(NamedTuple):
    """A condition's Gaussians, with a passage's features for them."""

    weight: float
    gaussians: PackedGaussians
    features: np.ndarray  # [frames, NARROW], padded

    @classmethod
    def of(cls, condition: ConditionModel, features: np.ndarray, weight: float = 1.0) -> "WeightedModel":
        projected = condition.projected(features)
        gaussians = condition.packed
        padding = np.tile(gaussians.means[STATES * SILENCE + 1], (_PADDING, 1))
        return cls(weight, gaussians, np.concatenate([padding, projected, padding]))


def placed(heard: HeardPassage, refiner: Refiner) -> Passage:
    """The passage with its boundaries placed, or as it is if its phones are too short to be told apart."""
    is_free = _is_free(heard.passage.phones, refiner.is_known.numpy())
    band = first_band(heard, is_free)
    if band is None:
        return heard.passage
    models = _suitable_models(heard, refiner)
    ends = state_ends(heard, band, models)
    if ends is not None:
        ends = _second_round(heard, band, models, ends)
    if ends is None:
        return heard.passage
    times = heard.times(ends[STATES - 1 : -1 : STATES])
    return heard.passage.with_boundaries(np.where(is_free, times, heard.passage.boundaries))


def _is_free(phones: np.ndarray, is_known: np.ndarray) -> np.ndarray:
    """[boundaries]: whether the phones on both sides have models."""
    return is_known[phones[:-1]] & is_known[phones[1:]]


def first_band(heard: HeardPassage, is_free: np.ndarray | bool = True) -> Band | None:
    """Over the padded frames. Each state may lie anywhere that its phone can reach."""
    is_pause = heard.passage.phones == SILENCE
    frames = len(heard.spectrum)
    boundaries = heard.edges[1:-1].round().astype(np.int64)
    earliest = boundaries - is_free * np.where(is_pause[1:], _REACH_OF_PAUSE, _REACH)
    latest = boundaries + is_free * np.where(is_pause[:-1], _REACH_OF_PAUSE, _REACH)
    first = np.append(0, _PADDING + earliest.clip(0, frames))
    end = np.append(_PADDING + latest.clip(0, frames), frames + 2 * _PADDING)
    return Band.of(first.repeat(STATES), end.repeat(STATES))


def state_ends(
    heard: HeardPassage, band: Band, models: Sequence[WeightedModel], earlier_ends: np.ndarray | None = None
) -> np.ndarray | None:
    """The place where each state ends. With `earlier_ends`, each phone's Gaussians move towards its own sound."""
    states = heard.states
    scores = np.zeros(band.offsets[-1], np.float32)
    for model in models:
        means = model.gaussians.means[states]
        if earlier_ends is not None:
            means += _OWN_SOUND_WEIGHT * _own_sounds(model.features, means, earlier_ends + _PADDING)
        scale = np.float32(_ACOUSTIC_SCALE * model.weight)
        scores += scale * cell_scores(band, model.features, states, means, model.gaussians)
    ends = median_ends(band, scores)
    return None if ends is None else ends - _PADDING


def _second_round(
    heard: HeardPassage, band: Band, models: Sequence[WeightedModel], ends: np.ndarray
) -> np.ndarray | None:
    nearest = ends[:-1].round().astype(np.int64) + _PADDING
    first = np.maximum(band.first, np.append(0, nearest - _SECOND_REACH))
    end = np.minimum(band.end, np.append(nearest + _SECOND_REACH, band.end[-1]))
    narrow = Band.of(first, end)
    return narrow and state_ends(heard, narrow, models, earlier_ends=ends)


def _own_sounds(features: np.ndarray, means: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """[states, NARROW]: how the middle of each one's phone differs from its model, shrunk as if by one more frame."""
    edges = ends.round().astype(np.int64).reshape(-1, STATES)[:, :2]
    sums = np.add.reduceat(features, edges.ravel())[::2]
    counts = np.diff(edges).clip(min=1).astype(np.float32)  # of no frames, reduceat gives the next one
    return ((sums - counts * means[1::STATES]) / (counts + 1)).repeat(STATES, axis=0)


def _suitable_models(heard: HeardPassage, refiner: Refiner) -> list[WeightedModel]:
    """The conditions that the passage sounds like, weighted by how well a frame fits each."""
    conditions = list(refiner.conditions.values())
    if len(conditions) == 1:
        return [WeightedModel.of(refiner.conditions[AS_RECORDED], heard.features(wide=False))]
    features = heard.features(wide=True)
    sample = np.ascontiguousarray(features[::_FIT_STRIDE])
    states = heard.states_of_frames(heard.even_ends(), _FIT_STRIDE)
    fits = np.array([condition.fit(sample, states) for condition in conditions])
    fits[0] += _RECORDED_BONUS
    weights = np.exp(fits - fits.max())
    weights[weights < _LEAST_WEIGHT] = 0
    weights /= weights.sum()
    return [WeightedModel.of(condition, features, weight) for condition, weight in zip(conditions, weights) if weight]
