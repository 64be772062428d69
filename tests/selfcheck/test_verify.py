from pathlib import Path

import pytest

from parch.selfcheck.verify import convergence, pfhub
from tools.studies import expected


@pytest.mark.slow
@pytest.mark.parametrize(("member", "errors"), convergence.EXPECTED.items(), ids=str)
def test_convergence_to_the_exact_solution(member, errors):
    obtained = convergence.largest_error(*member, 0.1 / 64), expected.example_2(*member, 640)
    assert {f"{error:.3e}" for error in obtained} == {f"{errors[0]:.3e}"}


@pytest.mark.slow
def test_verify_passes_and_can_fail(cli, monkeypatch):
    status, out, _ = cli("verify", "--only", "pfhub", "profiles")
    assert (status, out.count(" ok\n")) == (0, 20)
    assert {path.name for path in Path("runs/verify").glob("*.png")} == {
        "pfhub-1a.png",
        "pfhub-1b.png",
        "pfhub-2a.png",
        "profiles.png",
    }
    monkeypatch.setattr(pfhub, "CONVERGED", {"1a": {5: 310.0}})
    status, out, _ = cli("verify", "--only", "pfhub")
    assert (status, "MISMATCH" in out) == (1, True)
