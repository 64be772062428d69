import math

import pytest

import parch
from parch.expressions.formula import Formula


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2 + 2^3^2", 503),
        ("2·π × X² − 1", 18 * math.pi - 1),
        ("(x > 2) - (x <= 2) + max(x, 7) % 4", 4),
        ("+".join(["x"] * 500), 1500),
        ("ln(e)\n + atan2(0, 1)", 1),
        ("if(x > 2, pow(x, 2), log(-x)) + If (x == 2, 1, 0)", 9),
        ("max(1, x, 2) + min(5, 4, x, 7)", 6),
        ("(0 < x < 4) + 2*(0 < x < 1) + 4*(1 < 2 <= x != 5)", 5),
        ("x.^2 .* 2 ./ x + 2.^x", 14),
        ("1.0D+3 + 2d-1 + .5D0", 1000.7),
        ("erf(x/3) + atanh(0.5) + log1p(expm1(x))", math.erf(1) + math.atanh(0.5) + 3),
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


@pytest.mark.parametrize(
    ("text", "remedy", "cured"),
    [
        ("a := x^2; 2*a", "under [constants]", "2*x^2"),
        ("Log[x]", "round brackets", "Log(x)"),
        ("2(x - 1)", "products with *", "2*(x - 1)"),
        ("x(1 - x)", "a product with *", "x*(1 - x)"),
        ("(x > 0) & (x < 1)", "multiply conditions", "(x > 0)*(x < 1)"),
        ("x > 0 && x < 1", "multiply conditions", "(x > 0)*(x < 1)"),
        ("x < 0 || x > 1", "max(a < b, c < d)", "max(x < 0, x > 1)"),
        ("x > 0 ? x : 0", "if(condition, a, b)", "if(x > 0, x, 0)"),
        ("x if (x > 0) else 0", "if(condition, a, b)", "if(x > 0, x, 0)"),
        ("F = x^2", "right of =", "x^2"),
        ("np.log(x)", "bare name", "log(x)"),
        ("log(x, 2)", "log(a)/log(b)", "log(x)/log(2)"),
        ("asinh(x)", "log(a + sqrt(a^2 + 1))", "log(x + sqrt(x^2 + 1))"),
        ("erfc(x)", "1 - erf(a)", "1 - erf(x)"),
        ("sinc(x)", "choose from", "sin(x)/x"),
    ],
)
def test_other_languages_get_their_remedy(text, remedy, cured):
    with pytest.raises(parch.InputError) as caught:
        Formula(text, "x")
    assert remedy in str(caught.value)
    assert "did you mean" not in str(caught.value)
    assert math.isfinite(Formula(cured, "x")(x=3.0))
