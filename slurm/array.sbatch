#!/usr/bin/env bash
# One task of a spec for each element of a job array. "gnmc check SPEC" gives the range:
#   sbatch --array=0-4 slurm/array.sbatch SPEC [options of gnmc run]
# For more tasks than an array may have, let each element take a share:
#   GNMC_SHARES=100 sbatch --array=0-99 slurm/array.sbatch SPEC
#SBATCH --job-name=gnmc
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=1
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append

srun --cpus-per-task="$SLURM_CPUS_PER_TASK" gnmc run "$@" --task "$SLURM_ARRAY_TASK_ID${GNMC_SHARES:+/$GNMC_SHARES}"
code=$?

# 75: gnmc saved its work when the time ran out. The requeued job resumes it.
if [ "$code" -eq 75 ]; then
    exec scontrol requeue "${SLURM_ARRAY_JOB_ID}_${SLURM_ARRAY_TASK_ID}"
fi
exit "$code"
