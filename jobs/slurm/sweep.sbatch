#!/usr/bin/env bash
# A sweep that queues itself again until it is done:  sbatch --ntasks 64 jobs/slurm/sweep.sbatch device.toml DIR
# FINDGF names the program, and LAUNCHER what starts it, such as "srun --mpi=pmix".
#SBATCH --job-name=findgf-sweep
#SBATCH --cpus-per-task=1
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@90
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

device=${1:?give the device file}
output=${2:?give the output folder}
read -ra launcher <<<"${LAUNCHER:-mpirun}"

# Empty checkpoint files do not count.
finished_bytes() {
  { find "$output/checkpoint" -name '*.energies' -size +32c -printf '%s\n' 2>/dev/null || true; } |
    awk '{ sum += $1 } END { printf "%.0f\n", sum }'
}
before=$(finished_bytes)

go_on_later() {
  kill "$sweep" 2>/dev/null || true
  wait "$sweep" || true
  if [[ $(finished_bytes) == "$before" ]]; then
    echo "Not one energy was finished within the time limit; ask for more time or more ranks a group." >&2
    exit 1
  fi
  echo "The time is nearly up; the sweep will go on from its checkpoints."
  scontrol requeue "$SLURM_JOB_ID"
}
trap go_on_later USR1

"${launcher[@]}" "${FINDGF:-build/findgf}" transport "$device" --output "$output" --resume "${@:3}" &
sweep=$!
wait "$sweep"
