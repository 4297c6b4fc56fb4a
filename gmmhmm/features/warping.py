"""Vocal tract length normalisation, with each warp of the frequency axis as a linear map of the features."""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from gmmhmm.errors import UserError
from gmmhmm.features.front_end import FrontEnd
from gmmhmm.features.mfcc import cepstral_basis, mel_filters
from gmmhmm.features.settings import FeatureSettings

WARP_FACTORS = tuple(percent / 100 for percent in range(80, 125, 2))  # a speaker's frequencies over the model's

_KNEE = 0.85  # of the top frequency; above it the warp bends so that the band keeps its edge
_MEL_BREAK_HZ = 700
_FIT_TOLERANCE = 1e-5


def cepstral_warp(settings: FeatureSettings, factor: float) -> Tensor:
    """[cepstra, cepstra]: reads the smooth spectrum that cepstra describe at `factor` times each filter's centre."""
    basis = cepstral_basis(settings).double().numpy()
    places = np.append(0, _warped_centres(settings, factor))
    cosines = np.cos(np.pi / settings.mel_bins * np.outer(places + 0.5, np.arange(settings.cepstra)))
    at_first_filter, at_warped_centres = cosines[0], cosines[1:]
    # Each column of the basis is a cosine times a gain, which its first row reveals. The columns are orthogonal, so
    # dividing by their squared norms inverts the transform, and the cosines then extend it between the filters.
    to_warped_spectrum = at_warped_centres * basis[0] / at_first_filter / np.square(basis).sum(0)
    warp = basis.T @ to_warped_spectrum
    if settings.energy:  # a warp leaves the energy as it is
        warp[0] = np.eye(settings.cepstra)[0]
    return torch.from_numpy(warp)


def _warped_centres(settings: FeatureSettings, factor: float) -> np.ndarray:
    """[mel bins]: where the warp takes each filter's centre, counted in filters. 2.5 is midway from 2 to 3."""
    top = settings.top_hz
    knee = _KNEE * top / max(factor, 1)
    centres = mel_filters(settings).centres.double().numpy()
    warped = np.interp(centres, [0, knee, top], [0, factor * knee, top])
    mels = np.log1p(centres / _MEL_BREAK_HZ)  # but for a constant factor, which cancels
    warped_mels = np.log1p(warped / _MEL_BREAK_HZ)
    return (warped_mels - mels[0]) / (mels[1] - mels[0])


@lru_cache(maxsize=4)
def warp_transforms(front_end: FrontEnd) -> Tensor:
    """[factors, D, D + 1]: for each of WARP_FACTORS, what warping every frame's cepstra does to the features."""
    settings = front_end.settings
    projection = front_end.transform
    each_frame = torch.eye(2 * front_end.context + 1, dtype=torch.float64)
    warped_projections = torch.stack(
        [projection @ torch.kron(each_frame, cepstral_warp(settings, factor)) for factor in WARP_FACTORS]
    )
    transforms = warped_projections @ torch.linalg.pinv(projection)
    # The fit is exact only if the projection keeps everything that a warp mixes, as deltas do and LDA does not.
    is_exact = torch.allclose(transforms @ projection, warped_projections, atol=_FIT_TOLERANCE)
    if settings.normalise_variance or not is_exact:
        raise UserError(
            "adaptation=vtln needs cepstra and their deltas, with no LDA and no features.normalise_variance. "
            "Do without those, or use adaptation=fmllr."
        )
    return torch.nn.functional.pad(transforms, (0, 1))  # with a bias of zero


def warp_factor(front_end: FrontEnd, transform: Tensor) -> float:
    """The factor that a speaker's transform stands for."""
    distances = (warp_transforms(front_end) - transform).square().sum((1, 2))
    return WARP_FACTORS[int(distances.argmin())]
