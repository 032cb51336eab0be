"""Re-centring covariances, so that each person's or day's mean becomes the identity."""

from collections.abc import Callable
from typing import Literal

import numpy as np

Method = Literal["euclidean", "riemann"]


def matrix_function(matrices: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Apply `function` to the eigenvalues of positive definite matrices `[..., n, n]`."""
    values, vectors = np.linalg.eigh(matrices)
    values = np.maximum(values, 1e-10 * values[..., -1:] + 1e-30)
    return (vectors * function(values)[..., None, :]) @ vectors.swapaxes(-1, -2)


def inverse_sqrt(matrices: np.ndarray) -> np.ndarray:
    """The symmetric matrices `[..., n, n]` that whiten `matrices`."""
    return matrix_function(np.asarray(matrices, np.float64), lambda values: values**-0.5)


class RunningMean:
    """The mean of the covariances seen so far, for alignment that never reads ahead.

    Args:
        method: `euclidean` for the arithmetic mean (He and Wu 2020), `riemann` for steps along geodesics
            (Zanini 2018).
        reference: The mean to start from, `[bands, channels, channels]`.
        count: How many covariances `reference` stands for. At 1 or less it is only a guess at the shape, and takes
            its size from the first covariance, since people and amplifiers differ in power a hundredfold.
        memory: With it, the mean forgets: a new covariance never weighs less than one in `memory`.
    """

    def __init__(self, method: Method, reference: np.ndarray, count: float, memory: float | None = None) -> None:
        self.method, self.count, self.memory = method, count, memory
        self.mean = np.array(reference, np.float64)

    def update(self, covariance: np.ndarray) -> None:
        """Take in one covariance `[bands, channels, channels]`."""
        if self.count <= 1:
            self.mean *= (np.trace(covariance, 0, -2, -1) / np.trace(self.mean, 0, -2, -1))[..., None, None]
        self.count += 1
        weight = 1 / min(self.count, self.memory or np.inf)
        if self.method == "euclidean":
            self.mean += weight * (covariance - self.mean)
            return
        whitening = self.whitening()
        root = self.mean @ whitening
        mean = root @ matrix_function(whitening @ covariance @ whitening, lambda values: values**weight) @ root
        self.mean = (mean + mean.swapaxes(-1, -2)) / 2  # rounding asymmetry would double with each step

    def whitening(self) -> np.ndarray:
        """The matrices `[bands, channels, channels]` that bring the mean to the identity."""
        return inverse_sqrt(self.mean)
