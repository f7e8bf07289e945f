#!/usr/bin/env bash
# Strong and weak scaling up to the job's tasks and their cores, from the checkout:
#   sbatch --ntasks 256 jobs/slurm/scaling.sbatch
# STRONG and WEAK are the two devices' shapes. LAUNCHER starts the runs, such as "srun --mpi=pmix".
#SBATCH --job-name=findgf-scaling
#SBATCH --cpus-per-task=1
#SBATCH --exclusive
#SBATCH --time=02:00:00
set -euo pipefail

ranks=
for ((count = 1; count < SLURM_NTASKS; count *= 2)); do ranks+=$count,; done
threads=
for ((count = 1; count < ${SLURM_CPUS_PER_TASK:-1}; count *= 4)); do threads+=$count,; done
common=(--ranks "$ranks$SLURM_NTASKS" --threads "$threads${SLURM_CPUS_PER_TASK:-1}" --launcher "${LAUNCHER:-mpirun}")
jobs/scaling strong --shape "${STRONG:-1024x1024}" "${common[@]}" --output "results/strong-$SLURM_JOB_ID"
jobs/scaling weak --shape "${WEAK:-256x256}" "${common[@]}" --output "results/weak-$SLURM_JOB_ID"
