"""The text of SLURM scripts, for `parch job` and, through tools/write-jobs, for those in jobs/."""

import re
from collections.abc import Mapping

from parch.support.errors import InputError

CHOOSE_MPI_TYPE = """\
# srun must speak the MPI library's protocol. Choose one only if neither the user nor the site has.
for pause in 0 1 2 4 8 15 30 60; do sleep "$pause" && site=$(scontrol show config) && break; done
if [[ -z $SLURM_MPI_TYPE ]] && grep -Eq '^MpiDefault *= *(none|.null.)' <<<"$site"; then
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

_LISTEN = """\
# Before the time limit SLURM signals this shell, which passes it on. parch then writes a
# checkpoint and exits with 75, and the job queues itself again.
signal_at=
trap 'signal_at=$SECONDS' USR1
"""

_RUN = """\
# The signal would kill a process that is still starting. So all ignore it until they are ready,
# and it is repeated. srun may exit with 0 though it started nothing, so the ranks give a sign.
unlaunched=$(mktemp)
rank='trap "" USR1; [ "${SLURM_LOCALID:-0}" != 0 ] || rm -f "$0"; exec "$@"'
(
  trap '' USR1
  exec "${launch[@]}" sh -c "$rank" "$unlaunched" "$python" -m parch run "${arguments[@]}"
) &
launcher=$!
while sleep 0.5; kill -0 "$launcher" 2>/dev/null; do
  if [[ $signal_at ]] && ((SECONDS >= signal_at)); then
    kill -USR1 "$launcher"
    signal_at=$((SECONDS + 5))
  fi
done
trap '' USR1
wait "$launcher"
status=$?
if rm "$unlaunched" 2>/dev/null && ((status == 0)); then
  echo "parch: error: ${launch[0]} started no rank; submit the script again" >&2
  status=1
fi
((status == 75)) || exit "$status"
"""

_REQUEUE = """\
# A busy controller may not answer at once. A job that its owner cancelled stays cancelled.
for pause in 0 1 2 4 8 15 30 60 60 60; do
  sleep "$pause"
  case $(scontrol show job "$job") in
    *' JobState=RUNNING '*' Requeue=0 '*) break ;;
    *' JobState=RUNNING '*) scontrol requeue "$job" && exit 75 ;;
    *' JobState=COMPLETING '* | *' JobState=CANCELLED '*) exit 75 ;;
  esac
done
echo "parch: error: SLURM did not requeue the job; submit the script again to resume the run" >&2
exit 75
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
    # The last task's SLURM_JOB_ID is that of the whole array, and would requeue every task.
    job = (
        "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID" if directives.get("array") else "$SLURM_JOB_ID"
    )
    head = heading(about, {**directives, **requeueing})
    return "\n".join([head, _LISTEN, f"{setup}job={job}\n", _LAUNCHERS[launcher], _RUN, _REQUEUE])


def heading(about: str, directives: Mapping[str, object]) -> str:
    """A script's first lines: the comment `about`, and an #SBATCH line for each directive.

    The value True gives a flag without a value, and None omits the directive.
    """
    lines = ["#!/bin/bash", *(f"# {line}" for line in about.splitlines())]
    lines += [
        f"#SBATCH --{name}" + ("" if value is True else f"={_quoted(name, str(value))}")
        for name, value in directives.items()
        if value is not None
    ]
    return "\n".join(lines) + "\n"


def _quoted(name: str, value: str) -> str:
    """Quote a value for an #SBATCH line, where sbatch accepts double quotes but no escapes."""
    if not value.isprintable() or re.search(r'["\\]', value):
        raise InputError(f"--{name} {value!r}: SLURM cannot take quotes or control characters")
    return value if re.fullmatch(r"[\w.:@%,/-]+", value) else f'"{value}"'
