"""Runs with grid.transfer_bits. With no shared memory, each rank is a node."""

import numpy as np
import pytest
from mpi4py import MPI

import parch
from parch.postprocess.converge.repeats import repeat
from parch.spectral.sharing import SWITCH
from tests.helpers import formula_case, mixture, small_case, steps_to
from tests.ranks import PENCILS
from tests.reference import Reference

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore::parch.ParchWarning")]
COMM = MPI.COMM_WORLD
SENDS = COMM.size > 1
BOX = {"grid_shape": [64, 60]}


@pytest.fixture(autouse=True)
def ranks_as_nodes(monkeypatch):
    monkeypatch.setenv(SWITCH, "0")


class Outcome:
    def __init__(self, case, bits, field=None):
        case = parch.load_case(case, {"grid.transfer_bits": bits})
        with parch.Simulation(case, field=field) as simulation:
            self.steps, integrator = steps_to(simulation, case.time.end), simulation._integrator
            self.field = simulation.field(case.fields[-1].name)
        self.evaluations, self.state = integrator.scheme.evaluations, integrator.rounding.state
        self.rounded = self.state.rounded_steps / len(self.steps)
        self.energies = np.array([step.energy for step in self.steps])

    def distance(self, other):
        return COMM.allreduce(np.abs(self.field - other.field).max(), max)


def test_a_late_window_is_as_punctual_and_as_cheap():
    early = Outcome(small_case(grid_shape=[128, 96], time_end=500), None).field
    late = small_case(grid_shape=[128, 96], time_start=500, time_end=1000)
    exact, rounded = (Outcome(late, bits, early) for bits in (None, 16))
    assert (rounded.rounded > 0.7) == (rounded.distance(exact) > 0) == SENDS
    assert rounded.evaluations <= 1.05 * exact.evaluations
    assert abs(rounded.energies[-1] - exact.energies[-1]) < 1e-4 * np.ptp(exact.energies)
    assert (np.diff(rounded.energies) < 0).all()
    assert len({step.volume for step in rounded.steps}) == 1
    # What is reported at an output time has all its digits.
    whole, last = np.concatenate(COMM.allgather(rounded.field)), rounded.steps[-1]
    assert last.energy == pytest.approx(Reference([128, 96], [128, 96]).energy(whole), rel=1e-12)
    assert last.phi_max == pytest.approx(whole.max(), rel=1e-12)


def in_odd_units():
    """A faint difference of large values, in a box of nanometres."""
    model = {"model_minima": [999.99, 1000.01], "model_scale": 2.5e3, "model_epsilon": 1e-9}
    start = {"initial_mean": 1000, "initial_amplitude": 5e-4, "model_mobility": 1e-18}
    return small_case(**BOX, grid_length=[64e-9, 60e-9], **model, **start)


@pytest.mark.parametrize(
    "make",
    [
        in_odd_units,
        lambda: small_case(**BOX, grid_precision="single", grid_walls="xy", grid_dealias=0.8),
        lambda: small_case(grid_shape=[24, 22, 20], grid_ranks=[[1], *PENCILS][-1]),
        lambda: small_case(**BOX, method_name="rierk24", initial_amplitude=0.3, time_end=4),
        lambda: small_case(**BOX, model_mobility="exp(phi)"),
        lambda: small_case(**BOX, model_source="-0.01*phi^3"),
        lambda: mixture(grid_shape=[64, 60], grid_length=[48, 45]),
    ],
    ids=["units", "single", "pencils", "rierk24", "mobility", "reaction", "mixture"],
)
def test_any_equation_keeps_its_course(make):
    exact, rounded = (Outcome(make(), bits) for bits in (None, 16))
    size = COMM.allreduce(float(np.ptp(exact.field)), max)
    assert (rounded.rounded > 0.5) == SENDS, rounded.state
    assert rounded.distance(exact) < 2e-4 * size
    assert rounded.evaluations <= 1.05 * exact.evaluations + 1


