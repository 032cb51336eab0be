"""An amplifier that the tests control, and commands in processes of their own."""

import json
import re
import subprocess
import sys
import threading
import time

import numpy as np
from mne_lsl.lsl import StreamInfo, StreamOutlet, local_clock

SOURCE = "simulated:subjects=1,sessions=1,runs=3,trials=30,channels=8,sfreq=128"
RAW = ("--smoothing", 0)
EAGER = ("--smoothing", 0, "--threshold", 0, "--dwell", 0, "--refractory", 0)  # every fit window is a command
PATIENCE = 90


def until(condition, what="the condition"):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited in vain for {what() if callable(what) else what}"
        time.sleep(0.005)
    return value


class Amplifier:
    """An outlet whose timestamps lie `ahead` of the clock, so that a slow machine cannot make its samples stale."""

    def __init__(self, name, channels, sfreq=128, unit="microvolts", ahead=200.0, dtype="float32"):
        named = not isinstance(channels, int)
        info = StreamInfo(name, "EEG", len(channels) if named else channels, sfreq, dtype, "")
        if named:
            info.set_channel_names(list(channels))
        if named and unit:
            info.set_channel_units(unit)
        self.outlet, self.sfreq, self.next = StreamOutlet(info), sfreq, local_clock() + ahead

    def push(self, signal):
        """Send `[channels, samples]` once somebody listens. Gives the last timestamp."""
        until(lambda: self.outlet.has_consumers, "a reader")
        stamps = self.next + np.arange(signal.shape[1]) / self.sfreq
        self.next = stamps[-1] + 1 / self.sfreq
        if len(stamps) == 1:
            self.outlet.push_sample(signal[:, 0].copy(), stamps[0])
        else:
            self.outlet.push_chunk(signal.T.copy(), stamps)
        return stamps[-1]

    def feed(self, signal, online):
        """Send `signal`, and give the newest decision once it has reached `online`'s output."""
        last = self.push(signal)
        caught_up = lambda: online.out and json.loads(online.out[-1])["time"] > last - 0.25  # noqa: E731
        until(caught_up, lambda: f"a decision; {online.err}")
        return json.loads(online.out[-1])

    def die(self):
        self.outlet = None


class Command:
    """`rolandic ARGS`, with the lines of its output so far in `out` and `err`."""

    def __init__(self, *args, read=True, python=("-m", "rolandic")):
        self.process = subprocess.Popen(
            [sys.executable, *map(str, (*python, *args))], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )
        self.out, self.err = [], []
        pipes = [(self.err, self.process.stderr), *[(self.out, self.process.stdout)] * read]
        self._readers = [threading.Thread(target=lines.extend, args=(pipe,), daemon=True) for lines, pipe in pipes]
        for reader in self._readers:
            reader.start()

    @property
    def decisions(self):
        return [json.loads(line) for line in self.out[:]]

    def says(self, pattern):
        """The match of `pattern` in the standard error, once it is there."""
        return until(lambda: re.search(pattern, "".join(self.err)), lambda: f"{pattern!r} in {self.err}")

    def end(self, signal=None):
        """The exit code, after `signal` if one is given."""
        if signal:
            self.process.send_signal(signal)
        code = self.process.wait(PATIENCE)
        for reader in self._readers:
            reader.join()
        assert "Traceback" not in "".join(self.err), self.err
        return code

    def close(self):
        self.process.kill()
        self.process.wait()
