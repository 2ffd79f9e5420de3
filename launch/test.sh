#!/usr/bin/env bash
# Set up if need be, and run the tests: on one rank, and then those marked `mpi` on 3, and a part of them on 2 and 5.
set -euo pipefail
cd "$(dirname "$0")/.."
launch/setup.sh test
. launch/local.sh
python -m pytest -q -m "not mpi" --numprocesses auto --maxprocesses 4 --dist worksteal

logs=$(mktemp -d)
trap 'rm -rf "$logs"' EXIT
for ranks in 2 3 5; do
    case $ranks in
        2) folders="tests/partition tests/problem tests/solvers" ;; # Two ranks are each other's only neighbours.
        3) folders="tests" ;;
        5) folders="tests/partition tests/mesh tests/system tests/physics tests/io/meshes" # Some of five ranks get no cells.
            folders+=$(printf ' --ignore=tests/physics/test_%s.py' contract multipliers wells) ;;
    esac
    # With mpi4py's runner, a rank that fails outside a test also ends the others.
    tests="python -u -m mpi4py -m pytest -q -x -m mpi --with-mpi -p no:cacheprovider --color=no $folders"
    echo "On $ranks ranks:"
    if ! mpiexec -n "$ranks" sh -c "exec $tests >'$logs/$ranks.'\$\$ 2>&1"; then
        cat "$logs/$ranks".*
        exit 1
    fi
    tail -q -n 1 "$logs/$ranks".* | sed -n 1p
done
