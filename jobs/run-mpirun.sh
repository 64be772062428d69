#!/bin/bash
# One run, started with mpirun, that requeues itself until it is finished.
#   sbatch --ntasks=256 jobs/run-mpirun.sh [CASE] [ARGUMENTS of parch run]
# Options of sbatch override the lines below. PARCH_PYTHON names the Python that has parch.
# tools/write-jobs wrote this file; edit a copy.
#SBATCH --job-name=parch
#SBATCH --ntasks=4
#SBATCH --time=24:00:00
#SBATCH --signal=B:USR1@600
#SBATCH --requeue
#SBATCH --open-mode=append

python=${PARCH_PYTHON:-$(command -v .venv/bin/python || command -v python)}
arguments=("$@")
job=$SLURM_JOB_ID

launch=(mpirun)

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
