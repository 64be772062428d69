"""No run and no flags may crash the report."""

import tempfile
from pathlib import Path

import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

import parch
from parch.postprocess.report import page
from tests.helpers import small_case

TIMES = st.lists(st.sampled_from([0, 0.5, 1, 5, 19, 20, 90]), max_size=3)
ODD_RUNS = st.fixed_dictionaries(
    {
        "grid_shape": st.sampled_from([[24, 20], [64, 2], [2, 2], [3, 17], [8, 9, 10], [30, 2, 2]]),
        "time_end": st.sampled_from([0, 1e-3, 1, 20, 90, 1e4]),
    },
    optional={
        "initial_mean": st.sampled_from([0.45, 0.9, -1]),
        "initial_amplitude": st.sampled_from([0, 1]),
        "analysis_ages": TIMES,
        "analysis_times": TIMES,
        "output_snapshots": TIMES,
        "model_mobility": st.just("1/(1 + phi^2)"),
    },
)
FLAGS = st.lists(
    st.sampled_from(
        ["--window 1 20", "--window 0 inf", "--window 19 20", "--power 4", "--width 60mm"]
    ),
    max_size=2,
)


def quickly(figure, path):
    if path.suffix == ".png":
        figure.savefig(path, dpi=30)


def check(cli, monkeypatch, named, flags, seeds, branch):
    monkeypatch.setattr(page, "save", quickly)
    top = Path(tempfile.mkdtemp(dir="."))
    for seed in range(seeds):
        parch.solve(small_case(initial_seed=seed, **named), top / str(seed), quiet=True)
    if branch:
        cli(f"--from={top}/0", f"--out={top}/b", f"--set=time.end={1.2 * named['time_end'] + 1}")
    status, _, err = cli("report", top, *" ".join(flags).split())
    assert status == 0, err


@pytest.mark.slow
def test_short_and_odd_runs(cli, monkeypatch):
    @settings(max_examples=10, phases=[Phase.explicit, Phase.generate])
    @given(ODD_RUNS, FLAGS, st.integers(1, 3), st.booleans())
    @example({"time_end": 20, "analysis_ages": [5]}, ["--window 1 20"], 1, False)
    def reports(named, flags, seeds, branch):
        check(cli, monkeypatch, named, flags, seeds, branch)

    reports()
