"""Whatever a case holds, it runs or is refused."""

import contextlib
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import parch
from parch.case.keys import KEYS
from parch.case.source import BUILT_IN
from tests.helpers import keys


def starts_or_is_refused(source, overrides=None):
    """Anything but a ParchError, or a hang, fails the test."""
    with contextlib.suppress(parch.ParchError):
        case = parch.load_case(source, overrides)
        assert tomllib.loads(case.to_toml())
        if case.grid.points <= 4096:
            with parch.Simulation(case) as simulation:
                assert simulation.step().time >= case["time.start"]
                for field in case.fields:
                    assert simulation.statistics(field.name).scalars["droplets"] >= 0


TOKENS = [*"xyzt()+-*/^,.<% ", "sin(", "exp(", "max(", "pi", "1", "0", "1e308", "1e-320", "9" * 400]
FORMULAS = st.text() | st.lists(st.sampled_from(TOKENS), max_size=12).map("".join)
WORDS = ["auto", "single", "fixed", "rate", "file", "expression", "polynomial", "custom", "1h"]
NUMBERS = (
    st.sampled_from([0, 1, 2, 3, 1e-40, 1e40, -1e40, 1e-300, 0.5]) | st.floats() | st.integers()
)
VALUES = st.recursive(
    NUMBERS | st.booleans() | st.dates() | st.sampled_from(WORDS) | FORMULAS,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["every", "per_decade", "start", "times", "a"]), inner)
    ),
    max_leaves=4,
)
SMALL = {"grid": {"shape": [6, 5]}, "time": {"end": 1}}


@pytest.mark.slow
@settings(max_examples=400)
@given(FORMULAS)
def test_any_formula_runs_or_is_refused(text):
    starts_or_is_refused(SMALL, keys(initial_kind="expression", initial_expression=text))


@pytest.mark.slow
@settings(max_examples=600)
@given(st.dictionaries(st.sampled_from(list(KEYS)), VALUES, max_size=2))
def test_any_value_runs_or_is_refused(overrides):
    starts_or_is_refused(SMALL, overrides)


PAIR = SMALL | {
    "model": {"free_energy": "(a^2 - 1)^2/4 + a*b + b^2"},
    "fields": {"a": {"span": [-1, 1]}, "b": {"span": [-1, 1]}},
}
OF_A_FIELD = ["", ".span", ".conserved", ".source", ".epsilon", ".mobility", ".initial"]
OF_A_FIELD += ["." + key for key in KEYS if key.startswith("initial.")]
OF_FIELDS = [f"fields.{name}{key}" for name in "abc" for key in OF_A_FIELD]


@pytest.mark.slow
@settings(max_examples=500)
@given(
    st.dictionaries(st.sampled_from(OF_FIELDS) | st.sampled_from(list(KEYS)), VALUES, max_size=2)
)
def test_any_value_runs_or_is_refused_with_named_fields(overrides):
    starts_or_is_refused(PAIR, overrides)


SCALES = ["grid.length", "model.epsilon", "model.mobility", "model.scale", "initial.amplitude"]


@pytest.mark.slow
@settings(max_examples=300)
@given(
    st.dictionaries(
        st.sampled_from([*SCALES, "initial.mean", "method.kappa"]),
        st.sampled_from([1e-40, 1e-15, 1e15, 1e40]),
    ),
    st.sampled_from(["single", "double"]),
)
def test_any_scales_run_or_are_refused(overrides, precision):
    starts_or_is_refused(SMALL, overrides | {"grid.precision": precision})


@pytest.mark.slow
@settings(max_examples=400)
@given(
    st.sampled_from(list(BUILT_IN)), st.integers(0, 900), st.integers(0, 9), st.binary(max_size=6)
)
def test_any_damaged_file_runs_or_is_refused(name, position, cut, insertion):
    content = BUILT_IN[name].read_bytes()
    Path("any.toml").write_bytes(content[:position] + insertion + content[position + cut :])
    starts_or_is_refused("any.toml", keys(grid_shape=[6, 5]))
