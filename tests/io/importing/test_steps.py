"""From a stored array to the field. Where a message gives advice, the test follows it."""

import re
import tomllib
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import parch
from tests.helpers import formula_case, small_case
from tests.io.importing.support import field_from, starting_block

CUBE = np.random.default_rng(2).uniform(-1, 1, (5, 6, 8))
FIELD = CUBE[0]


def advice(message, key):
    value = re.search(rf'{key} = (\[.*?\]|".*?")', str(message).partition(";")[2])[1]
    return tomllib.loads(f"value = {value}")["value"]


def table_of(field):
    places = np.indices(field.shape).reshape(field.ndim, -1)[::-1]
    return np.column_stack([*np.round(places / 7 - 0.3, 4), field.ravel()])


@pytest.mark.parametrize(
    ("array", "frame", "field"), [(FIELD.T, 0, FIELD), (CUBE.T, 0, CUBE), (CUBE.mT, 2, CUBE[2])]
)
def test_the_advice_on_the_order_of_axes_works(array, frame, field):
    np.save("a.npy", array)
    with pytest.raises(parch.InputError, match="axis order") as refusal:
        field_from("a.npy", field.shape[::-1], initial_frame=frame)
    named = {"initial_axes": advice(refusal.value, "initial.axes"), "initial_frame": frame}
    assert_array_equal(field_from("a.npy", field.shape[::-1], **named), field)


def test_unit_axes_are_dropped_and_frames_are_picked():
    np.save("a.npy", FIELD[None, :, None])
    assert_array_equal(field_from("a.npy"), FIELD)
    np.save("series.npy", CUBE)
    for named in ({}, {"initial_frame": 5}):
        with pytest.raises(parch.InputError, match=r"initial\.frame to one of 0 to 4"):
            field_from("series.npy", **named)
    assert_array_equal(field_from("series.npy", initial_frame=-1), CUBE[-1])
    np.save("last.npy", np.moveaxis(CUBE, 0, -1))
    assert_array_equal(field_from("last.npy", initial_frame=1, initial_axes="yxt"), CUBE[1])


@pytest.mark.parametrize(("path", "save"), [("a.npy", np.save), ("a.txt", np.savetxt)])
def test_a_repeated_edge_is_dropped(path, save):
    nodes = np.pad(FIELD, (0, 1), "wrap")
    for array in (nodes, nodes[:-1], table_of(nodes)):
        save(path, array)
        assert_array_equal(field_from(path), FIELD)
    save(path, nodes)
    assert_allclose(field_from(path, (16, 12))[::2, ::2], FIELD, atol=1e-14)


def test_equal_faces_alone_are_no_repeated_edge():
    droplet = np.pad(FIELD[1:-1, 1:-1], 1)
    np.save("a.npy", droplet)
    assert_allclose(field_from("a.npy", (16, 12))[::2, ::2], droplet, atol=1e-14)


@settings(max_examples=25)
@given(st.lists(st.integers(2, 7), min_size=2, max_size=3), st.integers(0, 99), st.booleans())
def test_a_table_of_points_in_any_order(shape, seed, transposed):
    random = np.random.default_rng(seed)
    field = random.uniform(-1, 1, shape)
    table = random.permutation(table_of(field))
    np.save("a.npy", table.T if transposed else table)
    assert_array_equal(field_from("a.npy", shape[::-1]), field)


def test_columns_are_known_by_name_or_number():
    x, y, c = table_of(FIELD).T
    np.savetxt("a.csv", np.c_[-c, y, x, c], delimiter=",", header="mu,Y (m),X (m),c", comments="")
    with pytest.warns(parch.ParchWarning, match="c is taken"):
        assert_array_equal(field_from("a.csv"), FIELD)
    assert_array_equal(field_from("a.csv", initial_dataset="mu"), -FIELD)
    np.save("a.npy", np.c_[x, y, 0 * x, c, -c])
    with pytest.raises(parch.InputError, match="one of 4, 5"):
        field_from("a.npy")
    assert_array_equal(field_from("a.npy", initial_dataset=5), -FIELD)
    np.savetxt("gap.txt", np.c_[x, y, c][1:], header="x y c")
    with pytest.raises(parch.InputError, match="47 rows do not give each point of a 8×6 grid"):
        field_from("gap.txt")


def test_other_proportions_are_refused_with_a_grid_that_works():
    np.save("a.npy", FIELD)
    with pytest.raises(parch.InputError, match="proportions") as refusal:
        field_from("a.npy", (32, 8))
    assert_array_equal(field_from("a.npy", advice(refusal.value, "grid.shape")), FIELD)


def test_resampling_stays_inside_the_domain_and_keeps_the_mean():
    sharp = np.where(FIELD > 0.3, 0.93, 0.07)
    np.save("a.npy", sharp)
    assert field_from("a.npy", (16, 12)).min() < 0
    field = field_from("a.npy", (16, 12), model_potential="flory-huggins", model_chi=3)
    assert 0.07 <= field.min() < field.max() <= 0.93
    assert field.mean() == pytest.approx(sharp.mean(), abs=1e-15)
    assert_allclose(field[::2, ::2], sharp, atol=1e-13)


def test_a_mask_draws_a_warning_whose_advice_works():
    np.save("a.npy", FIELD > 0)
    with pytest.warns(parch.ParchWarning, match="mask") as given:
        field_from("a.npy", (16, 12))
    ends = advice(given[-1].message, "initial.range")
    with pytest.warns(parch.ParchWarning, match="mask") as given:
        starting_block(formula_case("x < 5"))
    formula = str(given[-1].message).split('"')[1]
    with warnings.catch_warnings(action="error"):
        assert_array_equal(field_from("a.npy", initial_range=ends), np.sign(FIELD))
        assert np.unique(starting_block(formula_case(formula))[0]).tolist() == [-1, 1]
        field_from("a.npy", model_minima=[0, 1], model_epsilon=2)


def test_noise_goes_on_top_only_when_asked_for():
    np.save("a.npy", FIELD)
    noise = starting_block(small_case(grid_shape=[8, 6], initial_amplitude=0.1, initial_seed=4))[0]
    assert_array_equal(field_from("a.npy", initial_amplitude=0.1, initial_seed=4), FIELD + noise)
    assert_array_equal(field_from("a.npy", initial_seed=4), FIELD)
    keys = {key for key in formula_case("x").settings if key.startswith("initial.")}
    assert keys == {"initial.kind", "initial.expression"}  # as format 1 stored them


@pytest.mark.slow
def test_the_remedy_for_one_dimension_relaxes_to_the_known_profile():
    with pytest.raises(parch.InputError, match="one-dimensional") as refusal:
        small_case(grid_shape=[96])
    shape, length = re.findall(r"grid\.\w+ = (\[.*?\])", str(refusal.value))[1:]
    grid = tomllib.loads(f"grid_shape = {shape}\ngrid_length = {length.replace('L', '40')}")
    with parch.Simulation(formula_case("sin(2*pi*(x - 10)/40)", **grid)) as simulation:
        simulation.advance(2000)
        exact = np.tanh((10 - abs(simulation.coordinates["x"] - 20)) / np.sqrt(2))
        assert_allclose(simulation.field(), np.tile(exact, (2, 1)), atol=1e-3)
