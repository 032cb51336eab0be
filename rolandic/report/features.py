"""What the controls read. The recordings are read again, one at a time, with all their channels."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.fft import dct, idct

from rolandic.data import channels, cutting, sources
from rolandic.data.dataset import Dataset
from rolandic.data.recording import Recording
from rolandic.data.trials import Trials
from rolandic.report.confounds import BEFORE_CUE, CONFOUNDS, within
from rolandic.report.spectra import log_power
from rolandic.spec import Spec

_BEFORE, _SHORTEST = 1.5, 0.2  # seconds before the cue that are read, and the fewest that will do
_BANDS = ((1, 8), (8, 13), (13, 30), (30, 100))

Key = tuple[str, float]
Views = dict[str, np.ndarray]


@dataclass
class Features:
    """One control's features.

    Attributes:
        channels: The channels that they come from.
        reason: Why the recordings cannot give them, if so.
        rows: For each trial, by its recording and onset, its `views`: vectors by name.
    """

    channels: list[str]
    reason: str | None = None
    rows: dict[Key, Views] = field(default_factory=dict)


def keys(trials: Trials) -> list[Key]:
    """What names each trial, however it was read."""
    return list(zip(trials.info["recording"].tolist(), trials.info["onset"].tolist(), strict=True))


def read_features(dataset: Dataset, like: Spec | None) -> dict[str, Features]:
    """Each control's features for the trials of `dataset`, which was read for the decoder `like`, if any."""
    found: dict[str, Features] = {}
    window = dataset.trials.spec.window
    for recording, trials in _recordings(dataset, like):
        if not found:
            found = {name: _plan(name, recording) for name in (*CONFOUNDS, BEFORE_CUE)}
            if all(features.reason for features in found.values()):
                break
        index = {channels.key(name): row for row, name in enumerate(recording.channels)}
        picks = {name: np.array([index.get(channels.key(n), -1) for n in found[name].channels]) for name in found}
        for trial, opens_block in trials:
            cue = trial[1] - recording.start
            during = _cut(recording, cue, window)
            before = _cut(recording, cue, (-_time_before(recording), 0)) if opens_block else None
            for name, features in found.items():
                if not features.reason and (views := _views(name, picks[name], recording.sfreq, during, before)):
                    features.rows[trial] = views
    return found


def _recordings(dataset: Dataset, like: Spec | None) -> Iterator[tuple[Recording, list[tuple[Key, bool]]]]:
    """Each recording with its trials, and whether each opens a block: what precedes a later window is imagery."""
    parts = (dataset.data, dataset.trials, like), (dataset.test_data, dataset.test, dataset.trials.spec)
    for data, trials, spec in parts:
        if data is None or trials is None:
            continue
        opens = np.diff(trials.info["block"], prepend=-1) != 0
        groups, names = trials.groups("recording"), keys(trials)
        for recording in sources.recordings(data, spec):
            own = groups.get((recording.fingerprint,), np.empty(0, int))
            if recording.precut and recording.cued:  # trials cut from one recording share its fingerprint
                own = own[np.abs(trials.info["onset"][own] - recording.start - recording.events[0].onset) < 1e-6]
            if len(own):
                yield recording, [(names[k], opens[k]) for k in own]


def _plan(name: str, recording: Recording) -> Features:
    """Which channels of the first recording a control reads, or why it cannot."""
    if name == BEFORE_CUE:
        if _time_before(recording) < _SHORTEST:
            return Features([], "The trials come cut, with no signal from before the cue.")
        return Features(list(recording.channels))
    confound = CONFOUNDS[name]
    picked = next(filter(None, (within(region, recording.channels) for region in confound.regions)), [])
    picked = list(dict.fromkeys([*picked, *(recording.eog if name == "eye" else ())]))
    if not any(channels.kind(each) == "electrode" for each in recording.channels) and not picked:
        return Features([], "The channels have no 10-20 names; --data.channel_names gives them some.")
    if not picked:
        return Features([], f"The recording has no {confound.channels.replace(' and ', ' or ')} channels.")
    if recording.sfreq / 2 < confound.band[0] + 5:
        return Features([], f"At {recording.sfreq:g} Hz the recording holds too little {confound.frequencies}.")
    return Features(picked)


def _time_before(recording: Recording) -> float:
    return min(_BEFORE, recording.events[0].onset) if recording.precut else _BEFORE


def _cut(recording: Recording, cue: float, window: tuple[float, float]) -> np.ndarray | None:
    spec = Spec(recording.channels, (), recording.sfreq, window, lead_in=0)
    signal = cutting.cut(recording, cue, spec) if spec.n_window > 1 else "too short"
    return None if isinstance(signal, str) else signal


def _views(name: str, rows: np.ndarray, sfreq: float, during: np.ndarray | None, before: np.ndarray | None) -> Views:
    """A trial's vectors for the channels in `rows`, NaN where that is -1. `change` is the power over that before."""
    views = {}
    if name == BEFORE_CUE and before is not None:
        views = {"level": before[rows].mean(-1, keepdims=True), "power": log_power(before[rows], sfreq, _BANDS)}
    elif name != BEFORE_CUE and during is not None:
        band = CONFOUNDS[name].band
        views["power"] = log_power(during[rows], sfreq, [band])
        if before is not None:
            views["change"] = views["power"] - log_power(before[rows], sfreq, [band])
        if band[0] == 0:  # which way the eyes turn shows in the sign of a slow wave, not in its power
            baseline = during if before is None else before[:, -round(sfreq / 2) :]
            views["wave"] = _slow(during[rows] - baseline[rows].mean(-1, keepdims=True), sfreq, band[1])
    return {view: np.where(rows[:, None] < 0, np.nan, values).T.ravel() for view, values in views.items()}


def _slow(x: np.ndarray, sfreq: float, top: float) -> np.ndarray:
    """`[..., samples]` below `top` Hz, at twice that rate."""
    count = max(1, round(2 * top * x.shape[-1] / sfreq))
    return idct(dct(x, norm="forward")[..., :count], norm="forward")
