"""Causal filters of finite memory."""

import numpy as np

from rolandic.errors import RolandicError

Band = tuple[float, float]


def check_band(band: Band, sfreq: float) -> None:
    """Refuse a band that this rate cannot hold."""
    low, high = band
    if not 0 <= low < high or low >= sfreq / 2:
        raise RolandicError(
            f"The band {low:g}-{high:g} Hz is not possible at {sfreq:g} Hz. "
            f"Give --data.band as [low, high], with 0 <= low < high and low under {sfreq / 2:g}."
        )


def impulse_response(band: Band, sfreq: float, taps: int, order: int = 4, notch: float | None = None) -> np.ndarray:
    """The first `taps` samples of the impulse response of a Butterworth filter, with a mains notch if asked.

    A low edge of 0 gives a low-pass, and a high edge at or past the Nyquist frequency a high-pass. Cutting the
    response short would let some of an offset through, so a smooth bump is subtracted to make it sum to zero.
    """
    from scipy import signal

    check_band(band, sfreq)
    low, high = band
    response = signal.unit_impulse(taps)
    if low > 0 and high < sfreq / 2:
        response = signal.sosfilt(signal.butter(order, band, "bandpass", fs=sfreq, output="sos"), response)
    elif low > 0 or high < sfreq / 2:
        kind = "highpass" if low > 0 else "lowpass"
        response = signal.sosfilt(signal.butter(order, low or high, kind, fs=sfreq, output="sos"), response)
    if notch is not None:
        if not 0 < notch < sfreq / 2:
            raise RolandicError(f"--data.notch must lie between 0 and {sfreq / 2:g} Hz at this rate, not {notch:g}.")
        for harmonic in np.arange(notch, sfreq / 2, notch):
            response = signal.lfilter(*signal.iirnotch(harmonic, harmonic / 3, fs=sfreq), response)  # 3 Hz wide
    if low > 0:
        bump = np.hanning(taps)
        response = response - bump * response.sum() / bump.sum()
    return response


def filter_bank(band: Band, width: float, step: float, sfreq: float) -> list[Band]:
    """Bands of `width` Hz, `step` Hz apart, that fit inside `band` and under the Nyquist frequency."""
    top = min(band[1], sfreq / 2)
    return [(float(low), float(low + width)) for low in np.arange(band[0], top - width + 1e-6, step)] or [band]
