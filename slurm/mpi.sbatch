#!/usr/bin/env bash
# All tasks of a spec on MPI ranks. Spare ranks share a task's walkers:
#   sbatch --ntasks=5 slurm/mpi.sbatch SPEC [options of gnmc run]
# If your MPI needs another plugin than the cluster's default, export SLURM_MPI_TYPE (pmi2 for MPICH).
#SBATCH --job-name=gnmc
#SBATCH --ntasks=4
#SBATCH --cpus-per-task=1
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append

# A stopped run ends with 75, which must not make Slurm kill a rank. If one dies, the others get a minute.
srun --kill-on-bad-exit=0 --wait=60 --cpus-per-task="$SLURM_CPUS_PER_TASK" gnmc run "$@" --mpi
code=$?

# 75: gnmc saved its work when the time ran out. The requeued job resumes it.
if [ "$code" -eq 75 ]; then
    exec scontrol requeue "$SLURM_JOB_ID"
fi
exit "$code"
