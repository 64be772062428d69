"""The tests that need several ranks or a cluster, and failures that involve the launcher."""

from pathlib import Path

import pytest

from tests.support import CHECKOUT, ENVIRONMENT, finish, launch, python_on, sets, start

PYTEST = ("-m", "pytest", "-x", "-q", "-p", "no:cacheprovider", "--color=no", "--tb=short")


@pytest.mark.alone
@pytest.mark.parametrize("ranks", [1, 2, 3, 4])
def test_on_ranks(ranks, tmp_path):
    # Through mpi4py, a failure on one rank aborts the others.
    command = python_on(ranks, "-m", "mpi4py", *PYTEST, "--with-mpi", "tests/mpi")
    environment = ENVIRONMENT | {"PYTEST_DEBUG_TEMPROOT": str(tmp_path)}
    status, out, err = finish(start(command, cwd=CHECKOUT, env=environment), timeout=400)
    assert status == 0, out + err
    assert out.count(" passed") == ranks


def test_skipping_an_mpi_test_is_a_failure():
    command = python_on(0, *PYTEST, "tests/mpi/test_files.py")
    status, out, _ = finish(start(command, cwd=CHECKOUT))
    assert status == 1
    assert "an MPI test was skipped" in out


def with_slurm(*command, **options):
    status, out, err = finish(start([CHECKOUT / "tools/with-slurm", *command], **options), 400)
    if status == 77:
        pytest.skip(err.strip())
    assert status == 0, out + err


@pytest.mark.alone
def test_under_slurm():
    with_slurm(*python_on(0, *PYTEST, "tests/slurm"), cwd=CHECKOUT)


def test_a_cluster_that_ends_during_a_job_does_not_trouble_the_next():
    """Every private cluster counts its jobs from 1, and PMIx names folders after them."""
    abandoned = "srun --mpi=pmix sh -c 'touch started; sleep 300' &"
    with_slurm("bash", "-c", f"{abandoned} until [[ -e started ]]; do kill -0 $! || exit; done")
    with_slurm("srun", "--mpi=pmix", "touch", "ran")
    assert Path("ran").exists()  # srun exits with 0 even if it could launch nothing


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
