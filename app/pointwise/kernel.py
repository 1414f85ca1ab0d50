"""Generates the kernel that minimises an energy over its pointwise unknown."""

import re
from functools import cache
from pathlib import Path
from string import Template

import ufl

from app.assembly.cell_kernel import generator, library_of
from app.assembly.fields import HEADERS, Fields, node_count
from app.assembly.jacobian import Jacobian
from app.assembly.tangents import literal
from app.native import Library, cached_text
from app.tnnmg.nonsmooth import NODE_HEADER
from forms.exactness import is_quadratic_in

_NAMES = "ball.h", "compliance.h", "newton.h", "search.h", "radial.h", "kernel.c"
_OWN = [Path(__file__).with_name(name) for name in _NAMES]


class PointKernel:
    """The energy has one rule. Creating it raises Unsupported."""

    def __init__(self, energy: ufl.Form, p: ufl.Coefficient, jacobian: Jacobian) -> None:
        key = f"{_generator()}{energy.signature()}{energy.coefficients().index(p)}{jacobian}"
        self._source = cached_text(key, lambda: _source(energy, p, jacobian))

    def for_terms(self, macros: dict[str, int]) -> Library:
        lines = [f"#define {name} {value}\n" for name, value in macros.items()]
        return library_of("".join([*lines, self._source]))


@cache
def _generator() -> str:
    files = Path(__file__), NODE_HEADER, *_OWN
    return generator() + "".join(file.read_text("utf-8") for file in files)


def _source(energy: ufl.Form, p: ufl.Coefficient, jacobian: Jacobian) -> str:
    data, gradient = Fields(energy, jacobian), ufl.derivative(energy, p)
    forms = {"value": energy, "gradient": gradient, "hessian": ufl.derivative(gradient, p)}
    sums = []
    for name, form in forms.items():
        for parts, tangent in data.expand(form).items():
            if (indices := [part.component for part in parts]) == sorted(indices):
                sums.append(f"{name}{''.join(f'[{i}]' for i in indices)} += {literal(tangent)};")

    number, element = 1 + energy.coefficients().index(p), p.ufl_element()
    data.program.fields.pop(number, None)  # the search sets it
    lines = [re.sub(rf"field\({number}, (\d+), 0\)", r"p[\1]", line) for line in data.program.lines]
    functions, evaluate = data.evaluations()
    sizes = {"BS": element.block_size, "POINTS": len(data.points), "NODES": node_count(element)}
    sizes["IS_QUADRATIC"] = int(is_quadratic_in(energy, p))
    text = "".join(f"#define {name} {size}\n" for name, size in sizes.items())
    text += "".join(file.read_text("utf-8") for file in (*HEADERS, NODE_HEADER, *_OWN))
    return Template(text).substitute(
        functions="\n".join(functions),
        evaluate="\n    ".join(evaluate),
        point="\n          ".join(lines + sums),
    )
