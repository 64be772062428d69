import numpy as np
import pytest
from scipy.optimize import minimize

import parch
from parch.physics.stability import interface_width
from parch.run.planning import Plan

GRADIENT = np.array([[1, 0.5], [0.5, 1]])


def ternary(chi, mean, **more):
    c = "(1 - a - b)"
    energy = f"a*log(a) + b*log(b) + {c}*log{c} + {chi}*(a*b + a*{c} + b*{c})"
    field = {"span": [0, 1], "initial": {"mean": mean}}
    model = {"free_energy": energy, "gradient": GRADIENT.tolist()}
    box = {"grid.shape": [16, 16], "grid.length": 24, "time.end": 1}
    return parch.load_case({"model": model, "fields.a": field, "fields.b": field, **box}, more)


def relaxed_width(chi, c_in_the_phases):
    """Of a flat interface between the phases rich in a and in b, by minimising its energy."""
    x, spacing = np.linspace(-20, 20, 161, retstep=True)
    total, a = 1 - c_in_the_phases, 0.99 * (1 - c_in_the_phases)
    for _ in range(2000):  # until a and b have one chemical potential
        a = total / (1 + np.exp(-chi * (2 * a - total)))
    mu = np.log(a / c_in_the_phases) + chi * (c_in_the_phases - a)

    def energy(flat):
        fields = flat.reshape(2, -1)
        c, steps = 1 - fields.sum(axis=0), np.diff(fields) / spacing
        every = np.vstack([fields, c]).clip(1e-9)
        bulk = (every * np.log(every) - chi * every**2 / 2).sum() - mu * fields.sum()
        slopes = np.log(every[:2] / every[2]) + chi * (c - fields) - mu
        slopes -= np.diff(GRADIENT @ steps, prepend=0, append=0) / spacing
        return bulk + (steps * (GRADIENT @ steps)).sum() / 2, slopes.ravel()

    start = total / 2 + np.outer([1, -1], (a - total / 2) * np.tanh(x / 2))
    profile = minimize(energy, start.ravel(), jac=True, method="L-BFGS-B", tol=1e-13).x[: len(x)]
    return np.ptp(profile) / np.abs(np.diff(profile) / spacing).max()


@pytest.mark.parametrize(("chi", "c"), [(2.65, 0.16), (2.65, 0.1), (2.65, 0.02), (2.3, 0.08)])
def test_a_third_component_widens_the_interface(chi, c):
    case = ternary(chi, (1 - c) / 2)
    width = interface_width(case.equation, case.starting_mean, case.starting_composition)
    assert width == pytest.approx(relaxed_width(chi, c), rel=0.2)


def test_only_a_grid_that_is_too_coarse_draws_the_warning():
    assert Plan.of(ternary(2.65, 0.42), 1).resolution_warning is None
    assert "1.7 points wide" in Plan.of(ternary(2.65, 0.49), 1).resolution_warning
    with_source = {"fields.a.source": "0.01*(0.42 - a)"}
    assert Plan.of(ternary(2.65, 0.42, **with_source), 1).resolution_warning is None
    coarse = ternary(2.65, 0.42, **with_source, **{"grid.length": 60})
    assert "does not resolve" in Plan.of(coarse, 1).resolution_warning
