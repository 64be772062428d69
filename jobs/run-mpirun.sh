#!/bin/bash
# One run, started with mpirun, that requeues itself until it is finished.
#   sbatch --ntasks=256 jobs/run-mpirun.sh [CASE] [ARGUMENTS of parch run]
# Options of sbatch override the lines below. PARCH_PYTHON names the Python that has parch.
# tools/write-jobs wrote this file; edit a copy.
#SBATCH --job-name=parch
#SBATCH --time=24:00:00
#SBATCH --signal=B:USR1@600
#SBATCH --requeue
#SBATCH --open-mode=append

# Before the time limit SLURM signals this shell, which passes it on. parch then writes a
# checkpoint and exits with 75, and the job queues itself again.
signal_at=
trap 'signal_at=$SECONDS' USR1

python=${PARCH_PYTHON:-$(command -v .venv/bin/python || command -v python)}
arguments=("$@")
job=$SLURM_JOB_ID

launch=(mpirun)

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
