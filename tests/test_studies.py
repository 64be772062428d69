"""Each tool in tools/studies at a tiny size, so that none goes stale. The figures mean nothing."""

import re
from pathlib import Path

import numpy as np
import pytest

import parch
from parch.stepping.methods.trees import trees
from tests.helpers import CHECKOUT, ENVIRONMENT, finish, python_on, start
from tests.launch.test_nodes import on_nodes
from tools.launch import solved
from tools.studies import (
    automatic_grid,
    coarse_statistics,
    coarsening,
    constants,
    convergence,
    expected,
    gallery,
    lateness,
    materials,
    mixtures,
    problems,
    random_cases,
    random_models,
    tableaux,
    work_precision,
)

pytestmark = pytest.mark.slow


@pytest.fixture
def table(capsys):
    """The printed lines that have a number. None may have one that is not finite."""

    def lines():
        out = capsys.readouterr().out
        assert not re.search(r"\b(nan|inf)\b", out), out
        return [line for line in out.splitlines() if re.search(r"\d", line)]

    return lines


@pytest.fixture
def in_a_corner(monkeypatch):
    """Cuts each large case that a tool loads down to a corner of its box."""
    load_case = parch.load_case

    def corner(*arguments):
        grid = (case := load_case(*arguments)).grid
        if grid.points < 64**2:
            return case
        size = 24 if grid.ndim == 2 else 10
        box = {"grid.shape": [size] * grid.ndim, "grid.length": [size * h for h in grid.spacing]}
        return load_case(case, box | {"grid.dealias": grid.dealias})

    monkeypatch.setattr(parch, "load_case", corner)


def printed_by(*arguments):
    """For the tools that launch ranks, which a process that has started MPI cannot do."""
    environment = ENVIRONMENT | {"PYTHONPATH": str(CHECKOUT)}
    status, out, err = finish(start(python_on(0, *arguments), env=environment))
    assert status == 0, out + err
    return out


def test_every_tool_has_its_test():
    tools = {path.stem for path in Path(gallery.__file__).parent.glob("[a-z]*.py")}
    assert not {name for name in tools if f"test_{name}" not in globals()}


def test_automatic_grid(in_a_corner, table):
    windows = automatic_grid.WINDOWS | automatic_grid.MATERIALS
    assert all(automatic_grid.case_of(window, {}) for window in windows.values())
    automatic_grid.compare({"tiny": automatic_grid.Window(32, 2, 40, 50, {})}, [1], Path("cache"))
    automatic_grid.discs([6], Path("cache"))
    automatic_grid.steps([1])
    automatic_grid.speed()
    assert len(table()) == 1 + 1 + 3 + 10


def test_coarse_statistics(monkeypatch, table):
    tiny = {
        label: problem._replace(box=[64, 64] if len(problem.box) == 2 else [24] * 3, end=200)
        for label, problem in coarse_statistics.PROBLEMS.items()
    }
    monkeypatch.setattr(coarse_statistics, "PROBLEMS", tiny)
    coarse_statistics.main([1, 2])
    assert len(table()) == sum(len(problem.scalars) + 3 for problem in tiny.values())


def test_coarsening(monkeypatch, table):
    monkeypatch.setattr(coarsening, "MINIATURE_END", 500)
    monkeypatch.setattr(coarsening, "SEEDS", 2)
    case = {"grid": {"length": [192, 192], "precision": "single"}, "time": {"end": 1000}}
    with solved(case, {"analysis.ages": [100]}) as run:
        coarsening.ageing_table(run)
        coarsening.growth_table(run)
    assert [line.count("±") for line in table()] == [1, 3]


@pytest.mark.parametrize("method", constants.OFF)
def test_constants(method, in_a_corner, monkeypatch, capsys):
    def brief(method):
        return problems.follow("spinodal", method, [30])[0], 0.0

    monkeypatch.setattr(constants, "PROBLEMS", {"brief": brief})
    constants.main(method)
    assert capsys.readouterr().out.count("\n") == sum(map(len, constants.OFF[method].values()))


