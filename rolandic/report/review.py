"""What the workflows call: a probe of each fold's decoder, and the review of a finished run."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import torch

from rolandic.data.dataset import Dataset
from rolandic.data.trials import Trials
from rolandic.evaluation.scored import Scored
from rolandic.models.decoder import Decoder


def probe(decoder: Decoder, test: Trials, device: torch.device, adapt: bool) -> dict[str, Any]:
    """Measure what a fold's decoder uses, as plain values."""
    return {}


def review(
    folder: Path,
    command: str,
    config: Mapping[str, Any],
    dataset: Dataset,
    folds: Sequence[Scored],
    metrics: dict[str, Any],
) -> dict[str, Any]:
    """Score the controls, print the verdict and write the report, as `config` asks. Gives more for `metrics.json`."""
    return {}
