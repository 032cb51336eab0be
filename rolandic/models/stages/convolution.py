"""Convolution and pooling along time, in the forms that are quick on a CPU.

Each function computes what its `torch.nn.functional` counterpart does, and is that counterpart on other devices.
"""

import math

import torch
from torch import Tensor
from torch.nn import functional as F


def convolve_bank(x: Tensor, kernels: Tensor, stride: int = 1) -> Tensor:
    """Slide each of `kernels` `[bands, taps]` over each channel of `x` `[batch, channels, samples]`, unpadded.

    Gives `[batch, bands, channels, outputs]`. It is one product with a banded matrix, which for long kernels is
    several times quicker than a convolution, in onnxruntime too.
    """
    channels, length = int(x.shape[1]), int(x.shape[2])
    bands, taps = map(int, kernels.shape)
    outputs, block = (length - taps) // stride + 1, 32
    frames = _frames(x, outputs, taps, stride, block)
    matrix = _banded(kernels, int(frames.shape[-1]), stride, block).permute(1, 0, 2).flatten(1)
    y = (frames.flatten(0, 2) @ matrix).reshape(-1, channels, int(frames.shape[2]), bands, block)
    return y.permute(0, 3, 1, 2, 4).flatten(3)[..., :outputs]


def convolve_depthwise(x: Tensor, kernels: Tensor, padding: int = 0) -> Tensor:
    """Slide each of `kernels` `[channels, taps]` over its own channel of `x` `[batch, channels, samples]`."""
    return F.conv1d(x, kernels[:, None], padding=padding, groups=int(kernels.shape[0]))


def convolve(x: Tensor, kernels: Tensor) -> Tensor:
    """`conv1d` of `x` `[batch, channels, samples]` with `kernels` `[filters, channels, taps]`."""
    return F.conv1d(x, kernels)


def mean_pool(x: Tensor, size: int, stride: int) -> Tensor:
    """`avg_pool1d` of `x` `[batch, channels, samples]`."""
    return F.avg_pool1d(x, size, stride)


def max_pool(x: Tensor, size: int) -> Tensor:
    """`max_pool1d` of `x` `[batch, channels, samples]`, with no overlap."""
    return F.max_pool1d(x, size)


def dropout(x: Tensor, rate: float, training: bool) -> Tensor:
    """`dropout`."""
    return F.dropout(x, rate, training)


def _frames(x: Tensor, outputs: int, taps: int, stride: int, block: int) -> Tensor:
    """Overlapping stretches `[..., blocks, span]` of the last axis, each enough for `block` outputs."""
    step = block * stride
    blocks, shifts = math.ceil(outputs / block), math.ceil(((block - 1) * stride + taps) / step)
    missing = (blocks + shifts - 1) * step - int(x.shape[-1])
    x = F.pad(x, (0, missing)) if missing > 0 else x[..., : (blocks + shifts - 1) * step]
    x = x.reshape(-1, int(x.shape[1]), blocks + shifts - 1, step)
    return torch.cat([x[:, :, shift : shift + blocks] for shift in range(shifts)], dim=-1)


def _banded(kernels: Tensor, span: int, stride: int, block: int) -> Tensor:
    """`[kernels, span, block]`: column `j` holds the kernel, moved down by `j` strides."""
    taps = int(kernels.shape[1])
    tap = torch.arange(span, device=kernels.device)[:, None] - stride * torch.arange(block, device=kernels.device)
    return kernels[:, tap.clamp(0, taps - 1)] * ((tap >= 0) & (tap < taps))
