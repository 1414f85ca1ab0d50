"""Small mesh files for tests, and the measures of what is read from them."""

import math
from dataclasses import dataclass, field
from functools import partial

import basix
import numpy as np

GMSH_TYPES = {  # type number and dimension, by meshio's name
    "vertex": (15, 0),
    "line": (1, 1),
    "triangle": (2, 2),
    "quad": (3, 2),
    "tetra": (4, 3),
    "hexahedron": (5, 3),
    "wedge": (6, 3),
    "pyramid": (7, 3),
    "line3": (8, 1),
    "triangle6": (9, 2),
}


@dataclass
class Sample:
    """Blocks are (meshio's cell type, rows of points, physical numbers)."""

    points: list
    blocks: list
    names: dict = field(default_factory=dict)  # by (dimension, number)


def rectangle():
    """[0, 2] x [0, 1] in triangles, with overlapping groups and the number 1 in each dimension."""
    return Sample(
        [[0, 0, 0], [1, 0, 0], [2, 0, 0], [0, 1, 0], [1, 1, 0], [2, 1, 0]],
        [
            ("vertex", [[2]], [1]),
            ("line", [[0, 3]], [1]),
            ("line", [[0, 1], [1, 2]], [2]),
            ("line", [[1, 4]], [3]),
            ("triangle", [[0, 1, 4], [0, 4, 3]], [1, 5]),
            ("triangle", [[1, 2, 5], [1, 4, 5]], [5]),
        ],
        {(0, 1): "corner", (1, 1): "left side", (1, 2): "bottom", (2, 1): "steel"},
    )


RECTANGLE_TAGS = {
    (0, "corner", 1): 1,
    (1, "left side", 1): 1,
    (1, "bottom", 2): 2,
    (1, None, 3): 1,
    (2, "steel", 1): 1,
    (2, None, 5): 2,
}


def brick():
    """[0, 1] x [0, 2] x [0, 3] as one hexahedron, with the face z = 3 numbered 7."""
    points = [[x, y, z] for z in (0, 3) for x, y in [(0, 0), (1, 0), (1, 2), (0, 2)]]
    return Sample(points, [("quad", [[4, 5, 6, 7]], [7]), ("hexahedron", [list(range(8))], [1])])


def cells_only(cell_type, points, cells):
    points = np.asarray(points, float)
    return Sample(np.pad(points, [(0, 0), (0, 3 - points.shape[1])]), [(cell_type, cells, [])])


def gmsh_bytes(sample, version="4.1", byte_order=None, parametric=False, number=lambda i: i + 1):
    """A .msh file: text, or binary if `byte_order` is "<" or ">". `number` numbers the nodes."""

    def record(*fields):
        if byte_order:
            return b"".join(np.array(v, byte_order + kind).tobytes() for kind, v in fields)
        return " ".join(str(v) for _, values in fields for v in values).encode() + b"\n"

    marker = record(("i4", [1])) if byte_order else b""
    names = "".join(f'{dim} {n} "{name}"\n' for (dim, n), name in sample.names.items())
    write = _gmsh2_sections if version == "2.2" else partial(_gmsh4_sections, version)
    sections = {
        "MeshFormat": f"{version} {int(bool(byte_order))} 8\n".encode() + marker,
        "PhysicalNames": f"{len(sample.names)}\n{names}".encode(),
        **write(sample, record, bool(byte_order), parametric, number),
    }
    end = b"\n" if byte_order else b""
    return b"".join(
        f"${name}\n".encode() + body + end + f"$End{name}\n".encode()
        for name, body in sections.items()
    )


def _gmsh2_sections(sample, record, binary, parametric, number):
    nodes = []
    for i, point in enumerate(sample.points):
        dim = i % 3
        parameters = [("i4", [dim, 1]), ("f8", [0.5] * dim)] if parametric else []
        nodes.append(record(("i4", [number(i)]), ("f8", point), *parameters))
    elements = []
    for entity, (cell_type, rows, physicals) in enumerate(sample.blocks, 1):
        code = GMSH_TYPES[cell_type][0]
        for row in rows:
            for physical in physicals or [0]:
                serial = len(elements) + 1
                head = [code, 1, 2, serial] if binary else [serial, code, 2]
                elements.append(record(("i4", [*head, physical, entity, *map(number, row)])))
    return {
        "ParametricNodes" if parametric else "Nodes": b"%d\n" % len(nodes) + b"".join(nodes),
        "Elements": b"%d\n" % len(elements) + b"".join(elements),
    }


