"""The folder of compiled code, and FFCx compilation that survives kills and competing jobs."""

import fcntl
import os
import shlex
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from textwrap import shorten
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, jit
from dolfinx.mesh import Mesh
from ufl.algorithms.check_arities import ArityMismatch

from meshes.data import are_same_points, own_rule, terminals
from meshes.runtime.collective import collectively
from meshes.runtime.errors import InputError


@cache
def cache_folder() -> Path:
    """The first folder that we can write to: the user's choice, their cache, a temporary one."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for folder in filter(None, [os.environ.get("PROXNEWTON_CACHE"), f"{home}/proxnewton"]):
        with suppress(OSError):
            Path(folder).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return Path(folder).resolve()
    shared = Path(tempfile.gettempdir()) / f"proxnewton-{os.getuid()}"
    shared.mkdir(mode=0o700, exist_ok=True)
    # Code is loaded from here, so the folder must not be somebody else's.
    return shared if shared.lstat().st_uid == os.getuid() else Path(tempfile.mkdtemp())


@contextmanager
def compile_lock(name: str = "") -> Iterator[bool]:
    """Let one process at a time compile things of this name. Yields False if the file system has
    no locks."""
    with (cache_folder() / f"lock{name}").open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX)  # released by the system if we are killed
            locked = True
        except OSError:
            locked = False
        yield locked


def compiler() -> list[str]:
    """The command of the C compiler."""
    for command in [os.environ["CC"]] if os.environ.get("CC") else ["cc", "gcc", "clang"]:
        if shutil.which(shlex.split(command)[0]):
            return shlex.split(command)
    raise InputError(
        "no C compiler was found, and one is needed to compile the forms. Install one "
        "(Debian or Ubuntu: apt install gcc libc6-dev python3-dev) or name it in CC"
    )


@contextmanager
def explained(subject: Any) -> Iterator[None]:
    """What UFL or FFCx refuse to compile is a mistake in the user's form or expression."""
    try:
        yield
    except (InputError, MemoryError, OSError):
        raise
    except (Exception, ArityMismatch) as error:
        compiler()  # a missing one has its own message
        if type(error).__name__ == "VerificationError":
            raise InputError(
                "the C compiler failed on FFCx's code. It needs Python's headers "
                f"(Debian or Ubuntu: apt install python3-dev) and room in {cache_folder()}"
            ) from error
        cause = _misplaced_facet_quantity(subject) or shorten(str(error), 200)
        if isinstance(subject, ufl.Form):
            subject = " + ".join(str(integral.integrand()) for integral in subject.integrals())
        text = shorten(str(subject), 200)
        raise InputError(f"cannot compile {text}: {cause or type(error).__name__}") from error


def _misplaced_facet_quantity(subject: Any) -> str | None:
    """UFL would complain of what it has turned the quantity into."""
    if isinstance(subject, ufl.Form):
        subject = ufl.Form(subject.integrals_by_type("cell"))
    for quantity in terminals(subject, ufl.classes.GeometricFacetQuantity):
        return (
            f"{type(quantity).__name__} has values only in a ds integral, and none inside cells or "
            "at nodes. Give its formula in x there"
        )
    return None


def compiled_form(comm: MPI.Comm, form: ufl.Form) -> fem.Form:
    """Like `fem.form`. Collective."""
    form = _digestible(form, form.ufl_domain())
    return fem.form(form, jit_options=_precompile(comm, form, form), jit_comm=MPI.COMM_SELF)


def compiled_expression(
    comm: MPI.Comm, mesh: Mesh, expression: Any, points: np.ndarray
) -> fem.Expression:
    """Like `fem.Expression`, but the expression may be a constant. Collective."""
    if (rule := own_rule(expression)) and not are_same_points(rule[0], points):
        raise InputError(
            "a Function in a quadrature space has no values at the nodes, which bounds and "
            "Dirichlet values need; give its formula, or a Function in a Lagrange or DG space"
        )
    if isinstance(expression, ufl.classes.Zero):
        expression = fem.Constant(mesh, np.zeros(expression.ufl_shape))
    x = ufl.SpatialCoordinate(mesh)[0]
    given, expression = expression, _digestible(expression, mesh.ufl_domain())
    expression *= ufl.conditional(ufl.eq(x, x), 1.0, 0.0)  # DOLFINx needs to see the mesh
    options = _precompile(comm, (expression, points), given)
    return fem.Expression(expression, points, comm=MPI.COMM_SELF, jit_options=options)


def _digestible(subject: Any, domain: ufl.Mesh) -> Any:
    """FFCx cannot write an infinity or a NaN in C, so they become Constants."""
    numbers = [t for t in terminals(subject, ufl.classes.RealValue) if not np.isfinite(float(t))]
    if any(c.dtype != np.float64 for c in terminals(subject, fem.Constant)):
        raise InputError("a Constant is of single precision; give it a Python float or np.float64")
    stand_ins = {number: fem.Constant(domain, float(number)) for number in numbers}
    return ufl.replace(subject, stand_ins) if stand_ins else subject


def _precompile(comm: MPI.Comm, subject: Any, as_written: Any) -> dict[str, Any]:
    """Fill the cache under the lock, which DOLFINx's collective calls must not be made under."""
    folder = cache_folder() / "ffcx"
    options = {"cache_dir": folder, "timeout": 600}
    with collectively(comm), compile_lock() as locked:
        for source in folder.glob("*.c") if locked else ():
            if not source.with_suffix(".c.cached").exists():
                source.unlink()  # left by a killed run; FFCx would wait for it to finish
        with explained(as_written):
            jit.ffcx_jit(MPI.COMM_SELF, subject, {"scalar_type": np.float64}, options)
    return options
