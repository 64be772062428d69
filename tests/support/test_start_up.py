"""What a rank imports and compiles, and the cache that jobs share."""

import re
import shutil
from pathlib import Path

import pytest

from parch.support.compiler.jit import cache_folder
from tests.helpers import ENVIRONMENT, assert_identical_runs, finish, launch, python_on, sets, start


@pytest.mark.slow
def test_ranks_compile_without_a_writable_home_or_plotting_and_get_the_bits_of_later_jobs():
    """One test, since compiling from nothing takes half a minute."""
    script = """
import sys
from parch.cli.main import main
assert main() == 0
assert not {"matplotlib", "xarray", "jinja2", "tqdm", "scipy.signal"} & set(sys.modules)
"""
    nowhere = ENVIRONMENT | {"XDG_CACHE_HOME": "/proc/none", "TMPDIR": str(Path.cwd())}
    case = sets(grid_shape=[24, 22], time_end=60, method_name="drift", initial_amplitude=0.2)
    for folder in ("first", "second"):
        command = python_on(2, "-c", script, *case, "--out", folder)
        status, _, err = finish(start(command, env=nowhere))
        assert status == 0, err
    assert list(Path().glob("parch-kernels-*/*/*.nbc"))
    assert_identical_runs("first", "second")


@pytest.mark.slow
def test_a_bad_formula_is_refused_before_anything_is_compiled():
    cold = ENVIRONMENT | {"NUMBA_CACHE_DIR": str(Path.cwd())}
    status, out, err = launch(2, "--set=model.source=1/x", env=cold)
    assert (status, out, err.count("not finite")) == (2, "", 1)
    assert list(Path().glob("parch-kernels-*"))
    assert not list(Path().rglob("*.nbc"))


@pytest.mark.slow
def test_no_kernel_is_compiled_outside_its_turn():
    """Any other would be written to the cache by all ranks at once."""
    script = """
import gc, numba, parch, parch.support.compiler.jit

def specialisations():
    kernels = (k for k in gc.get_objects() if type(k) is numba.core.registry.CPUDispatcher)
    return sum(len(kernel.signatures) for kernel in kernels)

def counting(comm, warm_up, in_turn=parch.support.compiler.jit.compile_in_turn):
    before = specialisations()
    in_turn(comm, warm_up)
    warmed_up.append(specialisations() - before)

warmed_up, parch.support.compiler.jit.compile_in_turn = [], counting
for shape in ([12, 10], [9, 10, 11]):
    case = parch.load_case("spinodal", {"grid.shape": shape, "time.end": 2})
    parch.solve(case, f"run-{len(shape)}")
assert specialisations() == sum(warmed_up) > 0
"""
    status, _, err = finish(start(python_on(0, "-c", script)))
    assert status == 0, err


@pytest.mark.slow
def test_closures_that_different_jobs_compiled_stay_apart():
    """As do the two directions of a copy, if the first run is interrupted between them."""
    Path("closures.py").write_text("""
from parch.support.compiler.jit import kernel
def adder(n): return kernel(lambda x: x + n)
one, two = adder(1), adder(2)
both = kernel(lambda x: (one(x), two(x)))
""")
    # A symbol also spells out a set of flags, whose order agrees in one pair of jobs out of six.
    environment = ENVIRONMENT | {"NUMBA_CACHE_DIR": str(Path.cwd()), "PYTHONHASHSEED": "0"}
    for call, expected in (("one", "1"), ("two", "2"), ("both", "(1, 2)")):
        script = f"import closures; print(closures.{call}(0))"
        _, out, err = finish(start(python_on(0, "-c", script), env=environment))
        assert out.strip() == expected, err


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("strace"), reason="strace is not installed")
def test_warm_ranks_spare_the_file_system():
    run = python_on(0, "-m", "parch", "--overwrite", *sets(grid_shape=[24, 20], time_end=2))
    assert finish(start(run))[0] == 0
    # Without the filter, a waiting rank stops at every yield, which can starve the machine.
    tracer = 'exec strace -f --seccomp-bpf -e trace=%file -o "calls-$OMPI_COMM_WORLD_RANK" "$@"'
    status, _, err = finish(start(["mpirun", "-n", "2", "sh", "-c", tracer, "sh", *run]))
    assert status == 0, err
    root, other = (Path(f"calls-{rank}").read_text() for rank in (0, 1))
    for calls in (root, other):
        assert ".nbc" in calls
        assert not re.search(r"mkdir.*parch-kernels|parch-kernels.*O_(CREAT|TMPFILE)", calls)
    assert len(re.findall(r'"/', other)) < len(re.findall(r'"/', root)) / 3


@pytest.mark.slow
def test_only_rank_0_writes_pycache():
    Path("late.py").touch()
    script = """
from parch.cli.main import main
assert main(["doctor"]) == 0
from mpi4py import MPI
if MPI.COMM_WORLD.rank == 1:
    import late
"""
    writing = {name: value for name, value in ENVIRONMENT.items() if "BYTECODE" not in name}
    status, _, err = finish(start(python_on(2, "-c", script), env=writing))
    assert (status, Path("__pycache__").exists()) == (0, False), err


@pytest.mark.slow
def test_each_job_that_compiles_says_so():
    """Though the cache is not empty."""
    small = [*sets(grid_shape=[8, 8], time_end=1), "--overwrite"]
    launch(0, *small)
    shutil.copytree(cache_folder(), cache_folder().name, ignore=shutil.ignore_patterns(".*"))
    shutil.rmtree(Path(cache_folder().name, "parch.stepping.generated"))
    for compiles in (1, 0):
        status, out, err = launch(0, *small, env=ENVIRONMENT | {"NUMBA_CACHE_DIR": str(Path.cwd())})
        assert (status, out.count("Compiling kernels")) == (0, compiles), err