def test_convergence(monkeypatch, table):
    tiny = [case | {"grid.shape": [case["grid.shape"][0] // 10] * 2} for case in convergence.CASES]
    for name, value in {"SIDE": 48, "START": 100.0, "CASES": tiny[-4:]}.items():
        monkeypatch.setattr(convergence, name, value)
    convergence.main()
    assert len(table()) == 4


def test_expected():
    """tests/selfcheck/test_verify.py runs its Example 2."""
    assert expected.example_1(0.5)[2] == 2304
    assert next(iter(expected.pfhub_1a([0, 0.1], 0.1))) == pytest.approx(319.248, abs=1e-3)


def test_gallery(in_a_corner, monkeypatch):
    case = gallery.cases()["droplets"]
    monkeypatch.setattr(gallery, "DOCS", Path())
    Path("figures").mkdir()
    gallery.draw("droplets", case)
    assert Path("figures/gallery-droplets.png").stat().st_size


def test_lateness(in_a_corner, monkeypatch, table):
    monkeypatch.setattr(lateness, "WINDOWS", {"tiny": lateness.Window([24, 24], 0.0, 50.0, 200)})
    lateness.windows([1])
    lateness.boxes([32])
    assert len(table()) == 4


@pytest.mark.alone
def test_lateness_with_fewer_bits():
    tiny = "WINDOWS.clear(); WINDOWS['tiny'] = Window([24, 24], 0.0, 50.0, 200); bits([])"
    assert "| tiny |" in printed_by("-c", f"from tools.studies.lateness import *; {tiny}")


@pytest.mark.alone
def test_many_ranks():
    on_nodes(2, "true")  # skips the test where nodes cannot be emulated
    assert printed_by("-m", "tools.studies.many_ranks", 2, 1).count("differs from one rank") == 2


def test_materials(in_a_corner, monkeypatch, table):
    monkeypatch.setattr(materials, "FIGURES", Path())
    monkeypatch.setattr(materials, "DAY", materials.DAY / 20)
    materials.iron()
    materials.surface()
    assert len(table()) == 4 + 3
    assert Path("surface-diffusion.png").stat().st_size


@pytest.mark.parametrize("name", mixtures.PROBLEMS)
def test_mixtures(name, monkeypatch, table):
    monkeypatch.setattr(mixtures, "TIMES", [0, 0.01])
    monkeypatch.setattr(mixtures, "TRUE_TOLERANCE", 1e-3)
    mixtures.compare(name)
    assert len(table()) == 4


@pytest.mark.parametrize("name", problems.PROBLEMS)
def test_problems(name, in_a_corner, monkeypatch):
    late = problems.late
    monkeypatch.setattr(problems, "late", lambda method, _, *rest: late(method, (16, 16), *rest))
    monkeypatch.setattr(problems, "TIGHT", 1e-2)
    evaluations, error = problems.PROBLEMS[name]("leapfrog")
    assert evaluations > 0 <= error


def test_random_cases(table):
    random_cases.main(0, 1)
    assert "{'right': 1}" in table()[-1]


def test_random_models(table):
    random_models.main(0, 1)
    assert "{'right': 1}" in table()[-1]


@pytest.mark.alone
def test_soak():
    assert "Nothing was lost in 1 kills" in printed_by("-m", "tools.studies.soak", "--kills", 1)


@pytest.fixture
def brief_problems(monkeypatch):
    for label, problem in work_precision.PROBLEMS.items():
        settings = problem.settings | {"grid.shape": [8, 8]}
        settings["time.end"] = 20 * problem.truth_step or settings["time.end"]
        monkeypatch.setitem(work_precision.PROBLEMS, label, problem._replace(settings=settings))
    monkeypatch.setattr(work_precision, "TOLERANCES", np.array([1e-2, 1e-3]))
    monkeypatch.setattr(work_precision, "FIXED_STEPS", [10, 30])


def test_tableaux(brief_problems, capsys):
    """More than a third of the starts succeed, and the search ends at the first."""
    conditions = [tree for order in (1, 2, 3, 4) for tree in trees(order) if tree.is_semilinear]
    searches = (tableaux.search(9, conditions, seed) for seed in range(20))
    method = parch.refined_method(next(found for found, miss in searches if miss < tableaux.SOLVED))
    assert max(abs(tree.defect(method.implicit, method.explicit)) for tree in conditions) < 1e-12
    assert method.is_energy_stable
    tableaux.main(3, 1)
    tableaux.judge(parch.method("rierk4").explicit)
    assert "t = 1 | 1.00 |" in capsys.readouterr().out


def test_work_precision(brief_problems, monkeypatch, capsys):
    monkeypatch.setattr(work_precision, "FAMILIES", ["leapfrog", "rierk12", "rierk36", "rierk4"])
    monkeypatch.setattr(work_precision, "FIGURES", Path())
    work_precision.main()
    assert re.search(r"Example 2.*\d\.\d\d \|", capsys.readouterr().out)
    assert Path("work-precision.png").stat().st_size
