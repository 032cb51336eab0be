"""What every augmentation is."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from torch import Tensor, nn

from rolandic.models.examples import Examples


@dataclass(frozen=True)
class Context:
    """What an augmentation may learn from, and where.

    Attributes:
        examples: This fold's training trials, without its validation trials.
        sfreq: Their rate.
        channels: Their channels.
        classes: Their classes.
        trainer: The user's `--trainer.*` flags.
        folder: This fold's folder, for anything worth keeping.
    """

    examples: Examples
    sfreq: float
    channels: tuple[str, ...]
    classes: tuple[str, ...]
    trainer: Mapping[str, Any]
    folder: Path


class Augmentation(nn.Module):
    """Built as `Class(context, *, option=default, ...)`. Draws from torch's global generator."""

    def forward(self, x: Tensor, y: Tensor) -> Tensor:
        """A changed copy of `x` `[batch, bands, channels, samples]` whose classes are still `y`."""
        raise NotImplementedError
