#!/bin/bash
# Strong scaling: parch bench on 1, 2, 4 … ranks of one allocation. Each adds a line of JSON to
# scaling-JOBID.jsonl. Start from FIRST ranks where the grid is too large for fewer.
#   [FIRST=64] sbatch --ntasks=1024 --exclusive jobs/scaling.sh [GRID...] [ARGUMENTS of parch bench]
# Options of sbatch override the lines below. PARCH_PYTHON names the Python that has parch.
# tools/write-jobs wrote this file; edit a copy.
#SBATCH --job-name=parch-scaling
#SBATCH --time=1:00:00

python=${PARCH_PYTHON:-$(command -v .venv/bin/python || command -v python)}

# srun must speak the MPI library's protocol. Choose one only if neither the user nor the site has.
for pause in 0 1 2 4 8 15 30 60; do sleep "$pause" && site=$(scontrol show config) && break; done
if [[ -z $SLURM_MPI_TYPE ]] && grep -Eq '^MpiDefault *= *(none|.null.)' <<<"$site"; then
  vendor=$(MPI4PY_RC_INITIALIZE=0 "$python" -c 'from mpi4py import MPI; print(MPI.get_vendor())')
  if [[ $vendor == *'Open MPI'* ]]; then type=pmix; else type=pmi2; fi
  if [[ $(srun --mpi=list 2>&1) == *$type* ]]; then export SLURM_MPI_TYPE=$type; fi
fi

set -euo pipefail
tasks=${SLURM_NTASKS:-$((SLURM_JOB_NUM_NODES * ${SLURM_NTASKS_PER_NODE:-1}))}
per_node=$(((tasks + SLURM_JOB_NUM_NODES - 1) / SLURM_JOB_NUM_NODES))
for ((ranks = ${FIRST:-1}; ranks <= tasks; ranks *= 2)); do
  srun --ntasks="$ranks" --nodes=$(((ranks + per_node - 1) / per_node)) \
    "$python" -m parch bench --json --no-bare --no-memory "$@" | tee -a "scaling-$SLURM_JOB_ID.jsonl"
done
