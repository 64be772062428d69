"""Failures that involve the launcher."""

import pytest

from tests.support import ENVIRONMENT, finish, launch, python_on, sets, start


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "time.ende=3"], "did you mean time.end"),
        (["--frobnicate"], "unrecognized arguments"),
        (sets(grid_shape=[2, 8]), "counts that work well: 1, 2"),
    ],
)
def test_bad_input_is_refused_once(arguments, message, tmp_path):
    status, _, err = launch(3, *arguments)
    assert (status, err.count("parch: error"), err.count(message)) == (2, 1, 1)
    assert "Traceback" not in err
    assert not list(tmp_path.iterdir())


def test_a_launcher_of_another_library_is_refused_before_any_file(tmp_path):
    """Open MPI ignores the variables of MPICH's launcher, and starts alone."""
    status, _, err = launch(0, env=ENVIRONMENT | {"PMI_SIZE": "4", "PMI_RANK": "0"})
    assert status == 2
    assert "does not match the MPI library" in err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("fault", "name"), [("1 / 0", "ZeroDivisionError"), ("exit()", "SystemExit")]
)
def test_an_exception_on_one_rank_ends_the_job(fault, name):
    script = (
        "import parch; from mpi4py import MPI\n"
        f"def watch(_): MPI.COMM_WORLD.rank == 1 and {fault}\n"
        "parch.solve(parch.load_case('spinodal'), on_step=watch)"
    )
    status, _, err = finish(start(python_on(3, "-c", script)), timeout=120)
    assert status == 1
    assert (err.count("rank 1 failed"), err.count(name)) == (1, 1)


def test_doctor_writes_in_parallel_and_leaves_nothing(tmp_path):
    status, out, _ = launch(3, "doctor")
    assert status == 0
    assert all(word in out for word in ("3 rank(s)", "fftw-3", "HDF5", f"works in {tmp_path}"))
    assert not list(tmp_path.iterdir())
