"""Round-off that ignites an unstable state, fields that run away, and steps that collapse."""

import pytest

import parch
from tests.helpers import mixture, small_case, starting_as
from tests.stepping.test_faint_motion import front


def told(case, folder="run", **options):
    summary = parch.solve(case, folder, quiet=True, overwrite=folder == "run", **options)
    return [message for message in summary["warnings"] if "round-off decides" in message]


@pytest.mark.slow
def test_round_off_ahead_of_a_front_is_named_and_the_remedies_work():
    long = {"time_end": 40, "analysis_times": []}
    (message,) = told(front(**long))
    assert "eta = 0," in message
    assert 25 < float(message.split("from t = ")[1].split()[0]) < 33
    told(front(**long), "broken", on_step=lambda run: run.latest.time > 10)
    assert told(front(**long), "broken") == [message]
    assert not told(front(**long | {"time_end": 25}))
    assert not told(front(**long, grid_shape=[160, 2], grid_length=[80, 1]))
    assert not told(parch.load_case(front(**long), {"fields.eta.initial.amplitude": 1e-9}))


@pytest.mark.slow
def test_a_field_that_runs_away_stops_the_run_and_its_state_is_not_called_good():
    """η_t = η² blows up at t = 1."""
    field = starting_as("1", (0, 1), conserved=False, source="eta^2")
    case = mixture({"model.free_energy": "0", "fields.eta": field}, analysis_times=[])
    with pytest.raises(parch.ParchError, match=r"eta runs away: at t = 0\.99.*not fit to go on"):
        parch.solve(case, quiet=True)


@pytest.mark.slow
def test_steps_that_collapse_stop_the_run():
    """From t = 1e9 on, the source asks for steps that are under 1e-10 of the time."""
    source = {"model_source": "max(t - 1e9, 0)^0.1*sin(50*t)", "initial_amplitude": 0}
    case = small_case(initial_mean=0.9, time_end=2e9, analysis_times=[], **source)
    with pytest.raises(parch.ParchError, match=r"the steps have collapsed .* at t = 1e\+09"):
        parch.solve(case, quiet=True)