def test_a_tight_tolerance_takes_32_bits_but_not_16():
    start = Outcome(small_case(**BOX), None).field
    case = small_case(**BOX, time_tolerance=1e-6, time_end=1)
    exact, half, single = (Outcome(case, bits, start) for bits in (None, 16, 32))
    assert half.distance(exact) == 0
    assert (single.rounded > 0.7) == SENDS
    assert single.distance(exact) < 1e-8


def test_equilibrium_is_reached_to_round_off():
    case = small_case(grid_shape=[30, 28], time_end=1e8, initial_mean=0.4, initial_amplitude=0.5)
    exact, rounded = (Outcome(case, bits) for bits in (None, 16))
    assert bool(rounded.state.rounded_steps) == SENDS
    assert rounded.energies[-3:] == pytest.approx(exact.energies[-1], rel=1e-10)
    assert np.diff(rounded.energies).max() < 1e-11 * rounded.energies[-1]
    assert rounded.evaluations < 1.1 * exact.evaluations


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        ("0.01*cos(2*pi*5*x/64) + 0.01*cos(2*pi*6*y/60)", "faint waves"),
        ("0.5*exp(-((x - 31.3)^2 + (y - 27.1)^2/2 + (x - 31.3)*(y - 27.1)/3)/9)", "flat part"),
    ],
)
def test_rounding_seeds_nothing_that_could_grow(start, cause, shared):
    case = formula_case(start, **BOX, time_end=8, analysis_times=[])
    assert Outcome(case, 16).distance(Outcome(case, None)) == 0
    summary = parch.solve(parch.load_case(case, {"grid.transfer_bits": 16}), shared, quiet=True)
    assert any("served only 0" in text and cause in text for text in summary["warnings"]) == SENDS


def test_a_run_says_so_if_a_flat_part_turns_unstable_after_rounding(shared):
    spots = "exp(-((x - 21)^2 + (y - 27)^2/2)/30) + exp(-((x - 34)^2 + (y - 36)^2)/20)"
    model = {"model_source": "0.03 - 0.01*phi^3", "grid_transfer_bits": 16}
    case = formula_case(f"-1 + 2*({spots})", grid_shape=[128, 120], time_end=24, **model)
    summary = parch.solve(case, shared, quiet=True)
    assert any("has seeded it" in text for text in summary["warnings"]) == SENDS


def test_a_resume_is_bit_for_bit_and_may_change_the_bits(shared):
    def solved(name, *jobs):
        for bits, last in jobs:
            case = small_case(**BOX, time_end=30, grid_transfer_bits=bits, analysis_times=[10])
            stop = lambda run, last=last: run.latest.step == last  # noqa: E731
            summary = parch.solve(case, shared / name, on_step=stop, quiet=True)
        assert summary["status"] == "finished"
        return parch.open_run(shared / name)

    whole = solved("whole", (16, None))
    landing = int(np.searchsorted(whole.history["time"], 10))
    parts = solved("parts", *((16, last) for last in (1, 9, landing - 1, landing, None)))
    assert bool(whole.summary["rounded_steps"]) == SENDS
    assert parts.summary["rounded_steps"] == whole.summary["rounded_steps"]
    np.testing.assert_array_equal(parts.history["energy"], whole.history["energy"])
    np.testing.assert_array_equal(parts.snapshots[-1], whole.snapshots[-1])
    changed = solved("changed", (None, 5), (16, 15), (32, 25), (64, None))
    assert (5 < changed.summary["rounded_steps"] <= 20) == SENDS
    np.testing.assert_allclose(changed.snapshots[-1], whole.snapshots[-1], rtol=0, atol=1e-3)


def test_the_repeats_of_converge_send_all_bits():
    with repeat(COMM, small_case(**BOX, grid_transfer_bits=16), "Repeating") as integrator:
        energies = [integrator.step(20).energy for _ in range(9)]
    assert energies == Outcome(small_case(**BOX), None).energies[1:10].tolist()
