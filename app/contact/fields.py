"""What the output shows of contact."""

from io import BytesIO

import numpy as np
from dolfinx import fem

from app.contact.contacts import FORCE, FRICTION, GAP, STATE, Contacts
from app.discrete.density import of_held
from app.linear.parallel import bounding_box
from forms.contact import FIELDS

SAMPLES, MARGIN = 200_000, 0.15
SLID_TOO_FAR = (
    "two bodies in contact have slid by {:.3g} times the width of their facets, but each node "
    "still meets what lay opposite it at the start; beyond one facet that is inaccurate"
)


def contact_fields(contacts: Contacts) -> dict[str, np.ndarray]:
    """Arrays (owned nodes, components), which are zero away from the contacts. Collective."""
    space, record, dim = contacts.space, contacts.record, contacts.dim
    density = np.zeros((space.owned, 1 + dim))
    for c, site in enumerate(contacts.sites):
        weights, is_own = site.measure.copy(), np.zeros((space.owned, 1), bool)
        is_own[contacts.nodes[contacts.can_touch[:, c] & ~contacts.fixed.all(axis=1)]] = True
        if c in contacts.mortars:
            weights[contacts.mortars[c].nodes, 0] /= contacts.mortars[c].cover
        forces = weights * np.column_stack([record[:, c, FORCE], record[:, c, FRICTION]])
        density += of_held(space, site, forces, is_own)
    is_on = np.hstack([site.inside for site in contacts.sites])
    gap = np.nan_to_num(record[..., GAP].min(axis=1, where=is_on, initial=np.inf), posinf=0)
    state = record[..., STATE].max(axis=1)
    return dict(
        zip(FIELDS, (density[:, :1], density[:, 1:], gap[:, None], state[:, None]), strict=True)
    )


def contact_functions(contacts: Contacts) -> dict[str, fem.Function]:
    """Collective."""
    space, functions = contacts.space, {}
    spaces = {space.block_size: space.V}
    for name, values in contact_fields(contacts).items():
        if (width := values.shape[1]) not in spaces:
            shape = () if width == 1 else (width,)
            spaces[width] = fem.functionspace(space.mesh, ("Lagrange", space.degree, shape))
        functions[name] = fem.Function(spaces[width], name=name)
        functions[name].x.array[:] = space.halo.extended(values.copy()).ravel()
    return functions


def sampled_obstacles(contacts: Contacts, u: np.ndarray) -> bytes:
    """A NumPy archive of their distance, on a grid around the deformed mesh. Collective."""
    low, high = bounding_box(contacts.space.comm, contacts.space.points + u[:, : contacts.dim])
    margin = MARGIN * (high - low).max()
    corners = np.array([low - margin, high + margin])
    lines = np.linspace(corners[0], corners[1], round(SAMPLES ** (1 / contacts.dim))).T
    grid = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
    distances = [o.distance(grid.reshape(-1, contacts.dim)) for o in contacts.obstacles.values()]
    np.savez(
        file := BytesIO(), corners=corners, distance=np.min(distances, 0).reshape(grid.shape[:-1])
    )
    return file.getvalue()


def contact_notices(contacts: Contacts | None) -> list[str]:
    """On the solutions since the last call."""
    if contacts is None or contacts.longest_slide <= 1:
        return []
    slide, contacts.longest_slide = contacts.longest_slide, 0.0
    return [SLID_TOO_FAR.format(slide)]
