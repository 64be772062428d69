import pytest

from parch.postprocess.report.variation import varied_keys
from parch.support.errors import InputError
from tests.helpers import small_case


def keys_of(compared, *preferred):
    return [varied.key for varied in varied_keys(compared, preferred)]


def test_keys_that_follow_from_others_are_left_out():
    compared = [
        small_case(grid_shape=[n, n], method_name=name, initial_seed=n, time_end=n).settings
        for n in (32, 16)
        for name in ("rierk24", "drift")
    ]
    shape, method = varied_keys(compared)
    assert (shape.name, shape.numbers, shape.places) == ("shape", [32, 32, 16, 16], [1, 1, 0, 0])
    assert (method.name, method.numbers, method.texts[1]) == ("method.name", None, "drift")
    assert keys_of(compared, "grid.length") == ["grid.length", "method.name"]
    with pytest.raises(InputError, match=r"did you mean grid\.length"):
        keys_of(compared, "grid.lenght")


def test_constants_come_before_the_keys_that_use_them():
    compared = [
        {"model.epsilon": (a + b / 10) * 1e-9, "constants.a": a, "constants.b": b}
        for a in (1, 2)
        for b in (1, 2)
    ]
    assert keys_of(compared) == ["constants.a", "constants.b"]


def test_keys_that_change_together_by_chance_are_both_named():
    compared = [small_case(initial_mean=d / 10, grid_shape=[8] * d).settings for d in (2, 3)]
    assert keys_of(compared) == ["initial.mean", "grid.shape"]
    assert keys_of(compared, "grid.shape") == ["grid.shape"]


def test_values_that_are_no_numbers():
    def texts(key, *values):
        (varied,) = varied_keys([{key: value} for value in values])
        assert varied.numbers is None
        return varied.texts

    assert texts("model.mobility", 1.0, "1 - phi**2") == ["1", "1 - phi**2"]
    assert texts("model.source", "x" + "+x" * 30, None) == ["no. 1", "no. 2"]
    assert texts("grid.shape", [8, 8], [8, 8, 8]) == ["[8, 8]", "[8, 8, 8]"]
    assert texts("initial.file", "/a/x.npy", "/a/y.npy") == ["x.npy", "y.npy"]
    assert texts("initial.file", "/a/x.npy", "/b/x.npy") == ["no. 1", "no. 2"]
