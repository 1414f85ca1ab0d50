"""What the tests of Abaqus decks share."""

from tests.meshes.mesh_files import ABAQUS, tag_measures

PLATE_TAGS = {
    (2, "right half", None): 1,
    (2, "Steel", None): 1,
    (2, "Both", None): 2,
    (1, "Top", None): 2,
    (0, "Pin", None): 1,
}


def named(mesh, name):
    return {dim: size for (dim, tag, _), size in tag_measures(mesh).items() if tag == name}


def assembly(placement="", cards=""):
    return (
        f"*Part, name=Plate\n{ABAQUS}*End Part\n*Assembly, name=A\n"
        f"*Instance, name=Plate-1, part=Plate\n{placement}*End Instance\n{cards}*End Assembly\n"
    )


def grid(size):
    """Unit squares. The node at (x, y) has the number 1xy."""
    nodes = [f"1{x}{y}, {x}, {y}" for x in range(size + 1) for y in range(size + 1)]
    cells = [
        f"1{x}{y}, 1{x}{y}, 1{x + 1}{y}, 1{x + 1}{y + 1}, 1{x}{y + 1}"
        for x in range(size)
        for y in range(size)
    ]
    return "\n".join(["*NODE", *nodes, "*ELEMENT, TYPE=CPS4R", *cells, ""])
