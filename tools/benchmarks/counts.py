"""Count what the busiest rank does in each part of a run: messages, and calls to the file system.

    source tools/environment && python -m tools.benchmarks.counts 8 16

The ranks run under strace on pretend nodes, and all talk by TCP, so that a message is a system
call, or a few if it is long. It takes root, and for 64 ranks some minutes and 10 GiB.
"""

import functools
import os
import re
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

from tools.launch import WITH_NODES

PER_NODE, STEPS = 8, 4
CASE = {
    "grid.shape": [128, 128, 128],  # a field is four pieces of a file
    "time.control": "fixed",
    "time.dt": 0.5,
    "time.end": STEPS / 2,
    "output.snapshots": [STEPS / 2],
    "analysis.times": [STEPS / 2],
}
MARK = "/parch-part/"  # looking for this path tells the trace which part begins
PARTS = ("start and end", "step", "transposes", "waits", "snapshot", "checkpoint", "analysis")
WITHIN_STEP = ("transposes", "waits")  # the second is for the node's own ranks
COLUMNS = ("sends", "bytes sent", "path calls", "writes", "bytes written", "syncs")


def run_with_marks(ranks: int, folder: str) -> None:
    """On each rank."""
    import parch
    from parch.diagnostics.statistics import Analyst
    from parch.run import clock, loop, outputs
    from parch.spectral.exchange import Exchange
    from parch.spectral.node import Node
    from parch.stepping.integrator import Integrator

    parts = [PARTS[0]]

    def mark(owner: object, name: str, part: str) -> None:
        @functools.wraps(original := getattr(owner, name))
        def marked(*arguments: object, **options: object) -> object:
            counts = part not in WITHIN_STEP or "step" in parts
            parts.append(part if counts else "other transposes")
            os.access(MARK + parts[-1], os.F_OK)
            result = original(*arguments, **options)
            parts.pop()
            os.access(MARK + parts[-1], os.F_OK)
            return result

        setattr(owner, name, marked)

    mark(Integrator, "step", "step")
    mark(clock.Clock, "agree", "step")
    mark(Exchange, "start", "transposes")
    mark(Exchange, "finish", "transposes")
    mark(Node, "wait", "waits")
    mark(outputs, "write_snapshot", "snapshot")
    mark(loop, "write_checkpoint", "checkpoint")
    mark(Analyst, "measure", "analysis")
    process_grid = {"grid.ranks": [ranks // PER_NODE, PER_NODE]}
    parch.solve(parch.load_case("spinodal", CASE | process_grid), folder, quiet=True)


def tally(trace: Path) -> dict[str, Counter]:
    counts, part = defaultdict(Counter), PARTS[0]
    for line in trace.read_text(errors="replace").splitlines():
        call, result = line.partition("(")[0], line.rpartition(" = ")[2]
        if begins := re.search(f'"{MARK}(.*?)"', line):
            part = begins[1]
        elif call == "writev" and "<socket:" in line:
            if result.isdecimal():
                counts[part].update({"sends": 1, "bytes sent": int(result)})
        elif call in ("write", "writev", "pwrite64"):
            if "/run-folder/" in line:
                counts[part].update({"writes": 1, "bytes written": int(result)})
        elif result:
            counts[part]["syncs" if call == "fsync" else "path calls"] += 1
    return counts


def count(ranks: int, folder: Path) -> None:
    calls = "trace=%file,write,writev,pwrite64,fsync"
    traced = f'exec strace -ff --seccomp-bpf -y -e {calls} -o "{folder}/trace" "$@"'
    command = [WITH_NODES, str(ranks // PER_NODE), "mpirun"]
    command += ["--mca", "btl", "self,tcp", "--map-by", f"ppr:{PER_NODE}:node"]
    command += ["sh", "-c", traced, "sh", sys.executable, "-m", __spec__.name, "--rank"]
    subprocess.run([*command, str(ranks), folder / "run-folder"], check=True)
    tallies = [tally(trace) for trace in folder.glob("trace.*")]
    tallies = [one for one in tallies if "step" in one]  # the others are threads
    print(f"\n| {ranks} ranks | {' | '.join(COLUMNS)} | ranks that write |")
    for part in PARTS:
        repeats = STEPS if part in ("step", *WITHIN_STEP) else 1
        most = [max(one[part][column] for one in tallies) / repeats for column in COLUMNS]
        writers = sum(one[part]["writes"] > 0 for one in tallies)
        print(f"| {part} | {' | '.join(f'{n:.0f}' for n in most)} | {writers} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--rank"]:
        run_with_marks(int(sys.argv[2]), sys.argv[3])
    elif sys.argv[1:] and all(n.isdecimal() and int(n) % PER_NODE == 0 for n in sys.argv[1:]):
        for ranks in sys.argv[1:]:
            with tempfile.TemporaryDirectory() as folder:
                count(int(ranks), Path(folder))
    else:
        sys.exit(f"usage: python -m tools.benchmarks.counts RANKS...   (multiples of {PER_NODE})")
