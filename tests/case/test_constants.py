import re
from pathlib import Path

import numpy as np
import pytest

import parch
from parch.io.folder import RunFolder
from tests.helpers import mixture, small_case

CASE = """
[constants]
side = "n*h"
n = 12
h = "lambda/2"
lambda = 0.5
T = 4
E = 3
hill = "cos(2*pi*x/side)"

[grid]
shape = ["n", "n/2"]
length = "side"

[model]
source = "T*t + E*e"

[initial]
kind = "expression"
expression = "hill/T"

[time]
end = "10*T"
dt_max = 1

[output]
snapshots = { every = "T" }
"""


@pytest.fixture
def case():
    Path("case.toml").write_text(CASE)
    return parch.load_case("case.toml")


def test_numbers_and_formulas_use_constants_in_any_order(case):
    assert (case["grid.shape"], case["grid.length"]) == ([12, 6], [3, 3])
    assert (case["time.end"], case["output.snapshots"]) == (40, {"every": 4})
    assert case.formula("initial.expression")(x=1.5) == -0.25
    assert case.formula("model.source")(t=10) == pytest.approx(40 + 3 * 2.718281828)


def test_an_override_reaches_all_that_follows_from_it(case):
    for change in ({"constants.T": "8"}, {"Constants.T": 8}, {"constants": {"T": 8}}):
        changed = parch.load_case(case, change)
        assert (changed["constants.T"], changed["time.end"], changed.warnings) == (8, 80, ())
    assert "constants.Tc changes nothing" in parch.load_case(case, {"constants.Tc": 8}).warnings[0]


def test_the_stored_case_is_the_same_case(case):
    Path("stored.toml").write_text(case.to_toml())
    stored = parch.load_case("stored.toml")
    assert (stored.settings, stored.warnings) == (case.settings, ())
    assert parch.load_case(case.settings).settings == case.settings


@pytest.mark.parametrize(
    ("named", "message"),
    [
        ({"constants_a": "b", "constants_b": "2*a"}, "a depends on itself"),
        ({"constants_t": 1}, "the name t is taken"),
        ({"constants_2a": 1}, "does not begin with a digit"),
        ({"constants_a": "1/0"}, "constants.a = '1/0': give a finite number"),
        ({"constants_a": [1]}, "give a number"),
        ({"constants_a": "1 + t", "model_epsilon": "a"}, "a depends on t"),
        ({"constants_Eps": 1, "model_epsilon": "eps"}, "did you mean Eps"),
        (
            {"constants_a0": "x"} | {f"constants_a{n + 1}": f"a{n}*a{n}" for n in range(60)},
            "too long",
        ),
    ],
)
def test_bad_constants(named, message):
    with pytest.raises(parch.InputError, match=message):
        small_case(**named)


@pytest.mark.parametrize(
    ("named", "letter", "cure"),
    [
        ({"model_mobility": "1 + E*phi^2"}, "E", {"constants_E": 2}),
        ({"model_mobility": "1 + E*phi^2"}, "E", {"model_mobility": "1 + exp(1)*phi^2"}),
        ({"constants_d": "2*e", "model_epsilon": "d"}, "e", {"constants_e": 1}),
        ({"model_source": "1e-3*sin(X)"}, "X", {"model_source": "1.e-3*sin(x)"}),
        ({"model_source": "1E-3*T", "time_dt_max": 1}, "T", {"constants_T": 1}),
        ({"model_kernel": "K/(1 + k^2)"}, "K", {"constants_K": 0.1}),
        ({"grid_length": ["8*E", 20]}, "E", {"grid_length": ["8*E^1", "e^3"]}),
    ],
)
def test_a_letter_that_may_be_a_forgotten_constant_is_named_and_still_read(named, letter, cure):
    (message,) = small_case(**named).warnings
    assert f"there is no constant {letter}" in message
    assert not small_case(**named | cure).warnings


@pytest.mark.parametrize(("field", "name"), [("a", "A"), ("eta", "Eta")])
def test_a_forgotten_constant_that_is_read_as_a_field_is_named(field, name):
    own = {"span": [0, 5], "source": f"{name} - {field}"}
    model = {"model.free_energy": f"{field}^2/2", f"fields.{field}": own}
    (message,) = mixture(model).warnings
    assert f"no constant {name}, so it is taken for the field {field}" in message
    assert not mixture(model | {f"constants.{name}": 1}).warnings


