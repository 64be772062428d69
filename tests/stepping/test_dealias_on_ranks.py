"""Under a cut-off, every method and term is the plain solver's Galerkin method."""

from itertools import pairwise

import numpy as np
import pytest
from mpi4py import MPI

import parch
from parch.support.parallel import on_root
from tests.helpers import METHODS, mixture, small_case, steps_to
from tests.reference import Reference, philox_field
from tests.stepping.test_mixtures_on_ranks import COUPLED, coupled_reference, noisy
from tests.stepping.test_stepper_on_ranks import FIXED, follow
from tests.stepping.test_walls_on_ranks import EVERYTHING, doubled, mirrored

# The starts are strong noise, to exercise every mode.
pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore:grid.dealias")]
COMM = MPI.COMM_WORLD
CUT = 2 / 3
# Slabs in 2D; in 3D, slabs on an odd number of ranks, and pencils on an even one.
LAYOUTS = [
    ([21, 19], [COMM.size]),
    ([12, 13, 10], {2: [1, 2], 4: [2, 2]}.get(COMM.size, [COMM.size])),
]
NOISE = {"initial_mean": 0.1, "initial_amplitude": 0.7}


@pytest.fixture(params=LAYOUTS, ids=str)
def layout(request):
    shape, ranks = request.param
    length = [n * h for n, h in zip(shape, (0.9, 0.7, 1.1), strict=False)]
    return {"grid_shape": shape, "grid_length": length, "grid_ranks": ranks, "grid_dealias": CUT}


def follow_from_noise(layout, named, tolerance=1e-11, **model):
    shape, length = layout["grid_shape"], layout["grid_length"]
    reference = Reference(shape, length, dealias=CUT, **model)
    start = reference.truncated(philox_field(shape, 0.1, 0.7))
    follow(small_case(**layout, **FIXED, **NOISE, **named), reference, start, tolerance)


@pytest.mark.parametrize("name", METHODS)
def test_every_method_matches_the_reference(name, layout):
    follow_from_noise(layout, {"method_name": name})


def test_single_precision_matches_to_its_round_off(layout):
    follow_from_noise(layout, {"method_name": "leapfrog", "grid_precision": "single"}, 5e-6)


def test_a_variable_mobility_and_a_kernel_match_the_reference(layout):
    def kernel(kx, ky, kz=0):
        return 0.05 / (kx**2 + ky**2 + kz**2) + 0.3 * kx**2

    named = {key: EVERYTHING[key] for key in ("model_mobility", "model_kernel")}
    named["method_name"] = "leapfrog"
    follow_from_noise(layout, named, kernel=kernel, variable_mobility=np.exp)


def test_a_source_and_a_reaction_match_the_reference(layout):
    """A reaction that damps nothing is wholly explicit."""
    shape, length = layout["grid_shape"], layout["grid_length"]
    x = np.arange(shape[0]) * length[0] / shape[0] + np.zeros(shape[::-1])
    named = {"method_name": "rierk24", "model_source": "0.01*x*cos(3*t)"}
    follow_from_noise(layout, named, source=lambda t: 0.01 * x * np.cos(3 * t))
    named["model_source"] = "0.3*phi^3"
    follow_from_noise(layout, named, reaction=lambda phi, _: 0.3 * phi**3)


def test_walls_are_mirrors_with_all_terms(layout):
    """The derivatives change sign above N/2, which only the larger cut-offs reach."""
    start, named = philox_field(layout["grid_shape"], 0.1, 0.7), EVERYTHING
    everywhere = "xyz"[: len(layout["grid_shape"])]
    for walls, dealias in (("x", 0.45), (everywhere[1:], CUT), (everywhere, 0.85)):
        layout |= {"grid_dealias": dealias}
        walled = parch.Simulation(small_case(grid_walls=walls, **layout, **named), field=start)
        image = small_case(grid_dealias=dealias, **doubled(layout, walls), **named)
        with walled, parch.Simulation(image, MPI.COMM_SELF, field=mirrored(start, walls)) as whole:
            for _ in range(3):
                one, other = walled.step(), whole.step()
            assert np.abs(walled.field() - whole.field()[walled.block]).max() < 1e-10
            assert one.energy * 2 ** len(walls) == pytest.approx(other.energy, rel=1e-10)


