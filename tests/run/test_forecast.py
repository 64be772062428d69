import pytest

from parch.run.progress import Forecast
from tests.helpers import run, small_case


@pytest.mark.parametrize(
    "named",
    [
        pytest.param({"grid_shape": [256, 256], "time_end": 1e4}, marks=pytest.mark.slow),
        pytest.param(
            {"grid_shape": [192, 192], "time_end": 1000, "method_name": "rierk24"},
            marks=pytest.mark.slow,
        ),
        {"grid_shape": [64, 64], "time_end": 1000, "time_dt_max": 0.5},
        {"time_end": 100, "time_control": "fixed", "time_dt": 0.3},
    ],
    ids=str,
)
def test_the_steps_left_are_foreseen_from_the_first_third_on(named):
    case = small_case(**named)
    first, *steps = run(case)
    forecast, ratios = Forecast(case, first), []
    for step in steps[: 2 * len(steps) // 3]:
        forecast.note(step)
        if step.step > len(steps) / 3:
            ratios.append(forecast.steps_left(step) / (len(steps) - step.step))
    assert 0.6 < min(ratios) <= max(ratios) < 1.6
