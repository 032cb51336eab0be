"""Transfer through each class's mean covariance. Arrays of them are `[classes, bands, channels, channels]`."""

import numpy as np

from rolandic.signal.alignment import inverse_sqrt, matrix_function

_STEPS = 60
_STIFFNESS = 0.02


def square_root(matrices: np.ndarray) -> np.ndarray:
    """The symmetric square roots of positive definite `[..., n, n]`."""
    return matrix_function(matrices, np.sqrt)


def recentred(means: np.ndarray) -> np.ndarray:
    """Class means, whitened so that their own mean is the identity."""
    whitening = inverse_sqrt(means.mean(0))
    return whitening @ means @ whitening


def procrustes(own: np.ndarray, source: np.ndarray) -> np.ndarray:
    """Orthogonal `U` `[bands, n, n]` that bring `U own U'` near to `source`, both re-centred (Rodrigues 2019).

    It minimises the distance between the logarithms, plus a small penalty on `U - I`, since few classes leave most
    directions free. Shifted to be positive definite, the logarithms make each polar step an improvement.
    """
    eye = np.eye(own.shape[-1])
    logs = np.stack([matrix_function(recentred(means), np.log) for means in (own, source)])
    logs -= np.linalg.eigvalsh(logs)[..., :1, None] * eye
    pull = _STIFFNESS * np.einsum("kbij,kbji->b", *logs)[:, None, None] / len(eye) * eye
    rotation = np.broadcast_to(eye, own.shape[1:])
    for _ in range(_STEPS):
        left, _, right = np.linalg.svd((logs[1] @ rotation @ logs[0]).sum(0) + pull + 1e-12 * eye)
        rotation = left @ right
    return rotation


def blending(own: np.ndarray, source: np.ndarray, share: float) -> np.ndarray:
    """For each class, the map `A` for which `A own A'` is `own` blended with a `share` of `source` (Costa 2018).

    `source` is first moved onto the mean of `own`. Of all such maps, `A` is the one that is symmetric where that
    mean is white, and so moves the signal least.
    """
    centre = own.mean(0)
    target = (1 - share) * recentred(own) + share * recentred(source)
    root, inverse = square_root(recentred(own)), inverse_sqrt(recentred(own))
    return square_root(centre) @ inverse @ square_root(root @ target @ root) @ inverse @ inverse_sqrt(centre)