def _gmsh4_sections(version, sample, record, binary, parametric, number):
    blocks = sorted(sample.blocks, key=lambda block: GMSH_TYPES[block[0]][1])
    dims = [GMSH_TYPES[block[0]][1] for block in blocks]
    total = sum(len(rows) for _, rows, _ in blocks)
    entities = record(("u8", [dims.count(dim) for dim in range(4)]))
    elements = record(("u8", [len(blocks), total, 1, total]))
    serials = iter(range(1, total + 1))
    for entity, (cell_type, rows, physicals) in enumerate(blocks, 1):
        code, dim = GMSH_TYPES[cell_type]
        box, boundary = ("f8", [0] * (6 if dim else 3)), ("u8", [0] if dim else [])
        groups = ("u8", [len(physicals)]), ("i4", physicals)
        embedded = [("u8", [dim - 1]), ("i4", [0, 1] * (dim - 1))] * (version == "4.2" and dim > 0)
        entities += record(("i4", [entity]), box, *groups, boundary, *embedded)
        elements += record(("i4", [dim, entity, code]), ("u8", [len(rows)]))
        elements += b"".join(record(("u8", [next(serials), *map(number, row)])) for row in rows)
    numbers = [number(i) for i in range(len(sample.points))]
    nodes = record(("u8", [1, len(numbers), min(numbers), max(numbers)]))
    nodes += record(("i4", [dims[-1], len(blocks), int(parametric)]), ("u8", [len(numbers)]))
    nodes += b"".join(record(("u8", [n])) for n in numbers)
    nodes += b"".join(record(("f8", [*p, *[0.5] * dims[-1] * parametric])) for p in sample.points)
    return {"Entities": entities, "Nodes": nodes, "Elements": elements}


def write(path, content):
    """Write bytes, text, or a sample as a Gmsh file."""
    if isinstance(content, Sample):
        content = gmsh_bytes(content)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def write_with_meshio(path, sample, data_name="tags", **options):
    """Each element's label is the first physical number of its block."""
    import meshio

    labels = [np.full(len(rows), [*physicals, 0][0]) for _, rows, physicals in sample.blocks]
    cells = [(cell_type, np.array(rows)) for cell_type, rows, _ in sample.blocks]
    mesh = meshio.Mesh(np.array(sample.points, float), cells, cell_data={data_name: labels})
    mesh.write(path, **options)
    return path


# The following files hold the same rectangle.

ABAQUS = """\
*Heading
 A plate
*Node
1, 0., 0.
2, 1., 0.
** a comment among the data
3, 2., 0.
*Node, nset=Top
14, 0., 1.
15, 1., 1.
16, 2., 1.
*Element, type=CPE3
1, 1, 2, 15
2, 1, 15, 14
*Element, type=CPE3, elset="right half"
3, 2, 3, 16
4, 2, 16, 15
*Elset, elset=Steel, generate
1, 2, 1
*Elset, elset=Both
STEEL, "right half"
*Nset, nset=Pin
3,
"""

MEDIT = """\
MeshVersionFormatted 1
# A plate
Dimension
2
Vertices 6
0 0 0
1 0 0
2 0 0
0 1 0
1 1 0
2 1 0
Edges
2
1 2 7
2 3 7
RequiredEdges
1
1
Triangles
4
1 2 5 1
1 5 4 1
2 3 6 2
2 6 5 2
End
"""

XDMF = """\
<?xml version="1.0"?>
<Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>
<Grid Name="mesh" GridType="Uniform">
<Topology TopologyType="Mixed"><DataItem Dimensions="16" NumberType="Int" Format="XML">
4 0 1 4  4 0 4 3  4 1 2 5  4 1 5 4
</DataItem></Topology>
<Geometry GeometryType="XY"><DataItem Dimensions="6 2" Format="XML">
0 0  1 0  2 0  0 1  1 1  2 1
</DataItem></Geometry>
</Grid>
<Grid Name="sides" GridType="Uniform">
<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>
<Topology TopologyType="PolyLine" NodesPerElement="2"><DataItem Dimensions="2 2" Format="XML">
0 1  1 2
</DataItem></Topology>
<Attribute Name="sides" Center="Cell"><DataItem Dimensions="2 1" Format="XML">
7 7
</DataItem></Attribute>
</Grid>
</Domain></Xdmf>
"""


def entity_vertices(mesh, group):
    reference = np.array(basix.topology(basix.CellType[mesh.cell_type])[group.tag.dim])
    return mesh.cells[group.cells[:, None], reference[group.local]]


def total_measure(corners, dim):
    """Of simplices, or of parallelograms and parallelepipeds in Basix's order. Points count 1."""
    is_simplex = corners.shape[1] == dim + 1
    neighbours = np.arange(1, dim + 1) if is_simplex else 2 ** np.arange(dim)
    edges = corners[:, neighbours] - corners[:, :1]
    measures = np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1)))
    return measures.sum() / (math.factorial(dim) if is_simplex else 1)


def measure(mesh):
    dim = len(basix.topology(basix.CellType[mesh.cell_type])) - 1
    return round(total_measure(mesh.points[mesh.cells], dim), 10)


def tag_measures(mesh):
    """The measure of each group, by (dimension, name, number)."""
    measures = {}
    for group in mesh.groups:
        vertices = entity_vertices(mesh, group)
        _, once = np.unique(np.sort(vertices), axis=0, return_index=True)
        size = total_measure(mesh.points[vertices[once]], group.tag.dim)
        measures[group.tag.dim, group.tag.name, group.tag.number] = round(size, 10)
    return measures
