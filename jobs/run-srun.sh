#!/bin/bash
# One run, started with srun, that requeues itself until it is finished.
#   sbatch --ntasks=256 jobs/run-srun.sh [CASE] [ARGUMENTS of parch run]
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

# srun must speak the MPI library's protocol. Choose one only if neither the user nor the site has.
if [[ -z $SLURM_MPI_TYPE ]] && scontrol show config | grep -Eq '^MpiDefault *= *(none|.null.)'; then
  vendor=$(MPI4PY_RC_INITIALIZE=0 "$python" -c 'from mpi4py import MPI; print(MPI.get_vendor())')
  if [[ $vendor == *'Open MPI'* ]]; then type=pmix; else type=pmi2; fi
  if [[ $(srun --mpi=list 2>&1) == *$type* ]]; then export SLURM_MPI_TYPE=$type; fi
fi
# Ranks that exit with 75 must not be killed on their way out; those that outlive a dead one must.
launch=(srun --kill-on-bad-exit=0 --wait=60)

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