def test_a_contact_angle_matches_the_reference(layout):
    """parch tabulates the wall's energy −σ·cos θ·(3φ − φ³)/4, which limits the agreement."""
    shape, twice = layout["grid_shape"], doubled(layout, "x")
    strength = np.zeros(2 * shape[0])
    strength[[0, -1]] = -np.sqrt(8) / 3 * 0.5 * shape[0] / layout["grid_length"][0]
    reference = Reference(
        *twice.values(), slope=lambda u: u**3 - u + strength * 0.75 * (1 - u**2), dealias=CUT
    )
    named = {"grid_walls": "x", "model_contact_angle": {"x_min": 60}, "method_name": "rierk24"}
    case, start = small_case(**named, **layout, **FIXED), philox_field(shape, 0.1, 0.5)
    expected = reference.stages(case.method, reference.truncated(mirrored(start, "x")), 0, 0.3, 3)
    with parch.Simulation(case, field=start) as simulation:
        simulation.step()
        assert np.abs(simulation.field() - expected[-1][simulation.block]).max() < 1e-6


def test_coupled_fields_match_the_reference(layout):
    steps = {"method_name": "rierk24", "method_kappa": 0, "time_control": "fixed", "time_dt": 0.02}
    case, start = mixture(COUPLED, **layout, **steps), noisy(layout["grid_shape"])
    reference = coupled_reference(case.grid.shape, case.grid.length, dealias=CUT)
    fields = np.array([reference.one.truncated(field) for field in start.values()])
    with parch.Simulation(case, field=start) as simulation:
        for _ in range(3):
            step, fields = simulation.step(), reference.step(case.method, fields, 0.02)
            assert step.energy == pytest.approx(reference.energy(fields), rel=1e-11)
            for name, field in zip("uvw", fields, strict=True):
                assert np.abs(simulation.field(name) - field[simulation.block]).max() < 1e-11


@pytest.mark.parametrize("name", ["rierk12", "rierk24", "rierk36"])
def test_no_stage_of_a_huge_step_raises_the_energy(name, layout):
    control = {"time_control": "fixed", "time_dt": 50, "method_kappa": 12}
    case = small_case(method_name=name, **NOISE, **layout, **control)
    with parch.Simulation(case, record_stages=True) as simulation:
        steps = steps_to(simulation, 500)
    for before, step in pairwise(steps):
        assert max(step.stage_energies) <= before.energy
    assert steps[-1].energy < 0.9 * steps[0].energy


def test_a_noisy_run_with_ages_resumes_on_other_ranks(layout, shared):
    walls = "x" if len(layout["grid_shape"]) == 2 else ""
    named = {"model_noise": 0.05, "time_dt": 0.1, "analysis_ages": [0.3], "grid_walls": walls}
    named |= {"analysis_times": [0.3, 1]}
    alone = small_case(time_end=0.5, **named, **layout | {"grid_ranks": [1]})

    def solve_alone():
        parch.solve(alone, shared / "parts", comm=MPI.COMM_SELF, quiet=True)
        whole = parch.load_case(alone, {"time.end": 1, "output.snapshots": [0.5, 1]})
        parch.solve(whole, shared / "whole", comm=MPI.COMM_SELF, quiet=True)

    on_root(COMM, solve_alone)
    parch.solve(small_case(time_end=1, **named, **layout), shared / "parts", quiet=True)
    parts, whole = (parch.open_run(shared / name) for name in ("parts", "whole"))
    assert whole.snapshots[-1][...].std() > 0.05
    np.testing.assert_allclose(parts.snapshots[-1][...], whole.snapshots[-1][...], atol=1e-13)
    ageing = [run.curve("autocorrelation")[2] for run in (parts, whole)]
    np.testing.assert_allclose(*ageing, rtol=1e-6)


@pytest.mark.parametrize(
    ("source", "walls"), [("snapshots", ""), ("checkpoints", ""), ("checkpoints", "xy")]
)
def test_a_stored_field_starts_a_run_with_another_shape_or_cut_off(source, walls, layout, shared):
    sides = zip("xyz", layout["grid_length"], strict=False)
    waves = "*".join(f"cos(4*pi*{name}/{side})" for name, side in sides)
    start = {"initial_kind": "expression", "initial_expression": waves}
    box = layout | {"grid_walls": walls, "time_end": 0}
    parch.solve(small_case(**box, **start), shared, quiet=True)
    (file,) = (shared / source).glob("*.h5")
    for more, dealias in ((0, 0.8), (5, 0.5), (-2, 1)):
        other = box | {"grid_shape": [n + more for n in box["grid_shape"]], "grid_dealias": dealias}
        with (
            parch.Simulation(small_case(initial_kind="file", initial_file=file, **other)) as read,
            parch.Simulation(small_case(**other, **start)) as expected,
        ):
            np.testing.assert_allclose(read.field(), expected.field(), atol=1e-12)
