#!/usr/bin/env bash
# Try a transient run from a Gmsh file, and its restart, across two nodes that are made on this machine. Each has its own
# network, host name, /tmp and /dev/shm, so MPI has to use TCP, and the ranks share only the code and the working folder.
# It needs Linux, root, .venv with Open MPI, and the commands ip, unshare and nsenter. It takes about a minute.
set -euo pipefail
export PARSKEL_HOME=$(cd "$(dirname "$0")/.." && pwd)
export VENV=${PARSKEL_VENV:-$PARSKEL_HOME/.venv}

# All else happens in namespaces of this script's own. Their processes, mounts and links end when it does.
if [ -z "${TWO_NODES_FOLDER:-}" ]; then
    export TWO_NODES_FOLDER=$(mktemp -d)
    trap 'rm -rf "$TWO_NODES_FOLDER"' EXIT
    unshare --net --mount --pid --fork --kill-child --mount-proc bash "$PARSKEL_HOME/launch/try-two-nodes.sh" &
    trap 'kill -KILL $!; wait $!' INT TERM HUP
    wait $!
    exit
fi
trap 'echo "The trial has failed in line $LINENO." >&2; cat job.log >&2' ERR
cd "$TWO_NODES_FOLDER"
touch job.log
. "$PARSKEL_HOME/launch/local.sh"
export PYTHONPATH=$PARSKEL_HOME TMPDIR=/tmp OMP_NUM_THREADS=1

# This stands in for ssh. It runs a command on a node, in the shared folder.
cat >on <<'END'
#!/bin/sh
node=$(cat "$TWO_NODES_FOLDER/$1.pid")
shift
exec nsenter --target "$node" --net --uts --ipc --mount sh -c "cd '$TWO_NODES_FOLDER' && $*"
END
chmod +x on

become_node() {
    set -e
    hostname "$1"
    mount --bind hosts /etc/hosts
    # The folders that the nodes share may lie in /tmp, so they are mounted again once that is hidden.
    exec 3<"$TWO_NODES_FOLDER" 4<"$PARSKEL_HOME" 5<"$VENV"
    mount -t tmpfs tmpfs /tmp
    mount -t tmpfs tmpfs /dev/shm
    descriptor=3
    for folder in "$TWO_NODES_FOLDER" "$PARSKEL_HOME" "$VENV"; do
        mkdir -p "$folder"
        mount --no-canonicalize --bind "/proc/$$/fd/$((descriptor++))" "$folder"
    done
    echo $$ >"$1.pid"
    exec sleep infinity
}
export -f become_node
printf '127.0.0.1 localhost\n192.0.2.1 node1\n192.0.2.2 node2\n' >hosts
for node in node1 node2; do
    unshare --net --uts --ipc --mount bash -c "become_node $node" &
    until [ -s $node.pid ]; do kill -0 $!; sleep 0.1; done
done
ip link add name eth0 netns "$(cat node1.pid)" type veth peer name eth0 netns "$(cat node2.pid)"
for number in 1 2; do
    ./on node$number "ip address add 192.0.2.$number/24 dev eth0 && ip link set eth0 up && ip link set lo up"
done

cp "$PARSKEL_HOME/examples/heat_sink.msh" part.msh
cat >case.toml <<'END'
mesh = "part.msh"
geometry.box = [[0, 0, 0], [1, 1, 1]]
method.degree = 0
problem = { initial = "x*y", source = "9*sin(20*t)" }
time = { end = 1, step = 0.01 }
solver.rtol = 1e-12
output = { every = 0.1, probes = { middle = [0.5, 0.5, 0.01] } }
END
mpiexec="mpiexec --mca plm_rsh_agent $PWD/on --bind-to none"
run="python -m parskel run case.toml"

echo "Two nodes"
./on node1 "touch /tmp/mark /dev/shm/mark"
./on node2 "test ! -e /tmp/mark && test ! -e /dev/shm/mark"
[ "$(./on node1 "$mpiexec --host node1,node2 hostname" | sort | xargs)" = "node1 node2" ]

echo "A mesh in one node's /tmp, where the other node has another file of that name"
./on node1 "cp part.msh /tmp/part.msh"
./on node2 "cp '$PARSKEL_HOME/examples/composite.msh' /tmp/part.msh"
./on node1 "$mpiexec --host node1,node2 python -m parskel mesh /tmp/part.msh" >job.log 2>&1
[ "$(tail -n +2 job.log)" = "$(./on node1 "python -m parskel mesh part.msh" | tail -n +2)" ]

echo "An unbroken run on one rank"
./on node1 "$run --output unbroken" >job.log 2>&1

echo "A rank on each node, stopped by a signal to the one on node2"
./on node1 "$mpiexec --host node1,node2 $run" >job.log 2>&1 &
until grep -q '^0\.2,' results/history.csv 2>/dev/null; do kill -0 $!; sleep 0.02; done
kill -TERM "$(pgrep --ns "$(cat node2.pid)" --nslist uts --full "^$run")"
status=0
wait $! || status=$?
[ $status = 75 ]
grep "stopped by SIGTERM" job.log

echo "The restart, on three ranks and from the other node"
./on node2 "$mpiexec --host node2:2,node1:1 $run --restart" >job.log 2>&1
python - <<'END'
import json

import h5py
import numpy as np


def history(folder):
    return np.genfromtxt(f"{folder}/history.csv", delimiter=",", skip_header=1)


def means(folder):
    with h5py.File(f"{folder}/series.vtkhdf") as file:
        cells = file["VTKHDF/CellData"]
        return cells["potential"][:].reshape(11, -1)[:, np.argsort(cells["cell"])]


with open("results/summary.json") as file:
    summary = json.load(file)
assert summary["ranks"] == 3 and 0.2 <= summary["time"]["resumed_from"] < 1
for read in history, means:
    np.testing.assert_allclose(read("results"), read("unbroken"), atol=1e-9)
    print(f"The two runs differ in the {read.__name__} by {np.nanmax(abs(read('results') - read('unbroken'))):.0e}.")
END
echo "A run and its restart work across two nodes."
