import json
from pathlib import Path

import pytest

import parch
from parch.cli.main import COMMANDS
from parch.cluster.planning import Plan
from parch.spectral.decomposition import decompose
from parch.validation import convergence, pfhub
from tests.support import finish, launch, python_on, sets, small_case, start


def test_help_and_version_load_nothing_heavy():
    script = f"""
import contextlib, sys
from parch.cli.main import main
for command in [["--version"], ["--help"], *([name, "--help"] for name in {list(COMMANDS)})]:
    with contextlib.suppress(SystemExit):
        main(command)
assert not {{"numpy", "mpi4py"}} & set(sys.modules)
"""
    status, out, err = finish(start(python_on(0, "-c", script)))
    assert status == 0, err
    assert out.startswith(f"parch {parch.__version__}\n")
    assert all(f"usage: parch {name} " in out for name in COMMANDS)


def test_the_public_interface():
    assert all(callable(getattr(parch, name)) for name in parch.__all__)
    assert sorted(parch._HOMES) == parch.__all__


def test_a_printed_case_is_the_default_in_its_folder(cli):
    assert len(cli("cases")[1].splitlines()) == 5
    Path("parch.toml").write_text(cli("cases", "paper-example-2")[1])
    assert cli("--set", "time.end=0.01", "--set", "grid.length=[4/2, 2]")[0] == 0
    assert parch.open_run("runs/parch").settings["model.epsilon"] == 0.2


def test_methods(cli):
    out = cli("methods")[1]
    assert all(text in out for text in ("1.596709", "0.3660254 ≤ c₂ ≤ 2.224745", "θ ≥ 0.5\n"))
    assert "rate: 2.000000" in cli("methods", "R-IERK(2,4;1/2)")[1]


@pytest.mark.parametrize(
    ("shape", "ranks", "chosen"),
    [
        ([65536, 65536], 4096, "4096 slabs"),
        ([256, 256, 256], 64, "64 slabs"),
        ([8192, 8192, 8192], 65536, "256×256 pencils"),
    ],
)
def test_planning_huge_grids(shape, ranks, chosen, cli):
    status, out, _ = cli("plan", *sets(grid_shape=shape), "--ranks", ranks)
    assert (status, chosen in out, "an estimate" in out) == (0, True, True)
    case = small_case(grid_shape=shape)
    plan = Plan.of(case, ranks)
    assert 40 <= plan.array_bytes * ranks * plan.decomposition.balance / case.grid.points <= 48


def test_the_counts_that_a_refusal_offers_work():
    grid = small_case(grid_shape=[16, 16, 16]).grid
    with pytest.raises(parch.InputError, match="up to 16×9") as caught:
        decompose(grid, 17)
    counts = [int(count) for count in str(caught.value).rpartition(":")[2].split(",")]
    assert [decompose(grid, count).ranks for count in counts] == counts


def test_a_job_refuses_text_that_would_end_a_directive(cli):
    status, out, err = cli("job", "--partition", "a\nrm -rf ~")
    assert (status, out, "control characters" in err) == (2, "", True)


def test_bench_reports_every_part():
    status, out, err = launch(2, "bench", "64x48", "--repeats=1", "--json")
    assert status == 0, err
    result = json.loads(out)
    assert (result["points"], result["ranks"]) == (3072, 2)
    assert result["ratio"] == pytest.approx(result["stage"] / result["bare"])
    assert all(result[part] > 0 for part in ("transforms", "transfers", "reductions", "floor"))
    assert not list(Path().iterdir())


@pytest.mark.parametrize(("member", "errors"), convergence.EXPECTED.items(), ids=str)
def test_convergence_to_the_exact_solution(member, errors):
    assert f"{convergence.largest_error(*member, 0.1 / 64):.3e}" == f"{errors[0]:.3e}"


def test_verify_passes_and_can_fail(cli, monkeypatch):
    status, out, _ = cli("verify", "--only", "pfhub", "profiles")
    assert (status, out.count(" ok\n")) == (0, 8)
    assert {path.name for path in Path("runs/verify").glob("*.png")} == {
        "pfhub-1a.png",
        "profiles.png",
    }
    monkeypatch.setattr(pfhub, "CONVERGED", {5: 310.0})
    status, out, _ = cli("verify", "--only", "pfhub")
    assert (status, "MISMATCH" in out) == (1, True)
