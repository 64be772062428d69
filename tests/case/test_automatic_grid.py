"""A case that gives only its box: what parch chooses, and that a run keeps the choice."""

import numpy as np
import pytest

import parch
from parch.physics.resolution import fast_size
from parch.run.branching import branch_of
from parch.run.planning import Plan
from tests.helpers import sets


def boxed(length=(1024, 1024), **settings):
    own = {key.replace("_", ".", 1): value for key, value in settings.items()}
    return parch.load_case({}, {"grid.length": list(length), "time.end": 1e6} | own)


def spacings(case):
    """h and h_m."""
    axis = case.grid.axes[0]
    return axis.spacing, axis.mode_spacing


@pytest.mark.parametrize("ndim", [2, 3])
def test_domains_get_three_quarters_of_the_points_and_half_of_the_modes(ndim):
    case = boxed([1024] * ndim)
    assert (case["grid.shape"], case["grid.dealias"]) == ([768] * ndim, 0.67)


@pytest.mark.parametrize(
    "start",
    [
        {"initial_mean": -0.4},
        {"initial_mean": 0.1},
        {"initial_kind": "expression", "initial_expression": "sin(x/9)*sin(y/9)"},
        {"initial_kind": "file", "initial_file": "unread.npy"},
        {"initial_kind": "droplets", "initial_mean": 0.0, "initial_radius": 10},
    ],
)
def test_droplets_and_unknown_patterns_get_more_modes(start):
    assert 1.4 < spacings(boxed(**start))[1] < 1.62


def test_later_ends_larger_seeds_and_tighter_tolerances_get_finer_grids():
    early, late = (spacings(boxed([16384] * 2, time_end=end)) for end in (1e4, 1e11))
    assert late[0] < 0.95 * early[0]
    seeds = {"initial_kind": "droplets", "initial_mean": -0.8, "time_end": 1}
    small, large = (spacings(boxed([4096] * 2, initial_radius=r, **seeds)) for r in (10, 300))
    assert large[0] < 0.95 * small[0]
    assert spacings(boxed(time_tolerance=1e-4))[1] < 0.8 * early[1]


def test_the_choice_is_the_same_in_any_units_and_for_a_formula():
    length, phi, energy, mobility = 1e-9, 0.2, 1e8, 1e-26
    case = boxed(
        [4096 * length] * 2,
        model_potential="formula",
        model_free_energy=f"{energy}/4*(((phi - 0.5)/{phi})^2 - 1)^2 + 3e7*phi",
        model_span=[0, 1],
        model_epsilon=length * energy**0.5 / phi,
        model_mobility=mobility,
        initial_mean=0.5 + 0.4 * phi,
        time_end=1e9 * (length * phi) ** 2 / (mobility * energy),
    )
    usual = boxed([4096] * 2, initial_mean=0.4, time_end=1e9)
    assert (case.grid.shape, case.grid.dealias) == (usual.grid.shape, usual.grid.dealias)
    assert usual.grid.shape != boxed([4096] * 2, initial_mean=0.4, time_end=1e4).grid.shape


def test_the_nearer_a_bound_the_more_modes():
    def across_the_interface(chi):
        case = boxed(model_potential="flory-huggins", model_chi=chi, initial_mean=0.5)
        return case.equation.phases(0.5).width / spacings(case)[1], case.grid.dealias

    shallow, deep, deepest = map(across_the_interface, (2.2, 4, 9))
    assert (shallow[0] < 1.45, deep[0] > 1.8, deep[1] < 1, deepest[1]) == (True, True, True, 1)


@pytest.mark.parametrize(
    "model",
    [
        {"model_mobility": "(1 - phi^2)^2"},
        {"model_kernel": "0.01/k^2"},
        {"model_source": "-0.001*phi"},
        {
            "model_potential": "formula",
            "model_free_energy": "phi^4/4 - t/1e6*phi^2/2",
            "model_span": [-2, 2],
        },
        {
            "model_potential": "formula",
            "model_free_energy": "(a^2 - 1)^2/4 + (b^2 - 1)^2/4",
            "fields_a": {"span": [-1, 1]},
            "fields_b": {"span": [-1, 1]},
        },
    ],
)
def test_what_is_not_verified_keeps_all_modes(model):
    case = boxed(**model)
    assert case.grid.dealias == 1
    assert 0.7 < case.grid.spacing[0] < 0.81


