"""The text of a SLURM script for one run."""

import re
from collections.abc import Mapping

from parch.errors import InputError

_LAUNCHERS = {
    "srun": """\
if srun --mpi=list 2>&1 | grep -q pmix; then export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmix}; fi
# Ranks that exit with 75 must not be killed on their way out; those that outlive a dead one must.
srun --kill-on-bad-exit=0 --wait=60""",
    "mpirun": "mpirun",
}

_SCRIPT = """\
#!/bin/bash
{directives}
#SBATCH --requeue
#SBATCH --open-mode=append

# Before the time limit SLURM signals this shell, which passes it on. parch then writes a
# checkpoint and exits with 75, and the job queues itself again.
trap 'kill -USR1 "$launcher"' USR1
{launcher} {command} &
launcher=$!
while kill -0 "$launcher" 2>/dev/null; do wait "$launcher"; done # a signal interrupts wait
wait "$launcher"
status=$?

# A job that its owner cancelled stays cancelled.
if ((status == 75)) && [[ $(squeue -h -j "{job}" -o %T) == RUNNING ]]; then
  scontrol requeue "{job}"
fi
exit "$status"
"""


def job_script(command: str, directives: Mapping[str, object], minutes: int, launcher: str) -> str:
    """`command` is already quoted for the shell. Directives that are None are left out."""
    timing = {
        "time": f"{minutes // 60}:{minutes % 60:02d}:00",
        "signal": f"B:USR1@{min(600, 6 * minutes)}",
    }
    lines = [
        f"#SBATCH --{name}={_quoted(name, str(value))}"
        for name, value in {**directives, **timing}.items()
        if value is not None
    ]
    # The last task of an array has the array's own number, which would stand for all of them.
    job = (
        "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID" if directives.get("array") else "$SLURM_JOB_ID"
    )
    return _SCRIPT.format(
        directives="\n".join(lines), launcher=_LAUNCHERS[launcher], command=command, job=job
    )


def _quoted(name: str, value: str) -> str:
    """sbatch reads these lines itself, and knows double quotes but no escapes within them."""
    if not value.isprintable() or re.search(r'["\\]', value):
        raise InputError(f"--{name} {value!r}: SLURM cannot take quotes or control characters")
    return value if re.fullmatch(r"[\w.:@%,/-]+", value) else f'"{value}"'
