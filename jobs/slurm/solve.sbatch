#!/usr/bin/env bash
# One solve over all tasks:  sbatch --nodes 4 jobs/slurm/solve.sbatch A.mtx --sigma-lesser S.mtx --output DIR
# FINDGF names the program, and LAUNCHER what starts it, such as "srun --mpi=pmix". --cpus-per-task gives threads.
#SBATCH --job-name=findgf-solve
#SBATCH --cpus-per-task=1
#SBATCH --time=01:00:00
set -euo pipefail

read -ra launcher <<<"${LAUNCHER:-mpirun}"
export OMP_NUM_THREADS=${SLURM_CPUS_PER_TASK:-1} SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1}
[[ -n ${LAUNCHER:-} || $OMP_NUM_THREADS == 1 ]] || launcher+=(--bind-to none)
"${launcher[@]}" "${FINDGF:-build/findgf}" solve "$@"
