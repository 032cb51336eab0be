"""Additive noise."""

import torch

from rolandic.augment.base import Augmentation, Batch, Context, check_positive


class Noise(Augmentation):
    """Adds white Gaussian noise of `scale` times each channel's standard deviation in that trial."""

    def __init__(self, context: Context, *, scale: float = 0.2, probability: float = 1.0) -> None:
        super().__init__(probability)
        check_positive("noise", scale=scale)
        self.scale = scale

    def change(self, batch: Batch) -> Batch:
        """Add the noise. A missing sample stays missing."""
        x = batch.x
        spread = (x - x.nanmean(-1, keepdim=True)).square().nanmean(-1, keepdim=True).sqrt()
        return batch._replace(x=x + self.scale * spread * torch.randn_like(x))
