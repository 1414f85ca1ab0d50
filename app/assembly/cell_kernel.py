"""Generates the vectorised kernel of a form's integrals over cells, or over their first facets."""

from collections import defaultdict
from collections.abc import Callable
from functools import cache, partial
from itertools import product
from pathlib import Path
from string import Template

import basix
import ufl

from app.assembly import contraction, fields, loops, memo, tables, tangents
from app.assembly.contraction import Basis, Contraction, Terms
from app.assembly.fields import HEADERS, Fields, c_function, needs_loops, node_count
from app.assembly.jacobian import Jacobian
from app.assembly.tables import tabulate
from app.assembly.tangents import Expansion, Unsupported, literal
from app.native import Library, cached_text

_TEMPLATE = Path(__file__).with_suffix(".c")


def cell_kernel(form: ufl.Form, energy: ufl.Form | None, jacobian: Jacobian) -> Library | None:
    """The kernel of a form with one region and one quadrature rule; None if it needs FFCx. The
    `energy`, if any, is that form or its primitive, and is integrated in the same pass."""

    def generate() -> str:
        try:
            return _source(form, energy, jacobian)
        except Unsupported:
            return ""

    source = cached_text(f"{generator()}{form.signature()}{energy is None}{jacobian}", generate)
    return library_of(source) if source else None


@cache
def library_of(source: str) -> Library:
    return Library(source)


@cache
def generator() -> str:
    """All that the generated code depends on, beside the form."""
    modules = contraction, fields, loops, memo, tables, tangents
    files = [
        Path(__file__),
        *(Path(str(module.__file__)) for module in modules),
        *HEADERS,
        _TEMPLATE,
    ]
    return "".join(f.read_text("utf-8") for f in files) + ufl.__version__ + basix.__version__


def _source(form: ufl.Form, energy: ufl.Form | None, jacobian: Jacobian) -> str:
    arguments, data = form.arguments(), Fields(form, jacobian)
    expansion, points = data.expand(form) if arguments else {}, data.points
    density = 0.0 if energy is None else data.expand(energy).get((), 0.0)
    if any(len(parts) != len(arguments) for parts in expansion):
        raise Unsupported("a term without the test or trial function")
    if len(arguments) == 2:  # the rest follows from symmetry
        expansion = {p: value for p, value in expansion.items() if p[0][1:] <= p[1][1:]}
    slots = {value: k for k, value in enumerate(dict.fromkeys(expansion.values() or [0.0]))}

    test = arguments[0].ufl_element() if arguments else data.elements[0]
    sizes = {"RANK": len(arguments), "POINTS": len(points), "TANGENTS": len(slots)}
    sizes |= {"NODES": node_count(test), "BS": test.block_size}
    definitions = [f"#define {name} {size}" for name, size in sizes.items()]
    functions, evaluate = data.evaluations()
    table = tabulate(test, points)
    used = sorted({part.derivative for parts in expansion for part in parts})
    is_looped = needs_loops(points, table, used, len(arguments))
    basis = None if is_looped else Basis.over_points(points, table)
    write = partial(_contraction, basis, table.shape[2])
    contractions, calls = _contractions(expansion, slots, write, test.block_size)
    if basis is None:
        definitions.append(loops.table_definition("basis", table))

    stores = [f"tangent[{k}][q] = {literal(value)};" for value, k in slots.items()]
    stores.append(f"if (scalar) energy += {literal(density)};")
    return Template("".join(file.read_text("utf-8") for file in (*HEADERS, _TEMPLATE))).substitute(
        definitions="\n".join(definitions),
        functions="\n".join(functions + contractions),
        evaluate="\n    ".join(evaluate),
        **memo.remembering(data.program.lines + stores),
        contract="\n    ".join(calls),
        reads=" || ".join(f"k == {k}" for k in sorted(data.program.fields)) or "0",
    )


def _contractions(
    expansion: Expansion, slots: dict, write: Callable[[str, Terms, bool], str], bs: int
) -> tuple[list[str], list[str]]:
    """C functions, and a call for each component or pair of them. Alike ones share a function,
    which keeps the code within the processor's instruction cache."""
    by_components: dict[tuple, dict] = defaultdict(dict)
    for parts, value in expansion.items():
        components, derivatives = zip(*(part[1:] for part in parts), strict=True)
        by_components[components][derivatives] = slots[value]
        if components[0] == components[-1]:
            by_components[components][derivatives[::-1]] = slots[value]

    names: dict[tuple[Terms, bool], str] = {}
    calls = []
    for components, slot_of in sorted(by_components.items()):
        used = list(dict.fromkeys(slot_of[derivatives] for derivatives in sorted(slot_of)))
        terms = tuple((d, f"t{used.index(slot)}") for d, slot in sorted(slot_of.items()))
        i, j = components[0], components[-1]
        name = names.setdefault((terms, i != j), f"contract{len(names)}")
        entries = (i * bs + j, j * bs + i) if len(components) == 2 else (i, i)
        arguments = [*(f"element[0] + {m}" for m in entries), *(f"tangent[{k}]" for k in used)]
        calls.append(f"{name}({', '.join(arguments)});")
    return [write(name, *kind) for kind, name in names.items()], calls


def _contraction(basis: Basis | None, nodes: int, name: str, terms: Terms, has_mirror: bool) -> str:
    """It fills entry (i, j) of each block at `entry`, and entry (j, i) at `mirror`."""
    tangents = "".join(f", const lanes *restrict {t}" for t in dict.fromkeys(t for _, t in terms))
    head = f"{name}(lanes *entry, lanes *mirror{tangents})"
    if basis is None:
        return c_function(head, loops.contraction(terms, nodes, has_mirror))
    sums = Contraction(basis)
    for pair in product(range(nodes), repeat=len(terms[0][0])):
        a, b = pair[0], pair[-1]
        arrays = ["entry"] * (a <= b) + ["mirror"] * (a >= b and has_mirror)
        if arrays:
            block = f"BLOCK_OF({min(a, b)}, {max(a, b)})"
            targets = " = ".join(f"{array}[{block} * WIDTH]" for array in arrays)
            sums.lines.append(f"{targets} = {sums.result(terms, *pair)};")
    return c_function(head, sums.lines)
