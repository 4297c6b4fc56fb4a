"""Discrete outputs: a frame is replaced by its nearest code words, and each pdf is a table of their probabilities."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import torch
from torch import Tensor

from gmmhmm.acoustic.output import Output
from gmmhmm.kernels.precision import exact_products

_BLOCK = 8192  # points whose distances are held at once


def nearest(points: Tensor, centres: Tensor) -> Tensor:
    """The number of the centre that is closest to each point."""
    lengths = centres.square().sum(1)
    with exact_products(points.device):
        return torch.cat([torch.addmm(lengths, block, centres.T, alpha=-2).argmin(1) for block in points.split(_BLOCK)])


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
        return self.pdf_count * (self.component_count - self.streams) + self.codebook.numel()

    def is_consistent(self) -> bool:
        shapes = (self.scales.shape, self.log_probabilities.shape[2:])
        return shapes == ((self.dimension,), (len(self.codebook),)) and 0 < self.streams <= self.dimension

    def by_stream(self, vectors: Tensor) -> tuple[Tensor, ...]:
        return vectors.tensor_split(self.streams, 1)

    def quantise(self, features: Tensor) -> Tensor:
        """Code words [N, streams]."""
        placed = self.to(features.device)
        pairs = zip(self.by_stream(features * placed.scales), self.by_stream(placed.codebook * placed.scales))
        return torch.stack([nearest(points, centres) for points, centres in pairs], 1)

    @cached_property
    def _tables(self) -> Tensor:
        return self.log_probabilities.permute(1, 2, 0).contiguous()

    def score(self, features: Tensor) -> Tensor:
        tables, codes = self.to(features.device)._tables.unbind(), self.quantise(features).unbind(1)
        scores = tables[0].index_select(0, codes[0])
        for table, code in zip(tables[1:], codes[1:]):
            scores += table.index_select(0, code)
        return scores

    def sample(self, pdfs: Tensor, generator: torch.Generator) -> Tensor:
        chances = self.log_probabilities[pdfs].exp().flatten(0, 1)
        codes = torch.multinomial(chances, 1, generator=generator).view(len(pdfs), -1)
        return torch.cat([centres[code] for centres, code in zip(self.by_stream(self.codebook), codes.T)], 1)


@dataclass(frozen=True, eq=False)
class Symbols(Discrete):
    """For features that are already the numbers of their code words."""

    @classmethod
    def of(cls, probabilities: Tensor) -> "Symbols":
        symbols = torch.arange(probabilities.shape[1]).to(probabilities)
        return cls(symbols[:, None], symbols.new_ones(1), probabilities.log()[:, None])

    def quantise(self, features: Tensor) -> Tensor:
        return features.long()
