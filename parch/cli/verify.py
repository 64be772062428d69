"""Rerun the paper's experiments and PFHub's, draw their figures, and compare the numbers.

It takes a few minutes on one core. The exit status is 1 if a number does not match.
"""

import argparse
from pathlib import Path

from parch.support.errors import ParchError
from parch.support.parallel import world

EXPERIMENTS = ("convergence", "table2", "order1", "order2", "order3", "profiles", "pfhub")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--only",
        nargs="+",
        choices=EXPERIMENTS,
        default=EXPERIMENTS,
        metavar="NAME",
        help=f"some of {', '.join(EXPERIMENTS)}",
    )
    parser.add_argument(
        "--reference",
        action="store_true",
        help="add the paper's reference curves with τ = 1e-4, which take up to two hours",
    )
    parser.add_argument(
        "--out", type=Path, default=Path("runs/verify"), metavar="DIR", help="default: runs/verify"
    )


def execute(options: argparse.Namespace) -> None:
    world()  # names a missing MPI library, on which the imports below would fail
    from parch.postprocess.plots.style import save, styled
    from parch.selfcheck.verify import adaptivity, convergence, pfhub
    from parch.selfcheck.verify.checks import Check

    reference_dt = 1e-4 if options.reference else None
    experiments = {
        "convergence": convergence.convergence(),
        "table2": adaptivity.table_2(),
        **{f"order{n}": adaptivity.energy_curves(n, reference_dt) for n in adaptivity.COMPARISONS},
        "profiles": adaptivity.profiles(),
        "pfhub": pfhub.benchmarks(),
    }
    options.out.mkdir(parents=True, exist_ok=True)
    print(f"{'':48}{'expected':20}obtained", flush=True)
    verdicts = []
    with styled():
        for finding in (finding for name in options.only for finding in experiments[name]):
            if isinstance(finding, Check):
                verdicts.append(finding.passed)
                verdict = "ok" if finding.passed else "MISMATCH"
                print(
                    f"{finding.what:48}{finding.expected:20}{finding.obtained:16}{verdict}",
                    flush=True,
                )
            else:
                for suffix in ("png", "pdf"):
                    save(finding[1], options.out / f"{finding[0]}.{suffix}")
    print(f"{sum(verdicts)} of {len(verdicts)} numbers match. The figures are in {options.out}")
    if not all(verdicts):
        raise ParchError("some numbers do not match")