def test_a_given_dealias_is_obeyed():
    plain, half = boxed(grid_dealias=1), boxed(grid_dealias=0.5)
    assert (plain.grid.dealias, half.grid.dealias) == (1, 0.5)
    assert 0.95 < plain.grid.spacing[0] < 1.1  # R_pin is 600 at a spacing of 1
    assert spacings(half) == (1, 2)


def test_a_thin_side_drops_out():
    film, line = boxed([1024, 1024, 2]), boxed([1024, 2])
    assert (film.grid.shape, film.grid.dealias) == ((768, 768, 2), 0.67)
    assert not Plan.of(boxed([1000, 1000, 2.8], grid_dealias=0.5), 1).resolution_warning
    assert (line.grid.shape[1], line.grid.dealias, line.grid.spacing[0] < 0.5) == (2, 1, True)


def test_sizes_are_the_next_even_ones_with_small_factors():
    sizes = sorted(odd << power for odd in (1, 3, 5, 7, 9, 15, 25) for power in range(1, 12))
    for least in np.arange(0.5, 1500, 3.5):
        assert fast_size(least) == next(size for size in sizes if size >= least)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"grid_length": None}, "the box is missing"),
        ({"grid_length": 100}, "give two or three lengths"),
        ({"grid_length": [1e-7, 1e-7]}, "check the units"),
        ({"model_epsilon": 1e-9}, "check the units"),
        ({"grid_dealias": 1e-4}, "more than 1048576 points"),
        ({"model_noise": 0.01}, "model.noise .* give grid.shape"),
        ({"model_potential": "polynomial", "model_coefficients": [0, 0, 1]}, "one phase"),
        ({"initial_kind": "expression", "initial_expression": "sin(5*x)"}, "finer structure"),
    ],
)
def test_where_parch_cannot_choose_it_says_why(settings, message):
    with pytest.raises(parch.InputError, match=message):
        boxed(**settings)


@pytest.mark.parametrize("name", ["spinodal", "spinodal-3d", "fe-cr"])
def test_an_override_keeps_the_box_that_the_shape_implied(name):
    given, chosen = parch.load_case(name), parch.load_case(name, {"grid.shape": "Auto"})
    assert chosen.grid.length == given.grid.length
    assert chosen.grid.shape != given.grid.shape


def test_a_run_says_and_keeps_its_choice_and_a_branch_may_choose_anew(cli):
    def run(**more):
        status, out, _ = cli("run", "--out", "run", *sets(**box, **more))
        assert status == 0
        stored = parch.open_run("run").summary["settings"], parch.load_case("run/case.toml")
        assert [(s["grid.shape"], s["grid.dealias"]) for s in stored] == [([48, 48], 0.67)] * 2
        return out

    box = {"grid_shape": "auto", "grid_length": [64, 64]}
    assert "parch chose 48×48 points with grid.dealias = 0.67" in run(time_end=30)
    assert "resuming" in run(time_end=40)
    other = parch.load_case("run/case.toml", {"grid.shape": "auto", "grid.dealias": None})
    stored = {**other.settings, "grid.shape": [50, 50], "grid.dealias": 0.7}
    assert other.continuing(stored).grid.shape == (50, 50)
    assert other.continuing(stored).grid.dealias == 0.7

    def branch(changes):
        return branch_of(parch.open_run("run").path, None, {"time.end": 50} | changes).grid

    assert (branch({}).shape, branch({}).dealias) == ((48, 48), 0.67)
    assert branch({"grid.shape": [64, 64]}).dealias == 1
    assert branch({"grid.shape": "auto"}).dealias > 0.7
    with pytest.warns(parch.ParchWarning, match="would keep all modes"):
        branch({"model.mobility": "1 - phi^2/2"})


def test_too_few_modes_draw_a_warning_whose_advice_cures_it(cli):
    def warnings(shape):
        return cli("plan", *sets(grid_shape=shape, grid_length=[256, 256], grid_dealias=0.4))[2]

    assert "keeps too few modes" in warnings([256, 256])
    assert 'set grid.shape = "auto"' in warnings([256, 256])
    assert not warnings("auto")
