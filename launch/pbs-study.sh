#!/bin/bash -l
# A whole scaling study in one allocation. If it runs out of time, submit it again and it resumes:
#     qsub -l select=4:ncpus=64:mpiprocs=64 -v ARGUMENTS="--weak --mesh tet:32 --ranks 4 32 256" launch/pbs-study.sh
#PBS -N parskel-study
#PBS -j oe
#PBS -l walltime=01:00:00
set -e
cd "$PBS_O_WORKDIR"
: "${PARSKEL_HOME:=$PBS_O_WORKDIR}"
. "$PARSKEL_HOME/launch/job-environment.sh"
python -m parskel scale --launcher "mpiexec --bind-to core -n {ranks}" ${ARGUMENTS:-}
