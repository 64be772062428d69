import pytest

import parch
from tests.support import sets


@pytest.mark.parametrize(
    ("named", "expected"),
    [
        ({"grid_shape": [96, 96], "time_end": 80}, []),
        ({"grid_shape": [64, 64], "grid_length": 128, "time_end": 80}, ["resolve", "too coarse"]),
        ({"grid_shape": [32, 32], "time_end": 300}, ["size of the box"]),
    ],
)
def test_warnings_that_protect_the_science(named, expected, cli):
    status, _, err = cli(*sets(**named))
    assert status == 0
    assert all(word in line for word, line in zip(expected, err.splitlines(), strict=True))
    kept = parch.open_run("runs/spinodal").summary["warnings"]
    assert [f"parch: warning: {message}" for message in kept] == err.splitlines()
