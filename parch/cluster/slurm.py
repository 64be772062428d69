"""The text of SLURM scripts: those of `parch job`, and through tools/write-jobs those in jobs/."""

import re
from collections.abc import Mapping

from parch.errors import InputError

CHOOSE_MPI_TYPE = """\
# srun must speak the MPI library's protocol. Choose one only if neither the user nor the site has.
if [[ -z $SLURM_MPI_TYPE ]] && scontrol show config | grep -Eq '^MpiDefault *= *(none|.null.)'; then
  vendor=$(MPI4PY_RC_INITIALIZE=0 "$python" -c 'from mpi4py import MPI; print(MPI.get_vendor())')
  if [[ $vendor == *'Open MPI'* ]]; then type=pmix; else type=pmi2; fi
  if [[ $(srun --mpi=list 2>&1) == *$type* ]]; then export SLURM_MPI_TYPE=$type; fi
fi
"""

_LAUNCHERS = {
    "srun": CHOOSE_MPI_TYPE
    + """\
# Ranks that exit with 75 must not be killed on their way out; those that outlive a dead one must.
launch=(srun --kill-on-bad-exit=0 --wait=60)
""",
    "mpirun": "launch=(mpirun)\n",
}

_RUN_AND_REQUEUE = """\
# Before the time limit SLURM signals this shell, which passes it on. parch then writes a
# checkpoint and exits with 75, and the job queues itself again.
trap 'kill -USR1 "$launcher"' USR1
"${launch[@]}" "$python" -m parch run "${arguments[@]}" &
launcher=$!
while kill -0 "$launcher" 2>/dev/null; do wait "$launcher"; done # a signal interrupts wait
wait "$launcher"
status=$?

# A job that its owner cancelled stays cancelled.
if ((status == 75)) && [[ $(squeue -h -j "$job" -o %T) == RUNNING ]]; then
  scontrol requeue "$job"
fi
exit "$status"
"""


def job_script(
    setup: str, directives: Mapping[str, object], minutes: int, launcher: str, about: str = ""
) -> str:
    """A script that requeues itself until its run is finished.

    `setup` is shell code that sets `python`, and the array `arguments` for `parch run`.
    """
    requeueing = {
        "time": f"{minutes // 60}:{minutes % 60:02d}:00",
        "signal": f"B:USR1@{min(600, 6 * minutes)}",
        "requeue": True,
        "open-mode": "append",
    }
    # The last task of an array has the array's own number, which would stand for all of them.
    job = (
        "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID" if directives.get("array") else "$SLURM_JOB_ID"
    )
    head = heading(about, {**directives, **requeueing})
    return "\n".join([head, f"{setup}job={job}\n", _LAUNCHERS[launcher], _RUN_AND_REQUEUE])


def heading(about: str, directives: Mapping[str, object]) -> str:
    """A comment and the options for sbatch. True is a flag, and None is left out."""
    lines = ["#!/bin/bash", *(f"# {line}" for line in about.splitlines())]
    lines += [
        f"#SBATCH --{name}" + ("" if value is True else f"={_quoted(name, str(value))}")
        for name, value in directives.items()
        if value is not None
    ]
    return "\n".join(lines) + "\n"


def _quoted(name: str, value: str) -> str:
    """sbatch reads these lines itself, and knows double quotes but no escapes within them."""
    if not value.isprintable() or re.search(r'["\\]', value):
        raise InputError(f"--{name} {value!r}: SLURM cannot take quotes or control characters")
    return value if re.fullmatch(r"[\w.:@%,/-]+", value) else f'"{value}"'
