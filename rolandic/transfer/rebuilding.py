"""Copies of a decoder that take fewer electrodes, or give other classes."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from rolandic.data.channels import positions
from rolandic.errors import RolandicError
from rolandic.models.classical.pooled import Pooled
from rolandic.models.decoder import Decoder
from rolandic.signal.alignment import inverse_sqrt
from rolandic.spec import Spec

_REACH = 0.04  # metres over which the scalp potential is taken to be correlated
_NEIGHBOUR = 0.025  # metres over which an electrode stands in for a missing one
_NOISE = 0.01  # the share of an electrode's variance that is its own


def for_input(decoder: Decoder, person: Spec) -> Decoder:
    """A copy of `decoder` with the channels and the window of `person`, whose channels are among its own."""
    spec = replace(decoder.spec, channels=person.channels, window=person.window)
    if spec == decoder.spec:
        return deepcopy(decoder)
    state, montage = decoder.state_dict(), decoder.model.shape.channels
    if spec.channels != decoder.spec.channels and narrows(decoder):
        state, montage = state | _narrowed(decoder, spec.eeg), spec.eeg
    elif spec.channels != decoder.spec.channels:
        filling = torch.block_diag(_tensor(interpolation(spec.eeg, decoder.spec.eeg)), torch.eye(len(spec.eog)))
        mixing = decoder.front.mixing
        state["front.mixing"] = mixing @ filling if mixing.ndim == 2 else filling[: len(montage)]
    copy = Decoder(spec, replace(decoder.blueprint, montage=None if montage == spec.eeg else montage)).eval()
    copy.trained_on = list(decoder.trained_on)
    copy.model.restore(deepcopy(decoder.model.chosen))
    try:
        copy.load_state_dict(state)
        with torch.no_grad():
            copy(torch.zeros(1, len(spec.channels), spec.n_samples))
    except (RuntimeError, IndexError) as error:
        raise RolandicError(
            f"{decoder.blueprint.model} is tied to its window of {spec.window[1] - spec.window[0]:g} s. Give "
            f"--data.window the length of {list(decoder.spec.window)}, or use train."
        ) from error
    return copy


def narrows(decoder: Decoder) -> bool:
    """Whether `for_input` moves its weights onto the electrodes that remain. If not, it interpolates the others."""
    return isinstance(decoder.model, Pooled) and not decoder.spec.eog and decoder.blueprint.reference != "laplacian"


def for_classes(decoder: Decoder, person: Spec) -> Decoder:
    """The front end and the alignment of `decoder`, with an unfitted model for the classes of `person`."""
    copy = Decoder(person, decoder.blueprint).eval()
    copy.front, copy.align, copy.trained_on = decoder.front, decoder.align, decoder.trained_on
    return copy


def interpolation(present: Sequence[str], wanted: Sequence[str]) -> np.ndarray:
    """`[wanted, present]`: keeps a channel that is present, and estimates another by Gaussian process regression.

    An estimate falls to the common average far from every electrode, and so does one whose place is unknown.
    """
    kernel = _nearness(wanted, present, _REACH)
    rows, n = [wanted.index(name) for name in present], len(present)
    kernel[rows, range(n)] = 1 + _NOISE
    return 1 / n + np.linalg.solve(kernel[rows], kernel.T).T @ (np.eye(n) - 1 / n)


def _narrowed(decoder: Decoder, present: tuple[str, ...]) -> dict[str, Tensor]:
    """The tensors of a `pooled` decoder for fewer electrodes. A missing one's weights go to its neighbours."""
    state, n, known = decoder.state_dict(), len(present), decoder.spec.eeg
    rows, eye = [known.index(name) for name in present], torch.eye(n)
    nearness = _nearness(known, present, _NEIGHBOUR)
    move = _tensor(nearness / np.sqrt((nearness**2).sum(1, keepdims=True) + 0.05))  # far from all, they fade
    move[rows] = eye
    old = state["model.weight"]
    new = move.T @ old @ move
    new *= old.norm() / new.norm().clamp(min=1e-12)
    new += (torch.einsum("...ii", old) - torch.einsum("...ii", new))[..., None, None] / n * eye  # keeps the bias right
    narrowed = {"model.weight": new, "front.scale": state["front.scale"][:, rows]}
    narrowed["class_means.covariances"] = state["class_means.covariances"][..., rows, :][..., rows]
    mixing = eye
    if decoder.blueprint.reference == "average":
        mixing = narrowed["front.mixing"] = eye - 1 / n
    if decoder.align is not None:
        mean = mixing @ decoder.align.reference[:, rows][..., rows] @ mixing
        mean += _NOISE * torch.einsum("...ii", mean)[..., None, None] / n * eye
        narrowed |= {"align.reference": mean, "align.whitening": _tensor(inverse_sqrt(mean.numpy()))}
        narrowed["align.rotation"] = torch.empty(0)
    return narrowed


def _nearness(first: Sequence[str], second: Sequence[str], width: float) -> np.ndarray:
    """`[first, second]`: a Gaussian of the distance between electrodes, and 0 where it is unknown."""
    distance = np.linalg.norm(positions(first)[:, None] - positions(second), axis=-1)
    return np.nan_to_num(np.exp(-0.5 * (distance / width) ** 2))


def _tensor(array: np.ndarray) -> Tensor:
    return torch.tensor(array, dtype=torch.float32)
