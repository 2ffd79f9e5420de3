#!/bin/bash -l
# A whole scaling study in one allocation. If it runs out of time, submit it again and it resumes:
#     qsub -l select=4:ncpus=64:mpiprocs=64 \
#         -v PARSKEL_HOME=$HOME/parskel,ARGUMENTS="--weak --mesh tet:32 --ranks 4 32 256" $HOME/parskel/launch/pbs-study.sh
# PBS passes on only the variables that -v names. In the source tree, PARSKEL_HOME may be left out.
#PBS -N parskel-study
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
python -m parskel scale --launcher "mpiexec --bind-to core -n {ranks}" ${ARGUMENTS:-}
