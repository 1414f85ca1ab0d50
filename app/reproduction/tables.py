"""The paper's two tables with our numbers beside them, and the cost of the gradient criterion."""

from app.output.markdown import markdown_table
from app.reproduction.runs import Run

type Runs = dict[tuple[float, str], Run]  # by α and criterion

PUBLISHED_ALPHAS = [float(alpha) for alpha in range(0, 201, 20)]
# Tables 1 and 2 of the paper, for five refinements.
_PUBLISHED = {
    ("exact", "accepted"): [15, 8, 12, 15, 15, 12, 19, 23, 19, 22, 21],
    ("exact", "declined"): [11, 5, 10, 17, 19, 13, 23, 68, 25, 33, 30],
    ("inexact", "accepted"): [15, 9, 12, 14, 15, 14, 19, 20, 19, 20, 21],
    ("inexact", "declined"): [7, 4, 10, 18, 21, 44, 23, 29, 25, 31, 30],
    ("exact", "inner_iterations"): [227, 143, 269, 434, 488, 405, 695, 943, 784, 983, 954],
    ("inexact", "inner_iterations"): [66, 40, 70, 108, 143, 182, 160, 211, 169, 202, 220],
}


def report(runs: Runs, alphas: list[float], levels: int) -> str:
    """Markdown."""
    steps = [(c, count) for c in ("exact", "inexact") for count in ("accepted", "declined")]
    work = [(c, "inner_iterations") for c in ("exact", "inexact")]
    sections = [
        f"Level {levels}. In brackets: the paper's numbers, for level 5.",
        "Newton steps:",
        _counts(runs, alphas, steps),
        "TNNMG iterations, those of declined steps included:",
        _counts(runs, alphas, work),
        "The gradient criterion against the inexact one:",
        _gradient_cost(runs),
    ]
    sections += [
        f"NOT CONVERGED: α = {alpha:g}, {criterion}: {run['status']}"
        for (alpha, criterion), run in runs.items()
        if run["status"] != "converged"
    ]
    return "\n\n".join(sections) + "\n"


def _counts(runs: Runs, alphas: list[float], columns: list[tuple[str, str]]) -> str:
    table = [["α", *(f"{alpha:g}" for alpha in alphas), "sum"]]
    for criterion, count in columns:
        published = dict(zip(PUBLISHED_ALPHAS, _PUBLISHED[criterion, count], strict=True))
        ours = [runs[alpha, criterion][count] for alpha in alphas]
        theirs = [published.get(alpha) for alpha in alphas]
        total = None if None in theirs else sum(filter(None, theirs))
        pairs = zip([*ours, sum(ours)], [*theirs, total], strict=True)
        heading = criterion if count == "inner_iterations" else f"{criterion}, {count}"
        table.append([heading, *(f"{a}" if b is None else f"{a} ({b})" for a, b in pairs)])
    return markdown_table(zip(*table, strict=True))


def _gradient_cost(runs: Runs) -> str:
    rows = [["α", "criterion", "TNNMG iterations for steps", "for the criterion", "seconds"]]
    for alpha in (alpha for alpha, criterion in runs if criterion == "gradient"):
        for criterion in ("inexact", "gradient"):
            run = runs[alpha, criterion]
            counts = run["inner_iterations"], run["criterion_iterations"]
            rows.append([f"{alpha:g}", criterion, *map(str, counts), f"{run['seconds']:.1f}"])
    return markdown_table(rows)
