"""A script that draws convergence.png from the course of the whole run."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

BLUE, ORANGE, GREEN, GREY, BAND = "#1f6fb4", "#d9690f", "#3a9a5c", "#9a9a9a", "#f0f2f5"
WARM_UP_WIDTH = 0.15  # of a Newton step, which is roughly their ratio in cost


def draw(folder: Path, title: str) -> None:
    course = np.atleast_1d(
        np.genfromtxt(folder / "course.csv", delimiter=",", names=True, dtype=None)
    )
    kind = course["kind"]
    place = np.cumsum(np.where(kind == "warm-up", WARM_UP_WIDTH, 1.0))
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    figure.suptitle(title, parse_math=False)
    energies, norms, work = figure.subplots(3, 1, sharex=True, height_ratios=(3, 3, 2))

    def show(
        axes: Axes, which: str, values: np.ndarray, style: str, colour: str, label: str
    ) -> None:
        chosen = (kind == which) & (values > 0) & np.isfinite(values)
        if chosen.any():
            axes.semilogy(place[chosen], values[chosen], style, color=colour, label=label)

    last = course["energy"][-1]
    distance = np.maximum(abs(course["energy"] - last), 1e-16 * abs(last))
    show(energies, "start", distance, "s", GREY, "start")
    show(energies, "warm-up", distance, ".", GREEN, "warm-up step")
    show(energies, "accepted", distance, "o", BLUE, "Newton step")
    energies.set_ylabel("|F − final F|")
    show(norms, "accepted", course["stationarity"], "o", BLUE, "stationarity")
    show(norms, "accepted", course["step_norm"], "D", ORANGE, "step norm")
    norms.set_ylabel("after a Newton step")
    for which, colour in (("accepted", BLUE), ("declined", GREY)):
        if (chosen := kind == which).any():
            work.bar(place[chosen], course["inner_iterations"][chosen], color=colour, label=which)
    work.yaxis.set_major_locator(MaxNLocator(integer=True))
    work.set_ylabel("TNNMG iterations")

    levels, firsts = np.unique(course["level"], return_index=True)
    edges = np.append(place[firsts] - 0.5, place[-1] + 0.5)
    work.set_xticks((edges[1:] + edges[:-1]) / 2, levels)
    work.set(xlabel="level, and the steps on it", xlim=edges[[0, -1]])
    for axes in (energies, norms, work):
        for left, right in zip(edges[::2], edges[1::2], strict=False):
            axes.axvspan(left, right, color=BAND, zorder=0)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(folder / "convergence.png", dpi=110, metadata={"Software": "proxnewton"})


if __name__ == "__main__":
    draw(Path(sys.argv[1]), sys.argv[2])
