"""One recording, whatever format it came in."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np


class Event(NamedTuple):
    """A marker, with its onset and duration in seconds from the start of the recording."""

    onset: float
    duration: float
    marker: str


@dataclass
class Recording:
    """Continuous EEG with its markers.

    Attributes:
        signal: `[channels, samples]` in microvolts.
        sfreq: Sampling rate in Hz.
        channels: Names of the rows of `signal`: EEG first, then EOG.
        events: Markers in order of time.
        eog: Those of `channels` that are EOG.
        path: Where it came from.
        subject: Who was recorded.
        session: On which day.
        run: Which run of that day.
        classes: The class that each marker stands for, where the format or the data set says so.
    """

    signal: np.ndarray
    sfreq: float
    channels: tuple[str, ...]
    events: list[Event]
    eog: tuple[str, ...] = ()
    path: str = ""
    subject: str = "1"
    session: str = "1"
    run: str = "1"
    classes: dict[str, str] = field(default_factory=dict)
