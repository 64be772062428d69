"""parch job --vary and --seeds. test_jobs_under_slurm.py runs a sweep."""

import re

import pytest

from parch.cluster.sweep import combine, read_seeds, read_variation


@pytest.mark.parametrize(
    ("argument", "values", "folders"),
    [
        ("model.epsilon=0.5, 1e-2", ["0.5", "1e-2"], ["epsilon-0.5", "epsilon-1e-2"]),
        ("initial.mean=-0.1,0.1", ["-0.1", "0.1"], ["mean--0.1", "mean-0.1"]),
        ("grid.shape=[8, 6],[4,4,4]", ["[8, 6]", "[4,4,4]"], ["shape-8x6", "shape-4x4x4"]),
        ("model.source=max(x,y),x/2", ["max(x,y)", "x/2"], ["source-no-1", "source-no-2"]),
        ("initial.file='a,(b',../c", ["'a,(b'", "../c"], ["file-no-1", "file-no-2"]),
        ("initial.file=a,A", ["a", "A"], ["file-no-1", "file-no-2"]),
        ("Method.Name=ierk23", ["ierk23"], ["method.name-ierk23"]),
    ],
)
def test_values_and_their_folders(argument, values, folders):
    variation = read_variation(argument)
    assert variation[1] == values
    assert [run.folder for run in combine([variation], [])] == folders


def test_seeds_are_read_as_slurm_reads_them():
    runs = combine([], read_seeds("9,1-6:2,3%2")[0])
    assert [run.folder for run in runs] == ["seed-1", "seed-3", "seed-5", "seed-9"]


def test_an_array_has_a_task_for_each_combination(cli):
    varied = ["--vary=model.epsilon=1,2,3", "--vary=output.snapshots=[1,2e9],{every=9e9}"]
    status, script, err = cli("job", *varied, "--seeds=4-5%3")
    assert (status, "#SBATCH --array=0-11%3\n" in script.replace('"', "")) == (0, True)
    assert len(set(re.findall(r'--out "\$folder"/(\S+)', script))) == 12
    assert err.count("does not reach") == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--vary=model.epsilon=1,-1"], "the run epsilon--1: model.epsilon = -1"),
        (["--vary=time.start=0,5", "--vary=time.end=9,2"], "the run start-5_end-2: time.end"),
        (["--vary=grid.shape=[64,64],[4,4]", "--nodes=8"], "the run shape-4x4"),
        (["--vary=model.epsilom=1,2"], "did you mean model.epsilon"),
        (["--vary=model.epsilon=0.5,1/2"], "the same as epsilon-no-1"),
        (["--vary=model.epsilon=1,1"], "the same as epsilon-no-1"),
        (["--vary=model.epsilon=1,,2"], "write it as in"),
        (["--vary=model.epsilon"], "write it as in"),
        (["--vary=grid.shape=[8,8],[4,4"], "close every bracket"),
        (["--vary=time.end=1,2", "--set=time.end=3"], "both set and varied"),
        (["--vary=initial.seed=1,2", "--seeds=1-2"], "varied twice"),
        (["--vary=time.end=1,2", "--seeds=1-999999999"], "split it"),
        (["--seeds=8-1"], "runs upwards"),
        (["--seeds=1-2-3"], "as SLURM does"),
        (["pfhub-1a", "--seeds=1-2"], "seeds would change nothing"),
    ],
)
def test_no_script_is_printed_if_any_run_is_wrong(arguments, message, cli):
    status, out, err = cli("job", *arguments)
    assert (status, out, err.count("parch: error")) == (2, "", 1)
    assert message in err
