"""The learning curve: accuracy against the number of calibration trials."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rolandic.files import atomic, write_csv


def write_curve(folder: Path, points: Sequence[Mapping[str, Any]]) -> None:
    """Write `curve.csv` and `curve.png` from points that hold `trials` and the scores of `metrics.score`."""
    from matplotlib.figure import Figure

    counts, accuracy = ([point[name] for point in points] for name in ("trials", "accuracy"))
    low, high = zip(*(point["confidence_interval"] for point in points), strict=True)
    rows = zip(counts, accuracy, low, high, strict=True)
    write_csv(
        folder / "curve.csv", [dict(zip(("trials", "accuracy", "low", "high"), row, strict=True)) for row in rows]
    )
    figure = Figure(figsize=(5, 3.4), layout="constrained")
    axes = figure.subplots()
    axes.plot(counts, accuracy, marker="o", label="accuracy", clip_on=False)
    axes.fill_between(counts, low, high, alpha=0.2, linewidth=0, label="95% interval")
    axes.axhline(points[0]["chance"], color="grey", linestyle="--", label="chance")
    axes.set(xlabel="calibration trials", ylabel="accuracy on the test trials", xticks=counts)
    axes.set_ylim(min(*low, points[0]["chance"]) - 0.05, 1)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    with atomic(folder / "curve.png") as scratch:
        figure.savefig(scratch, dpi=150)
