"""A script that draws steps.png: each output over t, or the energy if there is none."""

import csv
import sys
from math import ceil
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

BLUE = "#1f6fb4"
ENERGY, FIRST_OUTPUT = 2, 7  # columns
MOST_PANELS, MOST_MARKERS, LONGEST_NAME = 24, 100, 60


def draw(stage: Path, title: str) -> None:
    csv.field_size_limit(sys.maxsize)
    with (stage.parent / "steps.csv").open(newline="", encoding="utf-8") as file:
        names, *rows = csv.reader(file)
    table = np.array(rows, float).reshape(-1, len(names))
    shown = list(range(FIRST_OUTPUT, len(names)))[:MOST_PANELS] or [ENERGY]
    across = ceil(len(shown) / 6)
    down = ceil(len(shown) / across)
    figure = Figure(figsize=(4 + 5 * across, 1.8 + 2 * down), layout="constrained")
    figure.suptitle(title, parse_math=False)
    for place, column in enumerate(shown, 1):
        axes = figure.add_subplot(down, across, place)
        axes.plot(table[:, 1], table[:, column], "o-"[len(rows) > MOST_MARKERS :], c=BLUE, ms=3)
        name = " ".join(names[column].removeprefix("'").split())[:LONGEST_NAME]
        axes.set_title(name, loc="left", parse_math=False)
        axes.set_xlabel("t" if place > len(shown) - across else "")
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(stage / "steps.png", dpi=110, metadata={"Software": "proxnewton"})


if __name__ == "__main__":
    draw(Path(sys.argv[1]), sys.argv[2])
