"""The first run after an install, which compiles kernels.

numba compiles one kernel at a time. So while a command compiles those of its search, a second process compiles those
that come after it, and leaves them in the cache. The command never waits for that process, which ends with it.
"""

import threading

from gmmhmm.cli.process import prepare_process
from gmmhmm.runtime.devices import core_count
from gmmhmm.runtime.isolation import Call, isolated
from gmmhmm.runtime.settings import TrainerSettings

_TIMEOUT_SECONDS = 120.0


def compile_ahead(trainer: TrainerSettings) -> None:
    """Start the second process, if there is a core for it and its first kernel is yet to be cached."""
    from gmmhmm.kernels.compilation import awaits_caching
    from gmmhmm.statistics.sparse_kernels import gaussian_posteriors  # which does not import torch

    if (trainer.threads or core_count()) > 1 and awaits_caching(gaussian_posteriors):
        replies = isolated([Call(f"{__name__}:rehearse")], _TIMEOUT_SECONDS)
        threading.Thread(target=list, args=(replies,), daemon=True).start()


def rehearse() -> None:
    """Run the later steps of an alignment, in their order, on next to nothing."""
    prepare_process()
    _adapt()
    _refine()
    _write_sound()


def _adapt() -> None:
    import numpy as np
    import torch

    from gmmhmm.acoustic.mixtures import DiagonalGmm
    from gmmhmm.statistics.affine import affine_stats, estimate_fmllr
    from gmmhmm.statistics.occupancy import SparseOccupancy

    gmm = DiagonalGmm(torch.ones(1).long(), torch.ones(1), means=torch.zeros(1, 2), variances=torch.ones(1, 2))
    features = torch.ones(1, 2)
    pdfs = SparseOccupancy(np.zeros(1, np.int32), np.zeros(1, np.int32), np.ones(1, np.float32), shape=(1, 1))
    stats = affine_stats(gmm, features, pdfs.of_gaussians(gmm, features), np.array([0, 1]), groups=np.array([0]))
    estimate_fmllr(stats[0], gmm, smoothing=1.0)


def _refine() -> None:
    import numpy as np

    from gmmhmm.acoustic.refiner import PANELS, PackedGaussians
    from gmmhmm.features.band_energies import band_energies
    from gmmhmm.features.fine import NARROW, fine_features, fine_settings
    from gmmhmm.features.settings import FeatureSettings
    from gmmhmm.kernels.float32_lanes import LANES
    from gmmhmm.search.trellis.placement import Band, cell_scores, median_ends

    spectrum = band_energies(np.zeros(1000, np.float32), fine_settings(FeatureSettings(sample_rate=16000)))
    fine_features(spectrum, level=np.zeros(spectrum.shape[1]), wide=True)
    frame = np.zeros((1, NARROW), np.float32)
    whitening = np.zeros(PANELS * NARROW * LANES, np.float32)
    gaussians = PackedGaussians(frame, whitening, constants=np.zeros(1, np.float32))
    band = Band(first=np.array([0]), end=np.array([1]), offsets=np.array([0, 1]))
    median_ends(band, cell_scores(band, frame, np.array([0]), gaussians.means, gaussians))


def _write_sound() -> None:
    import numpy as np

    from gmmhmm.report.review.sound import sound_text

    sound_text(np.zeros(1, np.float32))
