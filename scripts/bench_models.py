"""The tables of docs/models.md: each model's size, accuracy, training time and latency. Resumable.

Accuracy does not depend on load. Add --latency on an idle machine.
"""

import contextlib
import io
from pathlib import Path
from typing import Any

import numpy as np
from common import graz, hardware, markdown, measured, parser, physionet, slot, trained

import rolandic
from rolandic.models.registry import MODELS, ZOO, Entry

SCRIPT = "bench_models"
ENTRIES = MODELS | {
    ZOO + name: Entry("networks.zoo", source, "")
    for name, source in {"ATCNet": "Altaheri 2023", "EEGConformer": "Song 2023", "CTNet": "Zhao 2024"}.items()
}


def on_graz(recordings: Path, model: str) -> dict[str, Any]:
    """Training trials to test trials; three seeds for a network."""
    seeds = range(3 if ENTRIES[model].kind == "network" else 1)
    test = graz(recordings, "test")
    runs = [trained(SCRIPT, f"{model}-graz-{seed}", graz(recordings), model, test=test, seed=seed) for seed in seeds]
    accuracies = [run["accuracy"] for run in runs]
    spread = f" ± {np.std(accuracies, ddof=1):.3f}" if len(runs) > 1 else ""
    seconds = min(run["cpu_seconds"] for run in runs)
    row = {"Graz 2003": f"{np.mean(accuracies):.3f}{spread}", "training, s": f"{seconds:.1f}"}
    if ENTRIES[model].kind == "network":
        network = rolandic.load(slot(SCRIPT, f"{model}-graz-0")).model
        row = {"parameters": f"{sum(each.numel() for each in network.parameters()):,}"} | row
    return row


def on_physionet(recordings: Path, model: str) -> dict[str, Any]:
    """A network across four folds of four subjects; a classical model within subjects, leaving out one run."""
    split = {"protocol": "cross_subject", "folds": 4} if ENTRIES[model].kind == "network" else {"protocol": "cross_run"}
    return {"PhysioNet": trained(SCRIPT, f"{model}-physionet", physionet(recordings), model, **split)["accuracy"]}


def latency(model: str) -> dict[str, Any]:
    """The median for one window of the PhysioNet decoder in onnxruntime."""

    def measure(folder: Path) -> str:
        run = next(slot(SCRIPT, f"{model}-physionet").rglob("model.ckpt"))
        try:
            with contextlib.redirect_stdout(io.StringIO()):
                return f"{rolandic.latency(rolandic.export(run, folder / 'model.onnx'))['p50']:.2f}"
        except rolandic.RolandicError:
            return "no export"

    return {"latency, ms": measured(SCRIPT, f"{model}-latency", measure)}


def main() -> None:
    """Measure what is missing, and print the tables."""
    flags = parser(__doc__)
    flags.add_argument("--models", nargs="+", default=list(ENTRIES), choices=ENTRIES)
    flags.add_argument("--sets", nargs="+", default=["graz", "physionet"], choices=["graz", "physionet"])
    flags.add_argument("--latency", action="store_true")
    arguments = flags.parse_args()
    tables: dict[str, list[dict[str, Any]]] = {}
    for model in arguments.models:
        row: dict[str, Any] = {"model": f"`{model}`", "source": ENTRIES[model].source}
        for name in arguments.sets:
            row |= (on_graz if name == "graz" else on_physionet)(arguments.recordings, model)
        row |= latency(model) if arguments.latency else {}
        print(*row.values(), sep="  ", flush=True)
        tables.setdefault(ENTRIES[model].kind, []).append(row)
    print("", *map(markdown, tables.values()), hardware(), sep="\n\n")


if __name__ == "__main__":
    main()
