import math

import pytest

import parch
from parch.notation.formula import Formula


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2 + 2^3^2", 503),
        ("2·π × X² − 1", 18 * math.pi - 1),
        ("(x > 2) - (x <= 2) + max(x, 7) % 4", 4),
        ("+".join(["x"] * 500), 1500),
        ("ln(e)\n + atan2(0, 1)", 1),
    ],
)
def test_formulas(text, value):
    assert Formula(text, "x")(x=3.0) == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').system('touch hacked')",
        "x.__class__",
        "(lambda: 1)()",
        "[x for x in (1,)]",
        "open('hacked', 'w')",
        "sin(x, out=x)",
        "9^9^9^9",
        "-" * 5000 + "x",
        "sin(" * 150 + "x" + ")" * 150,
        "x+" * 20_000 + "x",
        "x # + 1",
    ],
    ids=lambda text: text[:20],
)
def test_formulas_run_no_code_and_have_limits(text, tmp_path):
    with pytest.raises(parch.InputError):
        Formula(text, "x")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("x^2 + 3*sn(x)", "x^2 + 3*▶sn(x)"),
        ("1 + 2*(x - y)", "(x - ▶y)"),
        ("sin(x) * * 2", "* ▶* 2"),
        ("2*(x + (1 - x)", "2*▶(x"),
        ("x +", "x +▶"),
        ("1 + max(x)", "1 + ▶max"),
        ("x + " * 500 + "q" + " + x" * 500, "…x + x + x + x + x + ▶q + x + x + x + x + …"),
    ],
    ids=lambda text: text[:20],
)
def test_an_error_points_at_its_place(text, place):
    with pytest.raises(parch.InputError) as caught:
        Formula(text, "x")
    assert place in str(caught.value)
