#!/bin/bash -l
# One run:
#     qsub -l select=4:ncpus=64:mpiprocs=64 \
#         -v PARSKEL_HOME=$HOME/parskel,ARGUMENTS="case.toml --output results" $HOME/parskel/launch/pbs-run.sh
# PBS passes on only the variables that -v names. In the source tree, PARSKEL_HOME may be left out.
#PBS -N parskel-run
#PBS -j oe
#PBS -l walltime=01:00:00
set -e
cd "$PBS_O_WORKDIR"
: "${PARSKEL_HOME:=$PBS_O_WORKDIR}"
if [ ! -f "$PARSKEL_HOME/launch/job-environment.sh" ]; then
    echo "parskel: error: $PARSKEL_HOME is not the source tree. Name it with qsub -v PARSKEL_HOME=FOLDER" >&2
    exit 2
fi
. "$PARSKEL_HOME/launch/job-environment.sh"
mpiexec --bind-to core -n "$(wc -l <"$PBS_NODEFILE")" python -m parskel run ${ARGUMENTS:-}
