"""Common spatial patterns (Ramoser 2000), in each band of a filter bank (Ang 2012)."""

import numpy as np
import torch
from scipy.linalg import eigh
from torch import Tensor

from rolandic.models.base import Fitted
from rolandic.models.examples import Examples
from rolandic.models.stages.geometry import covariance


def csp_filters(target: np.ndarray, rest: np.ndarray, count: int) -> np.ndarray:
    """`[count, channels]` filters for two mean covariances, from the two ends of their joint spectrum in turn."""
    _, vectors = eigh(target, target + rest)
    n = len(target)
    return vectors[:, [n - 1 - k // 2 if k % 2 == 0 else k // 2 for k in range(count)]].T


class FilterBankCSP(Fitted):
    """Maps `[batch, bands, channels, samples]` to `[batch, bands, n_filters, samples]`.

    With more than two classes, each gets its own filters against the rest.

    Args:
        bands: How many bands come in.
        channels: How many channels come in.
        classes: How many classes there are.
        pairs: Filters from each end of the spectrum, as far as the channels allow.
        shrinkage: Of each trial's covariance; by default the oracle approximating amount.
    """

    filters: Tensor

    def __init__(self, bands: int, channels: int, classes: int, pairs: int = 2, shrinkage: float | None = None) -> None:
        super().__init__()
        self.problems, self.per_problem = 1 if classes == 2 else classes, min(2 * pairs, channels)
        self.n_filters, self.shrinkage = self.problems * self.per_problem, shrinkage
        self.register_buffer("filters", torch.ones(bands, self.n_filters, channels))

    def fit(self, examples: Examples) -> None:
        """Learn the filters from training trials."""
        self.fit_covariances(examples.map(lambda x: covariance(x, self.shrinkage)), examples.y)

    def fit_covariances(self, covariances: Tensor, y: Tensor) -> None:
        """Learn the filters from each trial's covariances `[n, bands, channels, channels]`."""
        filters = []
        for label in range(self.problems):
            target, rest = (covariances[mask].mean(0).double().numpy() for mask in (y == label, y != label))
            filters.append([csp_filters(a, b, self.per_problem) for a, b in zip(target, rest, strict=True)])
        self.filters = torch.tensor(np.concatenate(filters, axis=1)).to(self.filters)

    def forward(self, x: Tensor) -> Tensor:
        """Filter each band."""
        return self.filters @ x
