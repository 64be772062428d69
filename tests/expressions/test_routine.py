import numpy as np
import pytest

import parch
from parch.expressions.formula import Formula
from parch.expressions.functions import FUNCTIONS
from parch.expressions.routine import Routine

PHI = np.linspace(0.12, 0.83, 9)
ARGUMENTS = {1: "0.9*phi^2", 2: "phi^2 + 0.1, 0.9 - phi/2", 3: "phi < 0.5, phi^3, exp(phi)"}
CALLS = [f"{name}({ARGUMENTS[function.nin]})" for name, function in FUNCTIONS.items()]
OPERATORS = ["phi^phi", "10^(t*phi)", "-phi^-3 + phi^2.5", "(phi > 0.5)*phi^3/t", "t/phi - +phi"]
DEGENERATE = ["3", "t", "phi", "phi^2", "phi^0", "0*phi + phi^1", "(phi > 0.5) - (phi <= 0.3)"]


def routine(text):
    return Routine(Formula(text, ["phi", "t"]), derivatives=2)


@pytest.mark.parametrize("text", CALLS + OPERATORS + DEGENERATE)
def test_derivatives_agree_with_differences_of_the_plain_formula(text):
    made, h = routine(text), 1e-3
    plain = Formula(text, ["phi", "t"])
    far_left, left, here, right, far_right = (
        plain(phi=PHI + n * h, t=0.7) + 0 * PHI for n in range(-2, 3)
    )
    slope = (8 * (right - left) - (far_right - far_left)) / (12 * h)
    curvature = (16 * (right + left) - (far_right + far_left) - 30 * here) / (12 * h * h)
    for function, expected in zip(made.functions, (here, slope, curvature), strict=True):
        values = function(PHI, made.parameters(0.7))
        assert values.shape == PHI.shape
        np.testing.assert_allclose(values, expected, rtol=1e-6, atol=1e-7)


def test_derivatives_are_exact():
    made = routine("phi*log(phi) + exp(2*phi)")
    curvature = made.functions[2](PHI, made.parameters(0.0))
    np.testing.assert_allclose(curvature, 1 / PHI + 4 * np.exp(2 * PHI), rtol=1e-15)


def test_other_numbers_need_no_other_code():
    assert routine("1.5*phi^4 - 0.3*phi").functions == routine("2.5*phi^4 - 7*phi").functions
    assert routine("phi^4").functions[0] is not routine("phi^6").functions[0]


def test_a_formula_too_long_to_compile_is_refused():
    with pytest.raises(parch.InputError, match="at most 500 operations"):
        routine("+".join(f"sin({n}*phi)" for n in range(2, 300)))


@pytest.mark.parametrize(
    "text",
    [
        "if(phi > 0, phi^2.5, 0)",
        "if(phi <= 0, 0*phi, phi^2.5)",
        "(phi > 0)*phi*phi^1.5",
        "phi^2.5*(0 < phi < 9)",
        "-(1 - (phi <= 0))*phi^3/-sqrt(phi)",
        "sqrt(max(phi, 0))^5",
    ],
)
def test_a_branch_that_is_not_taken_may_be_undefined(text):
    made, phi = routine(text), np.array([-1.0, 4.0])
    found = [function(phi, made.parameters(0.0)) for function in made.functions]
    np.testing.assert_allclose(found, [[0, 32], [0, 20], [0, 7.5]])
    assert Formula(text, ["phi"])(phi=phi).tolist() == [0, 32]


def test_a_branch_that_is_taken_may_not():
    made = routine("(phi > -1)*sin(phi)/phi")
    assert np.isnan(made.functions[0](0.0, made.parameters(0.0)))
    assert np.isnan(Formula("(x > -1)*sin(x)/x", "x")(x=0.0))
