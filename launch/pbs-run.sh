#!/bin/bash -l
# One run. From the source tree, or with PARSKEL_HOME set to it:
#     qsub -l select=4:ncpus=64:mpiprocs=64 -v ARGUMENTS="case.toml --output results" launch/pbs-run.sh
#PBS -N parskel-run
#PBS -j oe
#PBS -l walltime=01:00:00
set -e
cd "$PBS_O_WORKDIR"
: "${PARSKEL_HOME:=$PBS_O_WORKDIR}"
. "$PARSKEL_HOME/launch/job-environment.sh"
mpiexec --bind-to core -n "$(wc -l <"$PBS_NODEFILE")" python -m parskel run ${ARGUMENTS:-}
