import os

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    if config.getoption("--with-mpi"):
        config.pluginmanager.import_plugin("tests.ranks")


def pytest_ignore_collect(collection_path, config):
    """test_launchers.py runs these files, under mpirun and under SLURM."""
    if collection_path.stem.endswith("_on_ranks") and not config.getoption("--with-mpi"):
        return True
    if collection_path.stem.endswith("_under_slurm") and "PARCH_SLURM_HOME" not in os.environ:
        return True
    return None


def pytest_collection_modifyitems(items):
    """The longest tests are outside the folders. They go first, so no core idles at the end."""
    items.sort(key=lambda item: len(item.path.parts))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.get_closest_marker("mpi"):
        report.outcome, report.longrepr = "failed", "an MPI test was skipped"
    return report


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys):
    """The command line in this process: (status, stdout, stderr)."""
    from parch.cli.main import main

    def call(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return call
