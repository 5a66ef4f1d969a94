#!/bin/bash
# Runs the command that it is given, once per task:
#
#   sbatch --nodes=2 --ntasks-per-node=4 --gpus-per-node=4 slurm.sbatch stove train gravity paper
#   sbatch --array=1-8 --gpus-per-node=1 slurm.sbatch wandb agent --forward-signals ENTITY/PROJECT/SWEEP
#   sbatch --array=1-8 --gpus-per-node=1 slurm.sbatch stove sweep gravity
#
# 90 seconds before the time limit, SLURM sends USR1. stove then saves, requeues the job, and continues on its next
# start. Options on the sbatch command line override those below.
#SBATCH --job-name=stove
#SBATCH --ntasks-per-node=1
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@90
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# Load your cluster's modules here, if it needs any.

export OMP_NUM_THREADS="${SLURM_CPUS_PER_TASK:-1}"
options=(--kill-on-bad-exit=1 --cpus-per-task="$OMP_NUM_THREADS")
# Where device cgroups wall each task's GPU off, NCCL needs this flag. SLURM has had it since 23.11.
if [[ -n "${SLURM_GPUS_PER_TASK:-}" && "$(srun --version)" =~ ([0-9]+)\.([0-9]+) ]]; then
  if ((10#${BASH_REMATCH[1]} * 100 + 10#${BASH_REMATCH[2]} >= 2311)); then
    options+=(--gres-flags=allow-task-sharing)
  fi
fi
exec srun "${options[@]}" "$@"
