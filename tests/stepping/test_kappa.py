"""κ, the energy law, and runs that cannot go on."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import parch
from tests.helpers import METHODS, keys, run, small_case
from tests.reference import Reference


@pytest.mark.parametrize("name", ["leapfrog", "drift", "rierk24"])
def test_kappa_follows_the_curvature_that_the_field_meets(name):
    steps = run(small_case(method_name=name), 300)
    assert steps[1].kappa == 0
    need = 3 * max(steps[-1].phi_max, -steps[-1].phi_min) ** 2 - 1
    assert need <= steps[-1].kappa <= 1.1 * need


def test_fixed_steps_are_redone_with_a_larger_kappa():
    summary = parch.solve(small_case(time_control="fixed", time_dt=25, time_end=500), quiet=True)
    history = parch.open_run("runs/spinodal").history
    assert summary["rejected"] > 0
    assert (history["dt"][1:] == 25).all()
    assert (np.diff(history["energy"]) < 0).all()


def test_a_small_fixed_kappa_is_obeyed_counted_and_named_once():
    case = parch.load_case("paper-example-1", keys(method_kappa=1.5, time_end=20))
    with pytest.warns(parch.ParchWarning, match="needed κ ≥ 2") as caught:
        summary = parch.solve(case, "out", quiet=True)
    history = parch.open_run("out").history
    assert len(caught) == 1
    assert (history["kappa"] == 1.5).all()
    assert summary["energy_gains"] == (np.diff(history["energy"]) > 1e-12).sum() > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("named", "cause"),
    [
        ({"time_control": "fixed", "time_dt": 50, "method_kappa": 0}, "runs away"),
        ({"time_dt_min": 5.0}, "exceeds the tolerance"),
        ({"model_source": "sqrt(1-t)"}, "model.source stays finite"),
        ({"model_potential": "polynomial", "model_coefficients": [0, 0, -1, 0, -1]}, "bounded"),
    ],
)
def test_a_run_that_cannot_go_on_names_the_cause_and_keeps_its_state(named, cause):
    with pytest.raises(parch.ParchError, match=cause) as caught:
        parch.solve(small_case(time_end=1e4, **named), "out", quiet=True)
    failed, path = parch.open_run("out"), str(caught.value).split()[-1]
    assert failed.summary["status"] == "failed"
    with parch.Simulation(small_case(initial_kind="file", initial_file=path)) as kept:
        assert kept.latest.phi_max == pytest.approx(failed.history["phi_max"][-1])


POTENTIALS = [
    ({}, 0.0, 1.5),
    ({"model_minima": [0.3, 0.7], "model_scale": 5}, 0.5, 0.3),
    ({"model_potential": "polynomial", "model_coefficients": [0, 0.1, 1, 0, -2, 0, 1]}, 0.0, 1.0),
    ({"model_potential": "flory-huggins", "model_chi": 2.7}, 0.5, 0.37),
]


@pytest.mark.slow
@settings(max_examples=150)
@given(
    name=st.sampled_from(METHODS),
    potential=st.sampled_from(POTENTIALS),
    shape=st.lists(st.integers(3, 14), min_size=2, max_size=3),
    offset=st.floats(-0.3, 0.3),
    amplitude=st.sampled_from([1e-9, 1e-3, 0.3, 1.0]),
    control=st.sampled_from(["fixed", "rate", "error"]),
    dt=st.sampled_from([1e-2, 1.0, 1e3, 1e9]),
    seed=st.integers(0, 99),
)
def test_no_accepted_step_gains_energy_or_loses_volume(
    name, potential, shape, offset, amplitude, control, dt, seed
):
    model, centre, reach = potential
    timing = {"time_control": "fixed", "time_dt": dt}
    if control == "rate" or (control == "error" and not name.endswith("12")):
        timing = {"time_control": control, "time_dt_max": dt}
    noise = {"initial_mean": centre + offset * reach, "initial_amplitude": amplitude * reach}
    case = small_case(
        method_name=name, grid_shape=shape, initial_seed=seed, **model, **timing, **noise
    )
    reference = Reference(shape, shape, density=case.potential.density)
    with parch.Simulation(case) as simulation:
        fields = [simulation.field()]
        for _ in range(25):
            simulation.step()
            fields.append(simulation.field())
    energies = [reference.energy(phi) for phi in fields]
    assert np.diff(energies).max() <= 1e-13 * fields[0].size
    assert np.ptp([phi.mean() for phi in fields]) < 1e-14


@pytest.mark.parametrize("shape", [[32, 32], [200, 200], [12, 12, 12]])
@pytest.mark.parametrize("dt", [2, 5])
def test_a_blow_up_leaves_only_states_that_are_worth_resuming(shape, dt):
    named = {"grid_shape": shape, "time_control": "fixed", "time_dt": dt, "time_end": 200}
    case = small_case(method_kappa=0, output_checkpoint_every="0.000001s", **named)
    with pytest.raises(parch.ParchError, match=r'runs away; set method\.kappa = "auto"') as caught:
        parch.solve(case, "out", quiet=True)
    kept = sorted(Path("out/checkpoints").glob("*.h5"))
    assert str(caught.value).endswith(str(kept[-1]))
    for path in kept:
        steps = run(small_case(initial_kind="file", initial_file=path, **named))
        assert -1.7 < steps[0].phi_min < steps[0].phi_max < 1.7
        assert steps[-1].energy < 0.2 * np.prod(shape)


def test_a_resumed_run_judges_a_runaway_as_the_first_job_did():
    case = small_case(method_kappa=0, time_control="fixed", time_dt=1.4, time_end=200)
    histories = []
    for _ in range(2):
        with pytest.raises(parch.ParchError, match="runs away"):
            parch.solve(case, "out", quiet=True)
        histories.append(Path("out/history.csv").read_text())
    assert histories[0] == histories[1]
