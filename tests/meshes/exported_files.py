"""The rectangle of `mesh_files` as Abaqus/CAE, Gmsh, VTK and PETSc lay out their files."""

from tests.meshes.mesh_files import ABAQUS

# Two copies, the second upside down above the first.
ASSEMBLY = f"""\
*Part, name=Plate
{ABAQUS}*Element, type=SPRINGA, elset=Springs
9, 1, 16
*Surface, type=ELEMENT, name=Base
1, S1
3, S1
*End Part
*Assembly, name=Stack
*Instance, name=Lower, part=Plate
*End Instance
*Instance, name="Upper one", part=Plate
0., 3., 0.
1., 3., 0., 1., 3., 1., 180.
*End Instance
*Node
1, 9., 9., 0.
*Nset, nset=Pins
Lower.3, "Upper one".Pin
*Elset, elset=_Side_S2, internal, instance="Upper one", generate
3, 3, 1
*Surface, type=ELEMENT, name=Side
_Side_S2, S2
*Surface, type=NODE, name=Lid
Lower.Top, 1.
*Surface, name=Bases, combine=UNION
Lower.Base, "Upper one".Base
*Tie, name=Glue
Lid, Side
*End Assembly
"""

VTK = """\
# vtk DataFile Version 3.0
A plate
ASCII
DATASET UNSTRUCTURED_GRID
POINTS 6 double
0 0 0  1 0 0  2 0 0  0 1 0  1 1 0  2 1 0
CELLS 6 22
2 0 1  2 1 2  3 0 1 4  3 0 4 3  3 1 2 5  3 1 5 4
CELL_TYPES 6
3 3 5 5 5 5
CELL_DATA 6
SCALARS CellEntityIds int 1
LOOKUP_TABLE default
7 -7 1 1 2 2
"""

VTU = """\
<?xml version="1.0"?>
<VTKFile type="UnstructuredGrid" version="1.0"><UnstructuredGrid>
<Piece NumberOfPoints="6" NumberOfCells="2">
<Points><DataArray type="Float64" NumberOfComponents="3" format="ascii">
0 0 0  1 0 0  2 0 0  0 1 0  1 1 0  2 1 0
</DataArray></Points>
<Cells>
<DataArray type="Int64" Name="connectivity" format="ascii">0 1 4 3  1 2 5 4</DataArray>
<DataArray type="Int64" Name="offsets" format="ascii">4 8</DataArray>
<DataArray type="UInt8" Name="types" format="ascii">9 9</DataArray>
</Cells>
<CellData>
<DataArray type="Float64" Name="voltage" format="ascii">0 0</DataArray>
<DataArray type="Int32" Name="tags" format="ascii">1 2</DataArray>
</CellData>
</Piece>
</UnstructuredGrid></VTKFile>
"""

XDMF_BY_REFERENCE = """\
<?xml version="1.0"?>
<Xdmf><Domain>
<DataItem Name="cells" Dimensions="2 4">1 2 5 4  2 3 6 5</DataItem>
<DataItem Name="again" Reference="/Xdmf/Domain/DataItem[1]"/>
<Grid GridType="Collection" CollectionType="Temporal"><Grid Name="plate">
<Topology TopologyType="Quadrilateral" BaseOffset="1"><DataItem Reference="XML">
/Xdmf/Domain/DataItem[@Name="again"]
</DataItem></Topology>
<Geometry GeometryType="X_Y">
<DataItem Dimensions="6">0 1 2 0 1 2</DataItem><DataItem Dimensions="6">0 0 0 1 1 1</DataItem>
</Geometry>
<Attribute Name="region" Center="Cell"><DataItem ItemType="HyperSlab" Dimensions="1 2">
<DataItem Dimensions="3 2">1 0  1 1  1 2</DataItem><DataItem Dimensions="2 2">8 9 1 2</DataItem>
</DataItem></Attribute>
</Grid></Grid>
</Domain></Xdmf>
"""
