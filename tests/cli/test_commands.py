from pathlib import Path

import parch
from parch.cli.main import COMMANDS
from tests.helpers import finish, python_on, start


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
    assert len(cli("cases")[1].splitlines()) == 8
    Path("parch.toml").write_text(cli("cases", "paper-example-2")[1])
    assert cli("--set", "time.end=0.01", "--set", "grid.length=[4/2, 2]")[0] == 0
    assert parch.open_run("runs/parch").settings["model.epsilon"] == 0.2


def test_methods(cli):
    out = cli("methods")[1]
    assert all(text in out for text in ("1.596709", "0.3660254 ≤ c₂ ≤ 2.224745", "θ ≥ 0.5\n"))
    assert "rate: 2.000000" in cli("methods", "R-IERK(2,4;1/2)")[1]
