#!/usr/bin/env bash
# Set up if need be, and run the tests: on one rank, and then those marked `mpi` on 2, 3 and 5.
set -euo pipefail
cd "$(dirname "$0")/.."
launch/setup.sh test
. launch/local.sh
python -m pytest -q -m "not mpi"

logs=$(mktemp -d)
trap 'rm -rf "$logs"' EXIT
for ranks in 2 3 5; do
    # With -x and mpi4py's runner, a rank that fails alone ends the others instead of leaving them to wait.
    tests="python -u -m mpi4py -m pytest -q -x -m mpi --with-mpi -p no:cacheprovider --color=no"
    echo "On $ranks ranks:"
    if ! mpiexec -n "$ranks" sh -c "exec $tests >'$logs/$ranks.'\$\$ 2>&1"; then
        cat "$logs/$ranks".*
        exit 1
    fi
    tail -q -n 1 "$logs/$ranks".* | sed -n 1p
done
