"""Change of sampling rate, the same for a file and for a live stream."""

import math

import numpy as np

_ZERO_CROSSINGS = 12
_BLOCK = 128


def reach(source: float, target: float) -> int:
    """How many input samples to each side of an output sample it depends on."""
    return 0 if source == target else math.ceil(_ZERO_CROSSINGS * max(1.0, source / target))


def resample(
    x: np.ndarray, source: float, target: float, start: int = 0, stop: int | None = None, first: int = 0
) -> np.ndarray:
    """Windowed-sinc interpolation of `x` `[..., samples]` from one rate to another, as float32.

    It keeps no state: output sample `k` lies at `k / target` seconds and depends only on the `reach` input
    samples to each side of it, so a stream cut into any chunks gives the values that the whole recording gives.
    Past the ends of `x` the edge samples repeat. An offset passes unchanged, and NaN spreads by `reach` at most.

    Args:
        x: The signal, time last.
        source: Its rate.
        target: The rate wanted.
        start: Index of the first output sample.
        stop: Index after the last output sample; by default, the end of `x`.
        first: Index of `x[..., 0]` in the whole recording, when `x` is only its recent part.
    """
    length = x.shape[-1]
    if stop is None:
        stop = round((first + length) * target / source)
    if source == target:
        return x[..., np.clip(np.arange(start, stop) - first, 0, length - 1)].astype(np.float32, copy=False)
    half, cutoff = reach(source, target), min(1.0, target / source)
    out = np.empty((*x.shape[:-1], stop - start), np.float32)
    for low in range(start, stop, _BLOCK):
        at = np.arange(low, min(low + _BLOCK, stop)) * (source / target)
        taps = np.arange(math.floor(at[0]) - half, math.ceil(at[-1]) + half + 1)
        distance = taps[:, None] - at
        near = np.abs(distance) < half
        weights = np.sinc(cutoff * distance) * np.cos(np.pi * distance / (2 * half)) ** 2 * near
        part = x[..., np.clip(taps - first, 0, length - 1)].astype(np.float64)
        missing = ~np.isfinite(part)
        block = np.where(missing, 0.0, part) @ (weights / weights.sum(0))
        if missing.any():
            block[missing @ near] = np.nan
        out[..., low - start : low - start + len(at)] = block
    return out
