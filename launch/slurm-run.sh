#!/bin/bash -l
# One run. From the source tree, or with PARSKEL_HOME set to it:
#     sbatch --nodes=4 --ntasks-per-node=64 launch/slurm-run.sh case.toml --output results
# `srun --mpi=list` shows what PARSKEL_MPI can be: pmix suits Open MPI, and pmi2 suits MPICH.
#SBATCH --job-name=parskel
#SBATCH --cpus-per-task=1
#SBATCH --time=01:00:00
set -e
: "${PARSKEL_HOME:=$SLURM_SUBMIT_DIR}"
. "$PARSKEL_HOME/launch/job-environment.sh"
srun --mpi="${PARSKEL_MPI:-pmix}" --cpu-bind=cores --kill-on-bad-exit=1 python -m parskel run "$@"
