"""Our three convnets beside braindecode's, with the same sizes and the same weights."""

import warnings

import torch
from torch import Tensor, nn

from rolandic.models.base import Model, Shape
from rolandic.models.registry import model_class

PEERS = {"eegnet": "EEGNet", "shallow": "ShallowFBCSPNet", "deep": "Deep4Net"}
RATES = {"eegnet": 128.0, "shallow": 250.0, "deep": 250.0}
"""The rates at which our kernels, which are set in seconds, have braindecode's default sizes."""

_EEGNET = {
    "first.temporal": "conv_temporal.weight",
    "first.spatial": "conv_spatial.parametrizations.weight.original",
    "first.norm": "bnorm_temporal",
    "first_norm": "bnorm_1",
    "depthwise": "conv_separable_depth",
    "pointwise": "conv_separable_point",
    "second_norm": "bnorm_2",
}
_OTHERS = {
    "first.temporal": "conv_time_spat.conv_time.weight",
    "first.spatial": "conv_time_spat.conv_spat.weight",
    "first_norm": "bnorm",
    "norm": "bnorm",
    **{f"blocks.{k}.convolution": f"conv_{k + 2}" for k in range(3)},
    **{f"blocks.{k}.norm": f"bnorm_{k + 2}" for k in range(3)},
}


def peer_network(name: str, channels: int, samples: int, classes: int = 4, **options: float) -> nn.Module:
    """braindecode's network, with its defaults."""
    with warnings.catch_warnings(action="ignore"):
        from braindecode import models

    return getattr(models, PEERS[name])(n_chans=channels, n_outputs=classes, n_times=samples, **options)


def our_network(name: str, channels: int, samples: int, classes: int = 4, **options: float) -> Model:
    """Ours, of the same sizes."""
    shape = Shape(tuple(map(str, range(channels))), tuple(map(str, range(classes))), RATES[name], samples)
    return model_class(name)(shape, **options)


def peer_key(name: str, key: str) -> str:
    """braindecode's name for one of our parameters or buffers."""
    names = (_EEGNET if name == "eegnet" else _OTHERS) | {"classifier": "final_layer.conv_classifier"}
    layer, _, leaf = key.rpartition(".")
    return names.get(key) or f"{names[layer]}.{leaf}"


def copy_weights(name: str, peer: nn.Module, ours: nn.Module) -> None:
    """Give ours the peer's weights. The bias of its temporal filters moves into the batch norm that follows."""
    theirs = peer.state_dict()
    state: dict[str, Tensor] = {
        key: theirs[peer_key(name, key)].reshape(own.shape) for key, own in ours.state_dict().items()
    }
    if name != "eegnet":
        key = "norm.running_mean" if name == "shallow" else "first_norm.running_mean"
        state[key] = state[key] - torch.mv(state["first.spatial"].sum(-1), theirs["conv_time_spat.conv_time.bias"])
    ours.load_state_dict(state)
