"""Fine-tuning a network: which layers learn, how fast, and what becomes of their statistics."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm

from rolandic.models.base import Model

_FIRST_RATE = 0.1


def layers(network: nn.Module) -> dict[str, list[str]]:
    """The names of the trainable parameters of each layer, from the input to the classifier."""
    found: dict[str, list[str]] = {}
    for name, parameter in network.named_parameters():
        if parameter.requires_grad:
            found.setdefault(name.partition("parametrizations.")[0].rpartition(".")[0], []).append(name)
    return found


def learning_rates(network: nn.Module, method: str) -> dict[str, float]:
    """A factor on the learning rate of each parameter.

    `head` freezes all but the last layer, `layerwise` rises geometrically with depth (Wu 2019), and `full` is flat.
    """
    groups = list(layers(network).values())
    first = {"head": 0.0, "layerwise": _FIRST_RATE, "full": 1.0}[method]
    last = len(groups) - 1
    return {name: first ** ((last - depth) / max(1, last)) for depth, names in enumerate(groups) for name in names}


@contextmanager
def frozen(network: nn.Module, rates: dict[str, float]) -> Iterator[None]:
    """If `rates` freeze any layer, undo all that training does outside the layers that learn.

    That covers statistics which belong to no parameter, and constraints that act in place.
    """
    learning = tuple(f"{layer}." for layer, names in layers(network).items() if rates[names[0]] > 0)
    state = {} if all(rates.values()) else network.state_dict()
    kept = {name: value.clone() for name, value in state.items() if not (name.startswith(learning) or rates.get(name))}
    yield
    network.load_state_dict(kept, strict=False)


def inherit(network: Model, source: Model) -> list[str]:
    """Copy from `source` each tensor of the same shape, except the classifier's. Gives the names of the others."""
    *_, head = layers(network).values()
    own = network.state_dict()
    shared = {
        name: value
        for name, value in source.state_dict().items()
        if name in own and own[name].shape == value.shape and name not in head
    }
    network.load_state_dict(own | shared)
    return [name for name in own if name not in shared]


def batch_norms(network: nn.Module) -> list[_BatchNorm]:
    """The batch-norm layers that keep statistics."""
    return [layer for layer in network.modules() if isinstance(layer, _BatchNorm) and layer.track_running_stats]


@torch.no_grad()
def adapt_batch_norm(network: Model, batches: Iterable[Tensor]) -> None:
    """Replace the batch-norm statistics by their means over `batches` of filtered signal. No weight changes."""
    momenta = {layer: layer.momentum for layer in batch_norms(network.eval())}
    for layer in momenta:
        layer.reset_running_stats()
        layer.train().momentum = None
    for x in batches:
        network(network.prepare(x))
    for layer, momentum in momenta.items():
        layer.eval().momentum = momentum
