"""One thin reader for each format. A reader reports what the file holds; `tidy` does the rest for all of them."""

import importlib
import re
from pathlib import Path
from typing import Any

import numpy as np

from rolandic.data import datasets, limits
from rolandic.data.config import Data
from rolandic.data.recording import Contents
from rolandic.errors import RolandicError
from rolandic.spec import Spec

READERS = {
    **dict.fromkeys(
        (".edf", ".bdf", ".gdf", ".vhdr", ".set", ".fif", ".fif.gz", ".cnt", ".nxe", ".cdt"), "mne_formats"
    ),
    **dict.fromkeys((".xdf", ".xdfz", ".xdf.gz"), "xdf"),
    **dict.fromkeys((".csv", ".tsv", ".txt"), "tables"),
    **dict.fromkeys((".npy", ".npz", ".mat"), "arrays"),
}
"""The module whose `read(path, data, like)` opens each ending. MNE is tried on a named file with any other."""


def ending(path: Path) -> str:
    """The ending that tells the format, in lower case."""
    return "".join(path.suffixes[-2:] if path.suffix.lower() == ".gz" else path.suffixes[-1:]).lower()


def read(path: Path, data: Data, like: Spec | None) -> Contents:
    """What a file holds, with the markers of its events file and what its data set says that they mean."""
    name = READERS.get(ending(path), "mne_formats")
    contents = importlib.import_module(f"{__name__}.{name}").read(path, data, like)
    datasets.explain(contents, path, data)
    return contents


def recordings_among(files: list[Path], data: Data) -> list[Path]:
    return [f for f in files if ending(f) in READERS]


def companions(path: Path, data: Data) -> list[Path]:
    return []
