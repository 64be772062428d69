"""Cases, real launches, and comparisons that many tests share."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import parch
from parch.diagnostics.quantities import CURVES
from parch.stepping.methods.catalogue import FAMILIES

CHECKOUT = Path(__file__).parents[1]
METHODS = tuple(FAMILIES)
# A process that has started MPI must not pass its MPI variables to mpirun.
ENVIRONMENT = {k: v for k, v in os.environ.items() if not k.startswith(("OMPI_", "PMI"))} | {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_pml": "ob1",  # skips the search for network cards
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
}


def keys(**named):
    """keys(time_dt_max=1) is {"time.dt_max": 1}."""
    return {name.replace("_", ".", 1): value for name, value in named.items()}


def small_case(**named):
    return parch.load_case("spinodal", keys(**{"grid_shape": [24, 20], "time_end": 20} | named))


def formula_case(expression, **named):
    return small_case(initial_kind="expression", initial_expression=expression, **named)


def sets(**named):
    return [f"--set={key}={value}" for key, value in keys(**named).items()]


def planned(cli, *arguments):
    """The rows that `parch plan` prints, by their names."""
    status, out, err = cli("plan", *arguments)
    assert status == 0, err
    return {row[:19].strip(): row[19:].rstrip() for row in re.split(r"\n(?=\S)", out)}


def steps_to(simulation, end):
    steps = [simulation.latest]
    while steps[-1].time < end:
        steps.append(simulation.step(end))
    return steps


def run(case, end=None):
    with parch.Simulation(case) as simulation:
        return steps_to(simulation, end or case["time.end"])


def python_on(ranks, *arguments):
    launcher = ["mpirun", "-n", str(ranks)] if ranks else []
    return [*launcher, sys.executable, *map(str, arguments)]


def start(command, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    return subprocess.Popen(command, text=True, **{"env": ENVIRONMENT} | pipes | options)


def finish(process, timeout=300):
    """(status, stdout, stderr). A hang fails the test, and leaves no process behind."""
    try:
        output = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        process.terminate()
        raise
    return process.returncode, *output


def launch(ranks, *arguments, **options):
    return finish(start(python_on(ranks, "-m", "parch", *arguments), **options))


def wait_for(condition, seconds=120, pause=0.01):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)


def assert_identical_runs(first, second):
    first, second = Path(first), Path(second)
    for name in ("history.csv", "statistics.csv", "fields.xdmf"):
        assert (first / name).read_text() == (second / name).read_text(), name
    one, other = parch.open_run(first), parch.open_run(second)
    assert other.summary["status"] == "finished"
    for a, b in zip(one.snapshots, other.snapshots, strict=True):
        assert a.time == b.time
        np.testing.assert_array_equal(a[...], b[...])
    for name in CURVES:
        np.testing.assert_array_equal(one.curve(name)[2], other.curve(name)[2])
    assert not list(second.rglob("*.partial"))


TERNARY = {
    "model.free_energy": "a*log(a) + b*log(b) + (1-a-b)*log(1-a-b) + 3.6*a*b + 3.4*a*(1-a-b)"
    " + 3.5*b*(1-a-b)",
    "model.gradient": [[1.2, 0.6], [0.6, 1.2]],
    "model.mobility": [[1, -0.4], [-0.4, 1]],
    "fields.a": {"span": [0, 1], "initial": {"mean": 0.34}},
    "fields.b": {"span": [0, 1], "initial": {"mean": 0.32}},
}


def mixture(model=TERNARY, **named):
    box = {"grid.shape": [24, 20], "grid.length": [18, 15], "time.end": 20}
    return parch.load_case(box | model, keys(**named))


def starting_as(expression, span=(-1, 1), **more):
    """The table of a field."""
    return {"span": span, "initial": {"kind": "expression", "expression": expression}, **more}
