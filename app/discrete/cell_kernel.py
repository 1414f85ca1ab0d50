"""Generates the vectorised kernel of a form's integrals over cells."""

from collections import defaultdict
from functools import cache
from pathlib import Path
from string import Template
from typing import Any

import basix
import numpy as np
import ufl
from ufl.algorithms import compute_form_data

from app.discrete import tangents
from app.discrete.tangents import Expansion, PointProgram, Unsupported, literal
from app.native import Library, cached_text

_TEMPLATE = Path(__file__).with_suffix(".c")


def cell_kernel(form: ufl.Form) -> Library | None:
    """The kernel of a form with one region and one quadrature rule; None if it needs FFCx."""

    def generate() -> str:
        try:
            return _source(form)
        except Unsupported:
            return ""

    source = cached_text(_generator() + form.signature(), generate)
    return _library(source) if source else None


@cache
def _library(source: str) -> Library:
    return Library(source)


@cache
def _generator() -> str:
    """All that the generated code depends on, beside the form."""
    files = [Path(__file__), Path(tangents.__file__), _TEMPLATE]
    return "".join(f.read_text("utf-8") for f in files) + ufl.__version__ + basix.__version__


def _source(form: ufl.Form) -> str:
    domain, arguments = form.ufl_domain(), form.arguments()
    elements = [domain.ufl_coordinate_element(), *(w.ufl_element() for w in form.coefficients())]
    if not all(map(_is_nodal, elements)):
        raise Unsupported("an element that is not of Lagrange type")
    points, weights = _quadrature(elements[0].cell_type, form.integrals()[0].metadata())
    program = PointProgram(list(form.coefficients()), list(form.constants()))
    expansion = _expand(form, program)
    if any(len(parts) != len(arguments) for parts in expansion):
        raise Unsupported("a term without the test or trial function")
    if len(arguments) == 2:  # the kernel mirrors the upper triangle of each block
        expansion = {p: value for p, value in expansion.items() if p[0].component <= p[1].component}
    slots = {value: k for k, value in enumerate(dict.fromkeys(expansion.values() or [0.0]))}

    test = arguments[0].ufl_element() if arguments else elements[0]
    sizes = {"RANK": len(arguments), "POINTS": len(weights), "TANGENTS": len(slots)}
    sizes |= {"NODES": test.basix_element.dim, "BS": test.block_size}
    tables = {f"table{k}": _tabulate(elements[k], points) for k in sorted(program.fields)}
    tables |= {"basis": _tabulate(test, points), "weights": weights}
    definitions = [f"#define {name} {size}" for name, size in sizes.items()]
    definitions += [_array(name, table) for name, table in tables.items()]

    strides = [3, *(element.block_size for element in elements[1:])]  # points always have x, y, z
    gather = [
        f"GATHER({k}, {elements[k].basix_element.dim}, {strides[k]})"
        for k in sorted(program.fields)
    ]
    stores = [f"tangent[q][{k}] = {literal(value)};" for value, k in slots.items()]
    return Template(_TEMPLATE.read_text("utf-8")).substitute(
        definitions="\n".join(definitions),
        gather="\n    ".join(gather),
        point="\n      ".join(program.lines + stores),
        contract="\n    ".join(
            _contractions(expansion, slots, test.block_size) if arguments else []
        ),
        reads=" || ".join(f"k == {k}" for k in sorted(program.fields)) or "0",
    )


def _expand(form: ufl.Form, program: PointProgram) -> Expansion:
    """The integrand on the reference cell, with all derivatives carried out by UFL."""
    data = compute_form_data(
        form,
        do_apply_function_pullbacks=True,
        do_apply_integral_scaling=True,
        do_apply_geometry_lowering=True,
        preserve_geometry_types=(ufl.classes.Jacobian,),
        do_estimate_degrees=False,
    )
    expansion: Expansion = {}
    for integral in (integral for group in data.integral_data for integral in group.integrals):
        expansion = program.add(expansion, program.expand(integral.integrand()))
    return expansion


def _contractions(expansion: Expansion, slots: dict, block_size: int) -> list[str]:
    """Sum over the trial function's derivatives first, which saves most of the work."""
    entries: dict[int, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
    for (test, *trial), value in sorted(expansion.items()):
        entry, factor = test.component, f"tangent[q][{slots[value]}]"
        if trial:
            entry = entry * block_size + trial[0].component
            factor += f" * basis[q][{trial[0].derivative}][b]"
        entries[entry][test.derivative].append(factor)
    return [
        f"CONTRACT({entry}, {' '.join(f'TERM({d}, {" + ".join(f)})' for d, f in terms.items())})"
        for entry, terms in entries.items()
    ]


def _is_nodal(element: Any) -> bool:
    return (
        not (element.is_mixed or element.is_quadrature or element.is_symmetric or element.is_real)
        and element.element_family == basix.ElementFamily.P
        and element.basix_element.dof_transformations_are_permutations
    )


def _quadrature(cell_type: basix.CellType, metadata: dict) -> tuple[np.ndarray, np.ndarray]:
    rule = metadata.get("quadrature_rule", "default")
    if rule == "vertex":
        vertices = basix.geometry(cell_type)
        return vertices, np.full(len(vertices), basix.cell.volume(cell_type) / len(vertices))
    if rule != "default":
        raise Unsupported(f"the {rule} rule")
    return basix.make_quadrature(cell_type, metadata["quadrature_degree"])


def _tabulate(element: Any, points: np.ndarray) -> np.ndarray:
    table = element.basix_element.tabulate(1, points)[..., 0].transpose(1, 0, 2)
    return np.where(abs(table - table.round()) < 1e-14, table.round(), table)


def _array(name: str, values: np.ndarray) -> str:
    shape = "".join(f"[{n}]" for n in values.shape)
    numbers = str(values.tolist()).replace("[", "{").replace("]", "}")
    return f"static const double {name}{shape} = {numbers};"
