# For: molrec serve --workspace /shared/molrec --slurm deploy/slurm/workers.yaml
# Beside the two limits, these are arguments of dask_jobqueue.SLURMCluster, such as queue and account.
minimum_jobs: 0
maximum_jobs: 8

job_name: molrec-worker
cores: 8
processes: 8
memory: 32GiB
walltime: "01:00:00"
# Workers leave before their wall time, and new ones take over. A shard that is cut short is redone.
worker_extra_args: [--lifetime, 55m, --lifetime-stagger, 2m, --dashboard-address, "127.0.0.1:0"]
log_directory: molrec-slurm-logs

# If compute nodes do not reach this machine by its default address:
# scheduler_options: {interface: ib0}
