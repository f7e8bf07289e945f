#!/usr/bin/env bash
# A sweep that queues itself again until it is done:  sbatch --ntasks 64 jobs/slurm/sweep.sbatch device.toml DIR
# FINDGF names the program, and LAUNCHER what starts it, such as "srun --mpi=pmix". --cpus-per-task gives threads.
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
export OMP_NUM_THREADS=${SLURM_CPUS_PER_TASK:-1} SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1}
[[ -n ${LAUNCHER:-} || $OMP_NUM_THREADS == 1 ]] || launcher+=(--bind-to none)
findgf=${FINDGF:-build/findgf}
mkdir -p "$output"
before=$("$findgf" status "$output")

go_on_later() {
  kill "$sweep" 2>/dev/null || true
  wait "$sweep" || true
  if [[ $("$findgf" status "$output") == "$before" ]]; then
    echo "Nothing was saved within the time limit; ask for more time or more ranks a group." >&2
    exit 1
  fi
  echo "The time is nearly up; the sweep will go on from its checkpoints."
  scontrol requeue "$SLURM_JOB_ID"
}
trap go_on_later USR1

"${launcher[@]}" "$findgf" transport "$device" --output "$output" --resume "${@:3}" &
sweep=$!
wait "$sweep"
