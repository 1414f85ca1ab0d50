"""A script that draws solution.png from solution.vtu: the field, and beside it the active set."""

import sys
from pathlib import Path

import numpy as np
import pyvista as pv
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

FREE, ACTIVE = "#dfe3e8", ["#f7c873", "#ee8a3c", "#b8321a"]
SIZE = (900, 800)  # of each view, in pixels


def draw(folder: Path, title: str, components: int) -> None:
    grid = pv.read(folder / "solution.vtu")
    u, active, fixed = (grid[name].reshape(grid.n_points, -1) for name in ("u", "active", "fixed"))
    field = u[:, 0] if components == 1 else np.linalg.norm(u, axis=1)
    label = "u" if components == 1 else "‖u‖"
    count = (active & (1 - fixed)).sum(axis=1)  # a Dirichlet value on a kink says nothing
    grades = min(components, len(ACTIVE))
    colours = [FREE, *ACTIVE[-grades:]]
    grid.clear_data()
    grid["field"], grid["count"] = field, np.ceil(count * grades / components)

    figure = Figure(figsize=(12, 6.2), layout="constrained")
    figure.suptitle(title, parse_math=False)
    left, right = figure.subplots(1, 2)
    limits = (field.min(), field.max()) if np.ptp(field) > 0 else (field[0] - 1, field[0] + 1)
    shape, camera = _visible_shape(grid)
    views = [
        (left, "field", "viridis", limits),
        (right, "count", ListedColormap(colours), (-0.5, grades + 0.5)),
    ]
    for axes, name, colour_map, span in views:
        axes.imshow(_render(shape, camera, scalars=name, cmap=colour_map, clim=span))
        axes.set_axis_off()

    bar = ScalarMappable(Normalize(*limits), "viridis")
    figure.colorbar(bar, ax=left, location="bottom", shrink=0.7, aspect=30, pad=0.01, label=label)
    left.set_title("Solution")
    right.set_title("Active set: on a kink or a bound" if count.any() else "Active set: empty")
    keys = [
        Patch(color=c, label=text) for c, text in zip(colours, _legend(components), strict=True)
    ]
    right.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, frameon=False)
    figure.savefig(folder / "solution.png", dpi=110, metadata={"Software": "proxnewton"})


def _legend(components: int) -> list[str]:
    if components == 1:
        return ["free", "active"]
    if components <= len(ACTIVE):
        return ["free", *(f"{k} of {components} active" for k in range(1, components + 1))]
    return ["free", "up to ⅓ active", "up to ⅔ active", "more"]


def _visible_shape(grid: pv.UnstructuredGrid) -> tuple[pv.DataSet, tuple[float, float, float]]:
    """The surface to draw, and the direction from which to look at it."""
    extent = np.ptp(grid.points, axis=0)
    grid.points = (grid.points - grid.center) / extent.max()  # GL has single precision
    if grid.get_cell(0).dimension == 3:
        # Cut a corner away. Look from below if that is where the boundary is active.
        centres = grid.cell_centers().points
        outside = grid.extract_surface(algorithm="dataset_surface")
        side = (
            -1
            if np.vdot(outside["count"], outside.points[:, 2]) < -0.1 * outside["count"].sum()
            else 1
        )
        corner = (
            centres * [1, -1, side] > np.array([0.12, 0.12, 0.12]) * -extent / extent.max()
        ).all(axis=1)
        kept = grid if corner.all() else grid.extract_cells(~corner)
        return kept.extract_surface(algorithm="dataset_surface"), (1.0, -1.4, 0.95 * side)
    if extent[2] > 0:
        return grid, (1.0, -1.4, 0.95)
    height = 0.35 * grid["field"] / (np.ptp(grid["field"]) or np.inf)
    if extent[1] == 0:  # a graph over a line
        grid.points[:, 2] = height
        return grid, (0.0, -1.0, 0.0)
    grid.points[:, 2] = height
    return grid, (0.6, -1.3, 1.25)


def _render(
    shape: pv.DataSet, camera: tuple[float, float, float], **colouring: object
) -> np.ndarray:
    plotter = pv.Plotter(off_screen=True, window_size=SIZE)
    plotter.set_background("white")
    plotter.add_mesh(
        shape, show_scalar_bar=False, line_width=5, ambient=0.35, diffuse=0.7, **colouring
    )
    if shape.get_cell(0).dimension == 2 and isinstance(shape, pv.PolyData):
        edges = shape.clean().extract_feature_edges(
            60, boundary_edges=False, non_manifold_edges=False, manifold_edges=False
        )
        if 0 < edges.n_cells < shape.n_cells / 5:
            plotter.add_mesh(edges, color="#333333", line_width=2)
    plotter.enable_parallel_projection()
    plotter.view_vector(camera, viewup=(0, 0, 1))
    image = plotter.screenshot(return_img=True)
    plotter.close()
    rows, columns = (np.flatnonzero((image < 255).any(axis=(axis, 2))) for axis in (1, 0))
    return image[max(rows[0] - 8, 0) : rows[-1] + 8, max(columns[0] - 8, 0) : columns[-1] + 8]


if __name__ == "__main__":
    draw(Path(sys.argv[1]), sys.argv[2], int(sys.argv[3]))
