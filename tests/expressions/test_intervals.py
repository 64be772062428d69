import numpy as np
import pytest

from parch.expressions.formula import Formula
from parch.expressions.functions import FUNCTIONS
from parch.expressions.intervals import Interval, enclose

ARGUMENTS = {1: "t", 2: "t, 1.5", 3: "t > 1, 2, -3"}
CALLS = [f"{name}({ARGUMENTS[f.nin]})" for name, f in FUNCTIONS.items()]


@pytest.mark.parametrize("text", [*CALLS, "t^2", "t^3", "2^t", "-t", "1 - 3*t", "t > 1", "t % -2"])
def test_the_bounds_of_one_function_are_its_extremes(text):
    formula, random = Formula(text, "t"), np.random.default_rng(1)
    low = random.uniform(-7, 7, 200)
    high = low + random.exponential(1.5, 200)
    values = formula(t=np.linspace(low, high, 4001))
    usable = np.abs(values).max(axis=0) < 50  # with no pole, and no NaN
    assert usable.sum() > 3
    with np.errstate(all="ignore"):
        bounds = formula.walk(enclose, {"t": Interval(low, high)})
    for bound, extreme in zip(bounds, (values.min(axis=0), values.max(axis=0)), strict=True):
        np.testing.assert_allclose(bound[usable], extreme[usable], atol=0.005)