def test_a_forgotten_temperature_is_refused_unless_a_released_case_took_it_for_the_time():
    fields = {f"fields.{name}": {"span": [-1, 1]} for name in ("phi", "c")}
    (message,) = mixture(fields | {"model.free_energy": "phi^2 + T*c^2"}).warnings
    assert "there is no constant T" in message
    with pytest.raises(parch.InputError, match="give the temperature T"):
        mixture(model_mobility="exp(-1/T)")


def test_a_name_outside_a_formula_is_no_forgotten_constant():
    own = {"span": [0, 1], "initial": {"kind": "file", "file": "R/X.h5", "dataset": "R"}}
    model = {"model.free_energy": "r^2", "fields.r": own}
    assert not mixture(model, grid_walls="X", method_name="R-IERK(2,4)").warnings


def test_named_sections_may_be_spelled_in_several_ways():
    head = 'grid.shape = [8, 8]\ntime.end = 1\nmodel.free_energy = "A*a^2 + B*b^2 + c^2"\n'
    head += "[Constants]\nA = 1\n[constants]\nB = 2\n"
    fields = "".join(f"[{name}]\nspan = [0, 1]\n" for name in ("Fields.a", "fields.b", "Fields.c"))
    Path("case.toml").write_text(head + fields)
    case = parch.load_case("case.toml")
    assert (case.names, case["constants.A"], case["constants.B"]) == (("a", "b", "c"), 1, 2)
    Path("case.toml").write_text(head + "A = 3\n" + fields)
    with pytest.raises(parch.InputError, match=r"constants\.A is given twice"):
        parch.load_case("case.toml")


MIXTURE = {
    "constants": {"T": 2},
    "grid": {"shape": ["4*T", 8]},
    "model": {
        "free_energy": "a^2 + b^2 + c^2",
        "gradient": [["T", 0, 0], np.array([0, 1, 0]), [0, 0, np.float32(2)]],
    },
    "initial": {"amplitude": "T/100"},
    "method": {"name": "R-IERK(2,4;T/2)"},
    "fields": {
        "a": {"Span": (0, "T"), "mobility": "1/T"},
        "b": {"span": [0, 9], "initial": {"mean": "T", "amplitude": 0.02}},
        "c": {"span": [0, 9], "initial": {"kind": "expression", "expression": "T"}},
    },
    "time": {"end": "10*T"},
    "output": {"views": {"small": {"times": ["2*T", 1], "stride": "T"}}},
}


@pytest.mark.parametrize("source", ["case.toml", MIXTURE], ids=["plain", "mixture"])
def test_the_stored_case_follows_a_constant_as_the_written_one_does(source, case):
    written = parch.load_case(source)
    Path("run").mkdir()
    Path("run/case.toml").write_text(written.to_toml())
    assert RunFolder(Path("run")).read_settings() == written.settings
    assert parch.load_case("run/case.toml").to_toml() == written.to_toml()
    change = {"constants.T": 3} | ({"constants.n": 16} if source == "case.toml" else {})
    stored = parch.load_case("run/case.toml", change)
    assert (stored.settings, stored.warnings) == (parch.load_case(source, change).settings, ())


def test_an_older_run_says_which_numbers_cannot_follow():
    case = small_case(constants_T=2, model_mobility="1/T", model_source="T*0*t", time_dt_max=1)
    older = case.to_toml().replace('"1/T"', "0.5").partition("# The numbers")[0]
    Path("old.toml").write_text(older)
    assert not parch.load_case("old.toml").warnings
    Path("resumed.toml").write_text(parch.load_case("old.toml").to_toml())
    for path in ("old.toml", "resumed.toml"):
        (message,) = parch.load_case(path, {"constants.T": 4}).warnings
        assert "model.mobility = 0.5" in message
    cure = {key: case[key] for key in re.findall(r"(model\.\w+) =", message)}
    cured = parch.load_case("old.toml", cure | {"constants.T": 4, "model.mobility": "1/T"})
    assert (cured["model.mobility"], cured.warnings) == (0.25, ())
