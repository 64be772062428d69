import re

import numpy as np
import pytest

from parch.selfcheck.verify import pfhub
from parch.support import progress as waiting
from tests.helpers import sets, wait_for
from tests.io.importing.support import field_from


@pytest.fixture
def said(monkeypatch):
    monkeypatch.setattr(waiting, "FIRST_SIGN_SECONDS", 0.001)
    lines = []
    with waiting.speaking(lines.append):
        yield lines


def test_only_the_innermost_task_speaks(said):
    with waiting.task("Outer"), waiting.task("Inner"):
        waiting.done(0.25)
        said.clear()
        wait_for(lambda: len(said) > 3)
        assert {line.partition(" after")[0] for line in said[1:]} == {"Inner: 25%"}


def test_a_short_task_is_silent(capsys):
    with waiting.task("Short"):
        pass
    assert capsys.readouterr() == ("", "")


@pytest.mark.slow
def test_long_commands_show_progress(said, cli, monkeypatch):
    np.savetxt("a.txt", np.random.default_rng(0).random((1200, 800)))
    field_from("a.txt", (800, 1200))
    cli(*sets(grid_shape=[24, 20], time_end=9, output_snapshots="{every=1}"), "--quiet")
    cli("movie", "runs/spinodal")
    monkeypatch.setattr(pfhub, "CONVERGED", {"1a": {5: 316.4}})
    cli("verify", "--only", "pfhub")
    for doing in ("Reading .*a.txt", "Drawing the frames", "Running pfhub-1a with leapfrog"):
        assert any(re.match(rf"{doing}: [1-9]\d*% after", line) for line in said), doing
