"""Gmsh's element types."""

from meshes.runtime.errors import InputError

# For each shape, the number of nodes by type number: complete elements, then serendipity ones.
NODE_COUNTS = {
    "point": {15: 1},
    "interval": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6, 62: 7, 63: 8, 64: 9, 65: 10, 66: 11},
    "triangle": {2: 3, 9: 6, 21: 10, 23: 15, 25: 21, 42: 28, 43: 36, 44: 45, 45: 55, 46: 66}
    | {20: 9, 22: 12, 24: 15, 52: 18, 53: 21, 54: 24, 55: 27, 56: 30},
    "quadrilateral": {3: 4, 10: 9, 36: 16, 37: 25, 38: 36, 47: 49, 48: 64, 49: 81, 50: 100, 51: 121}
    | {16: 8, 39: 12, 40: 16, 41: 20, 57: 24, 58: 28, 59: 32, 60: 36, 61: 40},
    "tetrahedron": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 71: 84, 72: 120, 73: 165, 74: 220}
    | {137: 16, 32: 22, 33: 28, 79: 34, 80: 40, 81: 46, 82: 52},
    "hexahedron": {5: 8, 12: 27, 92: 64, 93: 125, 94: 216, 95: 343, 96: 512, 97: 729, 98: 1000}
    | {17: 20, 99: 32, 100: 44, 101: 56, 102: 68, 103: 80, 104: 92, 105: 104},
    "prism": {6: 6, 13: 18, 90: 40, 91: 75, 18: 15},
    "pyramid": {7: 5, 14: 14, 118: 30, 119: 55, 19: 13},
}
REFUSED = {34: " (polygon)", 35: " (polyhedron)", 140: " (a joint of hexahedra and tetrahedra)"}


def element_type(number: int) -> tuple[str, int]:
    """The shape and the number of nodes."""
    for shape, node_counts in NODE_COUNTS.items():
        if number in node_counts:
            return shape, node_counts[number]
    name = REFUSED.get(number, "")
    raise InputError(f"element type {number}{name} is not supported")
