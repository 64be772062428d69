"""Kill jobs at random moments, on changing numbers of ranks, and see that nothing is lost.

    source tools/environment && python -m tools.studies.soak --kills 1000

Each job resumes the one before. After each kill all files must pass `parch check`, and the newest
checkpoint must be no older than before. A run that reaches its end must equal an undisturbed one
to round-off, and then a new run begins. If anything fails, the folder is kept.
"""

import argparse
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

import parch
from parch.diagnostics.quantities import CURVES
from parch.io.checkpoints import checkpoint_paths
from tools import launch

ENVIRONMENT = dict(os.environ)  # from before this process starts MPI
CASE = {
    "grid.shape": "auto",  # 16×14×12 points, with fewer modes
    "grid.length": [20, 17, 15],
    "initial.amplitude": 0.8,
    "time.end": 10,
    "time.tolerance": 0.05,
    "output.snapshots": "{every=0.2}",
    "output.views": "{side={times={every=0.5},slice={x=3}}}",
    "output.checkpoint_every": "0.03s",
    "analysis.times": "{every=0.5}",
}
PROCESS_GRIDS = [[1], [1], [2], [2], [1, 2], [3], [1, 3], [2, 2]]
MOMENTS = ("start-up", "recovery", "steps", "snapshots", "checkpoints")
TOLERANCE = 1e-8  # of a quantity's largest value; other ranks add in another order
PATIENCE_SECONDS = 300


class Failure(Exception):
    pass


