#!/usr/bin/env bash
# Set up if need be, and solve the built-in problem on $RANKS ranks. Arguments go to `parskel run`.
set -euo pipefail
cd "$(dirname "$0")/.."
launch/setup.sh
. launch/local.sh
set -x
mpiexec -n "${RANKS:-4}" python -m parskel run "$@"
