"""The paper's four plots."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from app.reproduction.runs import Run
from app.reproduction.tables import Runs

_PAPERS_ALPHAS = [40.0, 80.0, 120.0, 160.0]
_BY_STEP = {
    "step_norms": ("step_norm", "‖Δs‖ in H¹", "log"),
    "energies": ("energy", "F", "linear"),
    "tnnmg_iterations": ("inner_iterations", "TNNMG iterations", "linear"),
}


def draw_plots(folder: Path, runs: Runs, alphas: list[float], trace: Run) -> None:
    shown = [alpha for alpha in _PAPERS_ALPHAS if alpha in alphas] or alphas[:4]
    for name, (column, label, scale) in _BY_STEP.items():
        axes = _axes("accepted Newton step", label, scale)
        for k, alpha in enumerate(shown):
            for criterion, style in (("exact", "x--"), ("inexact", ".-")):
                values = [
                    row[column] for row in runs[alpha, criterion]["history"] if row["accepted"]
                ]
                steps = np.arange(len(values)) + 1
                axes.plot(steps, values, style, color=f"C{k}", label=f"α = {alpha:g}, {criterion}")
        _save(axes, folder / f"{name}.png")

    axes = _axes(
        f"TNNMG iteration in step {trace['step']}, α = {trace['alpha']:g}", "relative error", "log"
    )
    true, estimated = np.array(trace["errors"]).T
    iterations = np.arange(len(true)) + 1
    axes.plot(iterations, true, "o-", label="true")
    axes.plot(
        iterations, np.where(np.isfinite(estimated), estimated, np.nan), "s--", label="estimated"
    )
    axes.axhline(trace["eta"], color="grey", label="η")
    _save(axes, folder / "relative_error.png")


def _axes(x_label: str, y_label: str, scale: str) -> Any:
    axes = Figure(figsize=(5.6, 4), layout="constrained").subplots()
    axes.set(xlabel=x_label, ylabel=y_label, yscale=scale)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _save(axes: Any, path: Path) -> None:
    axes.legend(fontsize=8, frameon=False)
    axes.figure.savefig(path, dpi=110)
