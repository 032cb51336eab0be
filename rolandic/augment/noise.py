"""Additive noise."""

import torch
from torch import Tensor

from rolandic.augment.base import Augmentation, Context


class Noise(Augmentation):
    """Adds white Gaussian noise of `scale` times each channel's standard deviation."""

    def __init__(self, context: Context, *, scale: float = 0.2) -> None:
        super().__init__()
        self.scale = scale

    def forward(self, x: Tensor, y: Tensor) -> Tensor:
        """Add the noise."""
        return x + self.scale * x.nan_to_num().std(-1, keepdim=True) * torch.randn_like(x)
