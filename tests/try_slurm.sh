#!/usr/bin/env bash
# Runs the shipped batch scripts on a private one-node Slurm. Each job is interrupted, requeues itself, and must end
# with the numbers of a local run. Needs root, and Debian's slurm-wlm, munge and iproute2.
set -euo pipefail

if [ "${1:-}" != inside ]; then
    for tool in slurmctld slurmd munged ip unshare; do
        command -v "$tool" >/dev/null || { echo "$tool is missing. Install slurm-wlm, munge and iproute2." >&2; exit 1; }
    done
    # These namespaces keep the daemons on a loopback of their own, and end them with this script.
    exec unshare --net --uts --pid --fork --kill-child --mount-proc bash "$0" inside
fi

scripts=$(cd "$(dirname "$0")/../slurm" && pwd)
work=$(mktemp -d)
trap '[ $? -eq 0 ] || tail -n 20 "$work"/*.log "$work"/*.out; rm -rf "$work"' EXIT
chmod 755 "$work"
cd "$work"
hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo # without a second address, the resolver holds that there is no IPv4

mungekey --create --keyfile "$work/key"
munged --force --key-file key --socket "$work/munge" --pid-file munge.pid --log-file munge.log --seed-file seed
mkdir state spool
cat >slurm.conf <<CONF
ClusterName=private
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$work/munge,cred_expire=5
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
SlurmctldLogFile=$work/slurmctld.log
SlurmdLogFile=$work/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=2
SlurmdParameters=config_overrides
MpiDefault=pmi2
KillOnBadExit=1
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=all Nodes=localhost Default=YES State=UP
CONF
export SLURM_CONF=$work/slurm.conf
slurmctld
slurmd

cat >spec.toml <<SPEC
[model]
sites = 10
flavors = 2
coupling = [1.0, 2.0]
[walk]
steps = 30000
seed = 1
SPEC
numbers() { gnmc show "$1" --json | grep -v cpu_seconds; }
await() { for _ in $(seq 1500); do eval "$1" && return; sleep 0.2; done; echo "Timed out: $1" >&2; exit 1; }
gnmc run spec.toml -o local >/dev/null

try() {
    local job
    job=$(sbatch --parsable --output="$1.out" "$2" "$scripts/$1.sbatch" spec.toml -o "$1")
    await "[ \$(ls $1/*.h5 2>/dev/null | wc -l) -eq 2 ]"
    scancel --signal=USR1 "$job" # as --signal does ahead of the time limit
    await '[ -z "$(squeue --noheader)" ]'
    grep -q "same command resumes" "$1.out"
    diff <(numbers local) <(numbers "$1")
    echo "$1.sbatch: stopped, requeued, and equal to the local run"
}
try array --array=0-1
try mpi --ntasks=2

srun --ntasks=2 gnmc run spec.toml -o bare --mpi --set steps=1e9 --max-time 10s >bare.out 2>&1 || code=$?
[ "$code" -eq 75 ]
echo "srun under KillOnBadExit: a stopped run ends with 75"

GNMC_SHARES=1 sbatch --quiet --wait --output=share.out --array=0 "$scripts/array.sbatch" spec.toml -o share
diff <(numbers local) <(numbers share)
echo "array.sbatch: one element took a share of the tasks"

if srun --mpi=none --ntasks=2 gnmc run spec.toml -o alone --mpi >alone.out 2>&1; then exit 1; fi
grep -q -- "--mpi=pmi2" alone.out
echo "srun without PMI: refused, with the cure"
