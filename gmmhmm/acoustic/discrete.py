"""Discrete outputs: a frame is replaced by its nearest code words, and each pdf is a table of their probabilities."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from gmmhmm.acoustic.output import Output
from gmmhmm.kernels.precision import exact_products
from gmmhmm.kernels.transfer import on_device
from gmmhmm.lazy import cached_property

_BLOCK_POINTS = 8192  # points whose distances are held at once


def nearest(points: Tensor, centres: Tensor) -> Tensor:
    """[N]: the row of `centres` [K, D] that is closest to each of `points` [N, D]."""
    # |p - c|² = |p|² - 2 p·c + |c|², and the first term is the same for every centre.
    squared_norms = centres.square().sum(1)

    def nearest_in(block: Tensor) -> Tensor:
        return torch.addmm(squared_norms, block, centres.T, alpha=-2).argmin(1)

    with exact_products(points.device):
        return torch.cat([nearest_in(block) for block in points.split(_BLOCK_POINTS)])


@dataclass(frozen=True, eq=False)
class Discrete(Output):
    """The features' columns are cut into equal streams, which are quantised apart and taken as independent."""

    kind: ClassVar[str] = "discrete"

    codebook: Tensor  # [code words, dimension]: the streams' codebooks side by side
    scales: Tensor  # [dimension]: of each feature in the distance
    log_probabilities: Tensor  # [pdfs, streams, code words]

    @property
    def pdf_count(self) -> int:
        return len(self.log_probabilities)

    @property
    def streams(self) -> int:
        return self.log_probabilities.shape[1]

    @property
    def component_count(self) -> int:
        return self.streams * len(self.codebook)

    @property
    def dimension(self) -> int:
        return self.codebook.shape[1]

    @property
    def parameter_count(self) -> int:
        free_probabilities = self.component_count - self.streams  # each stream's sum to one
        return self.pdf_count * free_probabilities + self.codebook.numel()

    def is_consistent(self) -> bool:
        scales_fit = self.scales.shape == (self.dimension,)
        tables_fit = self.log_probabilities.shape[2:] == (len(self.codebook),)
        streams_fit = self.streams > 0 and self.streams <= self.dimension
        return scales_fit and tables_fit and streams_fit

    def by_stream(self, vectors: Tensor) -> tuple[Tensor, ...]:
        """Each stream's columns of vectors [N, dimension]."""
        return vectors.tensor_split(self.streams, dim=1)

    def quantise(self, features: Tensor) -> Tensor:
        """The nearest code words [N, streams] to features [N, dimension]."""
        placed = self.to(features.device)
        streams = self.by_stream(features * placed.scales)
        codebooks = self.by_stream(placed.codebook * placed.scales)
        return torch.stack([nearest(points, centres) for points, centres in zip(streams, codebooks)], dim=1)

    @cached_property
    def _tables(self) -> Tensor:
        """[streams, code words, pdfs], so that a frame's scores are whole rows."""
        return self.log_probabilities.permute(1, 2, 0).contiguous()

    def score(self, features: Tensor) -> Tensor:
        return self._look_up(features, self.to(features.device)._tables.unbind())

    def score_pdfs(self, features: Tensor, pdfs: np.ndarray) -> Tensor:
        tables = self.to(features.device)._tables.index_select(2, on_device(pdfs, features.device))
        return self._look_up(features, tables.unbind())

    def _look_up(self, features: Tensor, tables: tuple[Tensor, ...]) -> Tensor:
        """The sum over the streams of each frame's row in the stream's table [code words, pdfs]."""
        codes = self.quantise(features).unbind(1)
        scores = tables[0].index_select(0, codes[0])
        for table, stream_codes in zip(tables[1:], codes[1:]):
            scores += table.index_select(0, stream_codes)
        return scores

    def sample(self, pdfs: Tensor, generator: torch.Generator) -> Tensor:
        probabilities = self.log_probabilities[pdfs].exp().flatten(0, 1)  # [N * streams, code words]
        codes = torch.multinomial(probabilities, num_samples=1, generator=generator).view(len(pdfs), -1)
        codebooks = self.by_stream(self.codebook)
        return torch.cat([centres[stream_codes] for centres, stream_codes in zip(codebooks, codes.T)], dim=1)


@dataclass(frozen=True, eq=False)
class Symbols(Discrete):
    """For features that are already the numbers of their code words."""

    @classmethod
    def of(cls, probabilities: Tensor) -> "Symbols":
        """One stream, from probabilities [pdfs, symbols]."""
        symbols = torch.arange(probabilities.shape[1]).to(probabilities)
        return cls(
            codebook=symbols[:, None], scales=symbols.new_ones(1), log_probabilities=probabilities.log()[:, None]
        )

    def quantise(self, features: Tensor) -> Tensor:
        return features.long()
