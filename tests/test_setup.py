"""What a first start does on a machine that lacks the system's packages."""

import re
import shutil
import subprocess
import tomllib
from pathlib import Path

from tests.helpers import CHECKOUT


def test_setup_says_in_two_lines_what_a_bare_machine_lacks():
    for folder in ("tools", "bin"):
        Path(folder).mkdir()
    shutil.copy(CHECKOUT / "tools/setup", "tools")
    for program in ("bash", "dirname"):
        Path("bin", program).symlink_to(shutil.which(program))
    bare = {"PATH": str(Path("bin").absolute())}
    result = subprocess.run(["tools/setup"], env=bare, capture_output=True, text=True)
    needs, remedy = result.stderr.splitlines()
    assert result.returncode == 1
    assert {"gcc", "python3-venv", "libfftw3-dev", "openmpi-bin"} <= set(needs.split())
    assert "micromamba" in remedy
    assert not Path(".venv").exists()


def test_conda_forge_is_asked_for_every_dependency():
    """One that pip had to supply might need a compiler."""
    needed = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]["dependencies"]
    listed = (CHECKOUT / "tools/conda-packages.txt").read_text().replace("-base", "").split()
    assert {re.split("[<>=~]", requirement)[0] for requirement in needed} <= set(listed)
