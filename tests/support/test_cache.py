"""Kernels and FFT plans that many jobs, on several kinds of processor, store at once."""

import re
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from mpi4py_fft import fftw

import parch
from parch.spectral import wisdom
from parch.spectral.grid import Grid
from parch.support.compiler import fftw as direct
from parch.support.compiler import jit
from tests.helpers import ENVIRONMENT, finish, python_on, start


def double(x):
    return 2 * x


@pytest.fixture(autouse=True)
def empty_cache(monkeypatch):
    for module in (jit, wisdom):
        monkeypatch.setattr(module, "cache_folder", Path.cwd)


@pytest.mark.slow
def test_writers_that_collide_lose_no_version_of_a_kernel():
    """All store at the same moment, and each another type."""
    Path("twice.py").write_text(
        "from parch.support.compiler.jit import kernel\nf = kernel(lambda x: 2*x)"
    )
    write = """
from mpi4py import MPI
import twice
def together(*what, save=twice.f._cache.save_overload):
    MPI.COMM_WORLD.Barrier()
    save(*what)
twice.f._cache.save_overload = together
twice.f((1, 1.5, 1j)[MPI.COMM_WORLD.rank])
"""
    read = "from twice import f; print(f(1), f(1.5), f(1j), len(f.stats.cache_hits))"
    environment = ENVIRONMENT | {"NUMBA_CACHE_DIR": str(Path.cwd())}
    assert finish(start(python_on(3, "-c", write), env=environment))[0] == 0
    assert finish(start(python_on(0, "-c", read), env=environment))[1] == "2 3.0 2j 3\n"
    elsewhere = environment | {"NUMBA_CPU_NAME": "generic"}
    assert finish(start(python_on(0, "-c", read), env=elsewhere))[1] == "2 3.0 2j 0\n"


@pytest.mark.parametrize("kept_bytes", [0, 100])
def test_a_kernel_that_a_crash_cut_short_is_compiled_again(kept_bytes):
    jit.kernel(double)(1)
    (path,) = Path().glob("*/*.nbc")
    path.write_bytes(path.read_bytes()[:kept_bytes])
    for hits in (0, 1):
        kernel = jit.kernel(double)
        assert (kernel(4), len(kernel.stats.cache_hits)) == (8, hits)


def plans(*lengths, known=None, meanwhile=lambda: None):
    """The wisdom after planning lines of these lengths, which tell whose wisdom it is."""

    def plan(effort):
        if effort == fftw.FFTW_MEASURE:
            meanwhile()
        for length in lengths:
            fftw.fftn(fftw.aligned(length, dtype="D"), flags=(effort,))

    grid = Grid((512, 512), (1.0, 1.0), (0.0, 0.0))
    return wisdom.plan_repeatably(MPI.COMM_SELF, grid, np.dtype("D"), plan, known)


def same(one, other):
    return set(one.splitlines()) == set(other.splitlines())


def foreign(text):
    """With the signature of other algorithms, as from a processor with other instructions."""
    return re.sub(r"#x\w+", "#x1234", text, count=1)


def test_a_checkpoint_from_another_processor_takes_the_plans_of_this_one():
    ours = plans(8, 12)
    assert same(plans(8, known=foreign(ours)), ours)


def test_each_kind_of_processor_keeps_its_plans(monkeypatch):
    ours = plans(8, 12)
    with monkeypatch.context() as patch:
        patch.setattr(wisdom, "get_host_cpu_name", lambda: "other")
        theirs = plans(8, 10)
        assert not set(ours.splitlines()) <= set(theirs.splitlines())
        assert same(plans(8), theirs)
    assert same(plans(8), ours)
    assert same(plans(8, known=theirs), theirs)


def test_plans_that_fftw_refuses_are_replaced():
    plans(8)
    (path,) = Path().glob("*.wisdom")
    path.write_text(foreign(path.read_text()))
    measured = plans(8, 12)
    assert same(plans(8), measured)


def test_jobs_that_measure_at_once_take_the_plans_of_the_first():
    first = plans(8, 12)
    (path,) = Path().glob("*.wisdom")
    path.unlink()
    assert same(plans(8, meanwhile=lambda: path.write_text(first)), first)


def test_a_full_cache_costs_only_time():
    Path(double.__module__).write_text("in the way, even of root")
    with pytest.warns(parch.ParchWarning, match="cannot store compiled kernels"):
        assert jit.kernel(double)(4) == 8


def test_an_fftw_with_only_the_calls_of_mpi4py_fft_keeps_its_plans(monkeypatch):
    """As when it is linked statically."""
    ours, function = plans(8, 12), direct._function

    def linked(dtype, name):
        if name in ("import_wisdom_from_string", "export_wisdom"):
            raise AttributeError(name)
        return function(dtype, name)

    monkeypatch.setattr(direct, "_function", linked)
    assert same(plans(8, known=ours), ours)


@pytest.mark.slow
def test_stubs_that_were_loaded_first_do_not_get_the_wisdom():
    """MKL has such stubs."""
    names = "forget_wisdom", "export_wisdom_to_filename", "import_wisdom_from_filename"
    Path("stubs.c").write_text("".join(f"int fftw_{name}() {{ return 1; }}" for name in names))
    assert finish(start(["cc", "-shared", "-fPIC", "-o", "stubs.so", "stubs.c"]))[0] == 0
    script = """
import ctypes
ctypes.CDLL("./stubs.so", ctypes.RTLD_GLOBAL)
from parch.run.assembly import MPI, allocate
from parch import load_case
scheme = allocate(load_case("spinodal", {"grid.shape": [512, 256]}), MPI.COMM_WORLD)
scheme.plan()
print(scheme.transform.wisdom)
"""
    assert "fftw_codelet" in finish(start(python_on(0, "-c", script)))[1]
