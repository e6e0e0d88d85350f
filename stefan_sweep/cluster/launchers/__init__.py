"""The ways to start a worker: as a process, a SLURM job or step, or by dask-jobqueue."""
