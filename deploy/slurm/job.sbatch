#!/bin/bash
# One job on one node, with no service. Submit it from an environment that has molrec:
#   sbatch deploy/slurm/job.sbatch align reads.fastq.gz templates.zarr --reference ref.fa --out run1.zarr
# Shortly before its time is up it stops cleanly and queues again, until the job is done.
# So leave out --overwrite, which would start afresh each time.
#SBATCH --job-name=molrec
#SBATCH --cpus-per-task=16
#SBATCH --mem=32G
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

molrec "$@" --workers "$SLURM_CPUS_PER_TASK" &
job=$!
trap 'kill -TERM "$job"; wait "$job" || scontrol requeue "$SLURM_JOB_ID"; exit' USR1
wait "$job"
