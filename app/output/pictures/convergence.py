"""A script that draws convergence.png from history.csv."""

import csv
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

BLUE, ORANGE, GREY = "#1f6fb4", "#d9690f", "#9a9a9a"


def draw(folder: Path, title: str) -> None:
    with (folder / "history.csv").open() as file:
        rows = list(csv.DictReader(file))

    def column(name: str) -> np.ndarray:
        return np.array([float(row[name]) for row in rows])

    trial, accepted = np.arange(1, len(rows) + 1), column("accepted") > 0
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    figure.suptitle(title, parse_math=False)
    norms, energies, work = figure.subplots(1, 3, sharex=True)

    for name, label, colour in (
        ("stationarity", "stationarity", BLUE),
        ("step_norm", "step norm", ORANGE),
    ):
        norms.semilogy(trial[accepted], column(name)[accepted], "o-", color=colour, label=label)
    norms.legend(frameon=False)
    norms.set_title("Norms after accepted steps")

    above = column("energy") - column("energy").min(initial=np.inf)
    energies.semilogy(
        trial[accepted & (above > 0)], above[accepted & (above > 0)], "o-", color=BLUE
    )
    energies.set_title("Energy above the last")

    for chosen, label, colour in ((accepted, "accepted", BLUE), (~accepted, "declined", GREY)):
        work.bar(trial[chosen], column("inner_iterations")[chosen], color=colour, label=label)
    if not accepted.all():
        work.legend(frameon=False)
    work.yaxis.set_major_locator(MaxNLocator(integer=True))
    work.set_title("TNNMG iterations")

    for axes in (norms, energies, work):
        axes.set_xlabel("trial step on the finest mesh")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(folder / "convergence.png", dpi=110, metadata={"Software": "proxnewton"})


if __name__ == "__main__":
    draw(Path(sys.argv[1]), sys.argv[2])
