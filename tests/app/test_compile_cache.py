import numpy as np
import pytest

from app import native
from meshes.runtime import jit
from tests.launch import ROOT, python, started
from tests.problems import KNOWN

# One kernel of ours and one of FFCx's, without the cost of a whole solve.
BOTH_COMPILERS = """
from app.native import Library
from meshes.runtime.jit import compiled_form, fem
from tests.problems import domain_of
domain = domain_of("interval")
ends = fem.assemble_scalar(compiled_form(domain.comm, 1 * domain.ds))
print(Library("int twice(int k) { return 2 * k; }").twice(round(ends)))
"""


def test_two_jobs_share_a_cold_cache_and_a_half_written_one_heals(tmp_path):
    how = {"env": {"PROXNEWTON_CACHE": str(tmp_path)}, "cwd": ROOT}
    with started(["-c", BOTH_COMPILERS], **how) as other:
        assert (
            python("-c", BOTH_COMPILERS, **how).stdout == other.communicate(timeout=100)[0] == "4\n"
        )
    for path in tmp_path.glob("ffcx/*.cached"):
        path.unlink()
    for path in tmp_path.rglob("*.so"):
        path.write_bytes(b"")
    assert python("-c", BOTH_COMPILERS, timeout=60, **how).stdout == "4\n"


def test_a_read_only_home(tmp_path):
    env = {"HOME": "/proc", "XDG_CACHE_HOME": "", "PROXNEWTON_CACHE": "", "TMPDIR": str(tmp_path)}
    assert python("-c", BOTH_COMPILERS, env=env, cwd=ROOT).stdout == "4\n"
    assert list(tmp_path.glob("proxnewton-*/*.so"))


@pytest.mark.parametrize("target", ["generic", pytest.param("avx2", marks=pytest.mark.slow)])
def test_each_processor_has_its_own_library_and_the_same_answer(target):
    if not set(native.TARGETS[target]) <= set(native.TARGETS[native.this_target()]):
        pytest.skip(f"this processor has no {target}")
    code = (
        f"import app.native; app.native.this_target = lambda: {target!r}\n"
        "from app import minimize; print(minimize('paper', None, 3, {'load': 'wave'}).energy)"
    )
    assert float(python("-c", code).stdout) == pytest.approx(
        KNOWN[3, 40, "l1", "wave"][0], rel=1e-11
    )
    assert list(jit.cache_folder().glob(f"*-{target}.so"))


def test_nan_survives_a_compiler_with_fast_math(tmp_path, monkeypatch):
    monkeypatch.setattr(native, "cache_folder", lambda: tmp_path)
    monkeypatch.setenv("CC", f"{jit.compiler()[0]} -ffinite-math-only")
    assert native.Library("int is_nan(double x) { return x != x; }").is_nan(np.nan)
