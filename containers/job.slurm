#!/bin/bash
# Runs a case for as many allocations as it takes: sbatch containers/job.slurm case.toml out
# Five minutes before the time limit it writes a checkpoint and goes back into the queue.
#SBATCH --job-name=lcfem
#SBATCH --ntasks=32
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -u
case_file=$1 folder=$2

if [ -e "$folder/checkpoint.h5" ] || [ -e "$folder/checkpoint.previous.h5" ]; then
  command=(resume "$folder")
else
  command=(run "$case_file" -o "$folder")
fi

# Bash handles a signal at once only while it waits for a job in the background.
trap 'out_of_time=yes; kill -TERM "$job"' USR1
mpirun -n "$SLURM_NTASKS" lcfem "${command[@]}" &
job=$!
wait "$job"
status=$?

if [ -n "${out_of_time:-}" ]; then
  wait "$job"
  grep -q '"status": "completed"' "$folder/summary.json" || scontrol requeue "$SLURM_JOB_ID"
  exit
fi
exit "$status"
