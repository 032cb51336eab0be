"""The channel-projection mixed-scale network, CP-MixedNet (Li 2019)."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from rolandic.models.base import Network, Shape
from rolandic.models.networks.ranges import check_options
from rolandic.models.stages.convolution import convolve, dropout, max_pool
from rolandic.models.stages.temporal_spatial import TemporalSpatial
from rolandic.recipe import Fit

_POOL = 3


class MixedScale(Network):
    """Channel projection, temporal and spatial filters, a plain and a dilated branch, and a last convolution.

    Args:
        shape: The signal.
        projection: Mixtures of the channels that the filters see.
        filters: Temporal filters, and as many spatial ones.
        width: Filters in each branch.
        last: Filters of the last convolution.
        kernel: Length of the first filters in seconds. The others have as many taps.
        dropout: Rate before the branches, the last convolution and the classifier.
    """

    recipe = Fit(lr=2e-3, epochs=40, batch_size=16, validation=0)
    augment = ("crops",)

    def __init__(
        self,
        shape: Shape,
        *,
        projection: int = 35,
        filters: int = 25,
        width: int = 100,
        last: int = 25,
        kernel: float = 0.044,
        dropout: float = 0.5,
    ) -> None:
        super().__init__(shape)
        check_options(dropout, projection=projection, filters=filters, width=width, last=last, kernel=kernel)
        taps, self.dropout = shape.samples(kernel), dropout
        shape.require((_POOL + taps - 1) * _POOL**2 + taps - 1)
        self.projection = nn.Linear(shape.n_channels, projection, bias=False)
        self.first = TemporalSpatial(projection, filters, taps)
        self.first_norm = nn.BatchNorm1d(filters)
        self.branches = nn.ModuleList(
            nn.Sequential(_Block(filters, width, 1), nn.ELU(), _Block(width, width, taps, dilation, padded=True))
            for dilation in (1, 2)
        )
        self.last = _Block(filters + 2 * width, last, taps)
        steps = ((shape.n_times - taps + 1) // _POOL**2 - taps + 1) // _POOL
        self.classifier = nn.Linear(last * steps, shape.n_classes)

    def forward(self, x: Tensor) -> Tensor:
        """Logits for `[batch, 1, channels, samples]`. ELU is monotonic, so it can follow the pooling."""
        x = F.elu(max_pool(self.first_norm(self.first(self.projection.weight @ x.squeeze(1))), _POOL))
        dropped = dropout(x, self.dropout, self.training)
        x = torch.cat([max_pool(x, _POOL), *(F.elu(max_pool(each(dropped), _POOL)) for each in self.branches)], dim=1)
        x = F.elu(max_pool(self.last(dropout(x, self.dropout, self.training)), _POOL))
        return self.classifier(dropout(x, self.dropout, self.training).flatten(1))


class _Block(nn.Module):
    """A convolution and batch norm. The dilation is zeros between the taps, so that `convolve` can run it."""

    def __init__(self, inputs: int, outputs: int, taps: int, dilation: int = 1, padded: bool = False) -> None:
        super().__init__()
        self.dilation, self.span, self.padded = dilation, (taps - 1) * dilation + 1, padded
        self.convolution = nn.Conv1d(inputs, outputs, taps, bias=False)
        self.norm = nn.BatchNorm1d(outputs)

    def forward(self, x: Tensor) -> Tensor:
        kernel = self.convolution.weight
        if self.dilation > 1:
            kernel = F.pad(kernel[..., None], (0, self.dilation - 1)).flatten(2)[..., : self.span]
        if self.padded:
            x = F.pad(x, ((self.span - 1) // 2, self.span // 2))
        return self.norm(convolve(x, kernel))
