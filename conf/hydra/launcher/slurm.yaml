# An example for a Slurm cluster: ensemble-ctl -m hydra/launcher=slurm M=1,4 'seed=range(8)'
# Change any field on the command line, as in hydra.launcher.partition=short.
defaults:
  - submitit_slurm

partition: null        # the cluster's default
account: null
timeout_min: 60        # of one job
cpus_per_task: 1       # with more, give threads= the same number
mem_gb: 2
array_parallelism: 64  # the most jobs that run at once
signal_delay_s: 30     # a job is told this long before its time is up,
max_num_timeout: 3     # and is then queued again, to go on from its checkpoint, this many times
