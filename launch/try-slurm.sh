#!/usr/bin/env bash
# Try the Slurm recipes on a throw-away one-node Slurm on the loopback address. It needs root, two cores, .venv, and
# Debian's packages slurmctld, slurmd, slurm-client and munge. It takes three minutes, half of them for a time limit.
set -euo pipefail
export PARSKEL_HOME=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'kill $(cat "$scratch"/*.pid); sleep 1; rm -rf "$scratch"' EXIT
chmod 755 "$scratch"
cd "$scratch"
export SLURM_CONF=$scratch/slurm.conf
cat >slurm.conf <<END
ClusterName=trial
SlurmctldHost=$(hostname -s)(127.0.0.1)
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthInfo=socket=$scratch/munge.socket
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/spool
SlurmctldPidFile=$scratch/slurmctld.pid
SlurmdPidFile=$scratch/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/affinity
SelectType=select/cons_tres
SlurmdParameters=config_overrides
NodeName=$(hostname -s) NodeAddr=127.0.0.1 CPUs=2
PartitionName=main Nodes=ALL Default=YES State=UP
END
mungekey --create --keyfile munge.key
munged --force --key-file "$scratch/munge.key" --socket "$scratch/munge.socket" --pid-file "$scratch/munge.pid" \
    --log-file "$scratch/munge.log" --seed-file "$scratch/munge.seed"
slurmctld
slurmd
for _ in $(seq 30); do sinfo -h | grep -q idle && break; sleep 1; done

submit() { sbatch --wait --quiet --ntasks=2 --output=job.log "$@"; }
fails() {
    if "$@"; then echo "the job should have failed" >&2; exit 1; fi
    scontrol --oneliner show job | tail -n 1 | grep -oE "(JobState|ExitCode|RunTime)=[^ ]*" | xargs
}
run=$PARSKEL_HOME/launch/slurm-run.sh
endless=(--mesh tet:24 --set solver.max_iterations=100000 -- -ksp_type richardson -ksp_richardson_scale 1e-6)

echo "One run"
submit "$run" || { cat job.log; exit 1; }
grep -q '"ranks": 2' results/summary.json
cp -r results before

echo "A study in one job, and one as separate jobs"
submit "$PARSKEL_HOME/launch/slurm-study.sh" --ranks 1 2 --mesh tet:8 --output together
grep -q ^2, together/scaling.csv
parskel=("${PARSKEL_VENV:-$PARSKEL_HOME/.venv}/bin/python" -m parskel)
"${parskel[@]}" scale --weak --ranks 1 2 --mesh tet:8 --output apart --batch slurm --ranks-per-node 2 >/dev/null
SBATCH_WAIT=1 sh apart/submit.sh >/dev/null
"${parskel[@]}" scale --collect --output apart

echo "A killed rank"
(sleep 10; scontrol listpids | awk '$3 == 0 && $4 == 1 { print $1 }' | xargs kill -KILL) &
fails submit "$run" "${endless[@]}"
diff -r before results

echo "The time limit"
fails submit --time=1 "$run" "${endless[@]}"
grep -q "DUE TO TIME LIMIT" job.log
diff -r before results
echo "The Slurm recipes work."
