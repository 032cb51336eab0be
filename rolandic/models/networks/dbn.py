"""A deep belief network on Lomb-Scargle band powers, for signal with missing samples (Chu 2018)."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from rolandic.models.base import Needs, Shape
from rolandic.models.examples import Examples
from rolandic.models.networks.featured import FeatureNetwork
from rolandic.models.networks.ranges import check_options
from rolandic.models.stages.convolution import mean_pool
from rolandic.models.stages.rbm import RBM
from rolandic.models.stages.spectral import LombScargle, frequency_grid, log_power
from rolandic.recipe import Fit

_BAND_HZ = 3


class DBN(FeatureNetwork):
    """Each channel's power in bands of 3 Hz, from whichever samples are not NaN, into a stack of RBMs.

    The RBMs are pre-trained one after another by contrastive divergence, and then fine-tuned under a classifier.

    Args:
        shape: The signal.
        hidden: Hidden units of each RBM.
        layers: How many RBMs.
        pretraining: Updates of contrastive divergence for each.
        dropout: Rate on the band powers.
    """

    recipe = Fit(lr=3e-3, epochs=40, batch_size=16, validation=0)

    @classmethod
    def needs(cls, options: Mapping[str, Any]) -> Needs:
        """Unfiltered signal, since a filter would spread each gap."""
        return Needs(band=(8.0, 35.0), decimate=False, missing=True)

    def __init__(
        self, shape: Shape, *, hidden: int = 64, layers: int = 3, pretraining: int = 300, dropout: float = 0.2
    ) -> None:
        check_options(dropout, hidden=hidden, layers=layers, pretraining=pretraining)
        super().__init__(shape, [], None)
        shape.require(shape.samples(0.5))
        frequencies, size = frequency_grid(shape.band, 1, shape.sfreq), min(shape.samples(1), shape.n_times)
        self.pool, self.pretraining = min(_BAND_HZ, len(frequencies)), pretraining
        self.spectrum = LombScargle(frequencies / shape.sfreq, size, max(1, size // 4))
        self.dropout = nn.Dropout(dropout)
        self.machines: Any = nn.Sequential(
            RBM(shape.n_channels * (len(frequencies) // self.pool), hidden, gaussian=True),
            *(RBM(hidden, hidden, gaussian=False) for _ in range(layers - 1)),
        )
        self.classifier = nn.Linear(hidden, shape.n_classes)

    def features(self, x: Tensor) -> Tensor:
        """Log band powers `[batch, channels, bands, 1]`."""
        return log_power(mean_pool(self.spectrum(x.flatten(1, 2)), self.pool, self.pool))[..., None]

    @torch.no_grad()
    def fit(self, examples: Examples) -> None:
        """Pre-train each RBM on the hidden units of the one before."""
        super().fit(examples)
        data = examples.map(self.prepare).flatten(1)
        for machine in self.machines:
            machine.pretrain(data, self.pretraining, examples)
            data = machine(data)

    def forward(self, features: Tensor) -> Tensor:
        """Logits."""
        return self.classifier(self.machines(self.dropout(features.flatten(1))))
