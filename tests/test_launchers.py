"""Starts the tests that need several ranks or a cluster."""

from pathlib import Path

import pytest

from tests.helpers import CHECKOUT, ENVIRONMENT, finish, python_on, start

PYTEST = ("-m", "pytest", "-x", "-q", "-p", "no:cacheprovider", "--color=no", "--tb=short")


def files(ending):
    return sorted(CHECKOUT.glob(f"tests/**/test_*_{ending}.py"))


@pytest.mark.slow
@pytest.mark.timeout(960)  # from a cold cache, the first of these compiles for minutes
@pytest.mark.parametrize(
    "ranks", [1, *(pytest.param(n, marks=pytest.mark.alone) for n in (2, 3, 4))]
)
def test_on_ranks(ranks, tmp_path):
    # Through mpi4py, a failure on one rank aborts the others.
    command = python_on(ranks, "-m", "mpi4py", *PYTEST, "--with-mpi", *files("on_ranks"))
    environment = ENVIRONMENT | {"PYTEST_DEBUG_TEMPROOT": str(tmp_path)}
    status, out, err = finish(start(command, cwd=CHECKOUT, env=environment), timeout=900)
    assert status == 0, out + err
    assert out.count(" passed") == ranks


@pytest.mark.slow
def test_skipping_an_mpi_test_is_a_failure():
    command = python_on(0, *PYTEST, "tests/spectral/test_transform_on_ranks.py")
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
    with_slurm(*python_on(0, *PYTEST, *files("under_slurm")), cwd=CHECKOUT)


@pytest.mark.slow
def test_a_cluster_that_ends_during_a_job_does_not_trouble_the_next():
    """Every private cluster counts its jobs from 1, and PMIx names folders after them."""
    abandoned = "srun --mpi=pmix sh -c 'touch started; sleep 300' &"
    with_slurm("bash", "-c", f"{abandoned} until [[ -e started ]]; do kill -0 $! || exit; done")
    with_slurm("srun", "--mpi=pmix", "touch", "ran")
    assert Path("ran").exists()  # srun exits with 0 even if it could launch nothing
