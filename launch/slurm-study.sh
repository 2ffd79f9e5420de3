#!/bin/bash -l
# A whole scaling study in one allocation. If it runs out of time, submit it again and it resumes:
#     sbatch --nodes=4 --ntasks-per-node=64 launch/slurm-study.sh --weak --mesh tet:32 --ranks 4 32 256
#SBATCH --job-name=parskel-scale
#SBATCH --cpus-per-task=1
#SBATCH --exclusive
#SBATCH --time=02:00:00
set -e
: "${PARSKEL_HOME:=$SLURM_SUBMIT_DIR}"
. "$PARSKEL_HOME/launch/job-environment.sh"
python -m parskel scale --launcher "srun --mpi=${PARSKEL_MPI:-pmix} --cpu-bind=cores --kill-on-bad-exit=1 -n {ranks}" "$@"
