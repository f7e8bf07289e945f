#!/usr/bin/env bash
# One solve over all tasks:  sbatch --nodes 4 jobs/slurm/solve.sbatch A.mtx --sigma-lesser S.mtx --output DIR
# FINDGF names the program, and LAUNCHER what starts it, such as "srun --mpi=pmix".
#SBATCH --job-name=findgf-solve
#SBATCH --cpus-per-task=1
#SBATCH --time=01:00:00
set -euo pipefail

read -ra launcher <<<"${LAUNCHER:-mpirun}"
"${launcher[@]}" "${FINDGF:-build/findgf}" solve "$@"