class Job:
    def __init__(self, folder: Path, process_grid: list[int]) -> None:
        self.folder, self._log = folder, folder.with_suffix(".log")
        command = ["mpirun", "-n", str(np.prod(process_grid))]
        command += launch.command(settings=CASE | {"grid.ranks": process_grid})
        scratch = folder.parent / "mpi"  # a killed mpirun leaves its files behind
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir()
        options = {"pml": "ob1", "mpi_yield_when_idle": 1, "odls_base_sigkill_timeout": 0}
        options |= {"orte_tmpdir_base": scratch, "btl_vader_backing_directory": scratch}
        environment = ENVIRONMENT | {f"OMPI_MCA_{k}": str(v) for k, v in options.items()}
        self._earlier_claim, self.started = self._claim(), time.monotonic()
        with self._log.open("w") as log:
            self._process = psutil.Popen(
                [*command, "spinodal", "--out", folder],
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def _claim(self) -> list[str]:
        with suppress(FileNotFoundError):
            return (self.folder / ".claim").read_text().splitlines()[:3]
        return []

    def has_claimed(self) -> bool:
        return self._claim() not in ([], self._earlier_claim)

    def has_recovered(self) -> bool:
        return "t = " in self._log.read_text()

    def is_writing(self, kind: str) -> bool:
        return any((self.folder / kind).glob(".*.partial"))

    def wait_for(self, condition: Callable[[], bool], pause: float = 0.005) -> float:
        """Or for the job's end. Returns the job's age."""
        while self._process.poll() is None and not condition():
            if time.monotonic() - self.started > PATIENCE_SECONDS:
                self.kill(None)
                raise Failure("a job hangs")
            time.sleep(pause)
        return time.monotonic() - self.started

    def kill(self, one_rank: random.Random | None) -> bool:
        """The launcher and all ranks, or a random rank. False if the job has ended by itself."""
        if self._process.poll() is not None:
            self.finish()
            return False
        self._process.suspend()
        ranks = self._process.children()
        for victim in [one_rank.choice(ranks)] if one_rank and ranks else [*ranks, self._process]:
            with suppress(psutil.NoSuchProcess):
                victim.kill()
        self._process.resume()
        was_hit = self._process.wait(PATIENCE_SECONDS) != 0
        self._read_log()
        return was_hit

    def finish(self) -> None:
        self.wait_for(lambda: False)
        self._read_log()
        if self._process.wait():
            raise Failure(f"a job failed by itself:\n{self._log.read_text()}")

    def _read_log(self) -> None:
        text = self._log.read_text()
        if any(word in text for word in ("damaged", "parch: error", "seems dead")):
            raise Failure(f"a job complained:\n{text}")


def await_moment(job: Job, moment: str, delay: float) -> None:
    if moment != "start-up":
        job.wait_for(job.has_claimed if moment == "recovery" else job.has_recovered)
    deadline = time.monotonic() + delay
    job.wait_for(lambda: time.monotonic() > deadline)
    if moment in ("snapshots", "checkpoints"):
        job.wait_for(lambda: job.is_writing(moment), pause=0.0005)  # a write is brief


def require_whole(folder: Path, earlier: str) -> str:
    """Returns the name of the newest checkpoint."""
    from mpi4py import MPI

    from parch.io.verification import verify_run

    newest = max((path.name for path in checkpoint_paths(folder / "checkpoints")), default="")
    if newest < earlier:
        raise Failure(f"the checkpoint {earlier} is lost")
    if (folder / "summary.json").exists() and (faults := verify_run(MPI.COMM_SELF, folder).faults):
        raise Failure("; ".join(faults))
    return newest


def results(folder: Path) -> dict[str, np.ndarray]:
    run = parch.open_run(folder)
    series = {"snapshots": run.snapshots, **run.views}
    return (
        {f"history {name}": column for name, column in run.history.items()}
        | {f"statistics {name}": column for name, column in run.statistics.items()}
        | {name: run.curve(name)[2] for name in CURVES}
        | {name: np.array([snapshot[...] for snapshot in s]) for name, s in series.items()}
    )


def difference(folder: Path, undisturbed: Path) -> float:
    """The largest, relative to its quantity's largest value."""
    found, largest = results(folder), 0.0
    if len({(run / "fields.xdmf").read_text() for run in (folder, undisturbed)}) > 1:
        raise Failure("the index of the snapshots differs")
    for name, expected in results(undisturbed).items():
        if not np.array_equal(np.isnan(found[name]), np.isnan(expected)):
            raise Failure(f"{name} has gaps, or another length")
        scale = np.abs(np.nan_to_num(expected)).max(initial=0) or 1.0
        error = float(np.abs(np.nan_to_num(found[name] - expected)).max(initial=0) / scale)
        if error > max(TOLERANCE, np.finfo(expected.dtype).eps):
            raise Failure(f"{name} differs by {error:.1e}")
        largest = max(largest, error)
    return largest


def soak(kills: int, chance: random.Random, home: Path) -> None:
    undisturbed, folder = home / "undisturbed", home / "run"
    Job(home / "compiling", [1]).finish()
    job = Job(undisturbed, [2])
    claimed, recovered = job.wait_for(job.has_claimed), job.wait_for(job.has_recovered)
    job.finish()
    stepping = time.monotonic() - job.started - recovered
    spans = {"start-up": claimed, "recovery": 1.2 * (recovered - claimed)}
    done, differences, newest = Counter[str](), [], ""
    while done.total() < kills or folder.exists():
        job, moment = Job(folder, chance.choice(PROCESS_GRIDS)), chance.choice(MOMENTS)
        if done.total() < kills:
            await_moment(job, moment, chance.uniform(0, spans.get(moment, stepping / 8)))
            done[moment] += job.kill(chance.choice([chance, None]))
        else:
            job.finish()
        newest = require_whole(folder, newest)
        if newest and parch.open_run(folder).summary["status"] == "finished":
            differences.append(difference(folder, undisturbed))
            print(f"{done.total()} kills: a run has ended, {differences[-1]:.1e} off", flush=True)
            shutil.rmtree(folder)
            newest = ""
    print(
        f"Nothing was lost in {kills} kills ({', '.join(f'{done[m]} in {m}' for m in MOMENTS)}). "
        f"{len(differences)} run(s) differ from the undisturbed one by at most "
        f"{max(differences, default=0):.1e}."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=1000, metavar="N", help="default: 1000")
    parser.add_argument("--seed", type=int, default=0, help="of the moments and the ranks")
    parser.add_argument("--out", metavar="DIR", help="the file system to try (default: temporary)")
    options = parser.parse_args()
    home = Path(tempfile.mkdtemp(prefix="parch-soak-", dir=options.out)).absolute()
    try:
        soak(options.kills, random.Random(options.seed), home)
    except Failure as failure:
        sys.exit(f"{failure}\nThe files are in {home}")
    shutil.rmtree(home)
